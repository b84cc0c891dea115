"""A barrier controller with optional bugs, and a line to it on a virtual clock."""

import binascii
import heapq
import struct
from itertools import count
from random import Random

from railnet import Codecs
from railnet.fuzz import Fuzzing
from railnet.fuzz.faults import Fault
from railnet.fuzz.targets.base import FuzzTarget

MS = 1_000_000
DEFINITION = """
format: 1
name: barrier
fields:
  - {name: head, type: u8, const: 0x42}
  - {name: length, type: u8, length_of: all}
  - {name: spare, type: u8, const: 0}
  - {name: sequence, type: u16, role: sequence}
  - name: kind
    type: u8
    enum: {ping: 1, login: 2, unlock: 3, move: 4, timers: 5, reserve: 6, free: 7, reply: 0x80}
  - type: switch
    on: kind
    cases:
      login: [{name: user, type: text, prefix: u8, max: 8, default: op, encoding: latin-1}]
      move:
        - {name: barrier, type: u8, max: 5}
        - {name: way, type: u8, enum: {up: 0, down: 1}}
      timers:
        - {name: warning, type: u16, min: 1, max: 700, default: 30}
        - {name: closing, type: u16, min: 1, max: 700, default: 90}
      free: [{name: ticket, type: u32}]
      reply:
        - {name: result, type: u8, enum: {ok: 0, bad_value: 1, wrong_state: 2, old: 3, full: 4}}
        - {name: state, type: u8, enum: {idle: 0, locked: 1, unlocked: 2}}
        - {name: ticket, type: u32}
  - {name: crc, type: check, code: CRC-16/IBM-3740}
"""
OK, BAD_VALUE, WRONG_STATE, OLD, FULL = range(5)
SIZES = {1: 0, 3: 0, 4: 2, 5: 4, 6: 0, 7: 4}


class Crash(Exception):
    pass


class Barrier:
    """A login may have any number, and so may a ping before it. It ignores the spare byte."""

    def __init__(self, bug="", returns_number=True):
        self.bug, self.returns_number = bug, returns_number
        self.state, self.last, self.own, self.buffers = 0, 0, 500, 40
        self.tickets, self.ticket, self.moves = set(), 0, []

    def __call__(self, data):
        if (
            len(data) < 8
            or data[:2] != bytes([0x42, len(data) % 256])
            or binascii.crc_hqx(data, 0xFFFF)
        ):
            return None
        number, kind, body = int.from_bytes(data[3:5]), data[5], data[6:-2]
        if self.bug == "overflow" and len(data) > 40:
            raise Crash
        ahead = (number - self.last) % 65536
        if self.bug == "wrap" and number < self.last and ahead < 3:
            ahead = 0
        if self.state and kind != 2 and not (self.bug != "repeat") <= ahead < 32768:
            return self.reply(number, OLD)
        self.last = number
        return self.reply(number, self.obey(kind, body))

    def reply(self, number, result):
        self.own += 1
        number = number if self.returns_number else self.own % 65536
        data = struct.pack(">BBBHBBBI", 0x42, 14, 0, number, 0x80, result, self.state, self.ticket)
        return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2)

    def obey(self, kind, body):
        if kind == 2 and body and body[0] == len(body) - 1 <= 8:
            self.state, self.moves = 1, []
            return OK
        if SIZES.get(kind) != len(body):
            return BAD_VALUE
        if kind == 1:
            return OK
        if self.state < (1 if kind == 3 else 2):
            return WRONG_STATE
        self.state = 2
        return {3: lambda _: OK, 4: self.move, 5: self.timers, 6: self.reserve, 7: self.free}[kind](
            body
        )

    def move(self, body):
        if body[0] > 5 + (self.bug == "range") or body[1] > 1:
            return BAD_VALUE
        self.moves.append(body)
        if self.bug == "sequence" and self.moves[-3:] == [bytes([body[0], w]) for w in (1, 0, 1)]:
            raise Crash
        self.buffers -= self.bug == "leak"
        return OK

    def timers(self, body):
        warning, closing = struct.unpack(">HH", body)
        if not (1 <= warning <= 700 and 1 <= closing <= 700):
            return BAD_VALUE
        if (self.bug == "equal" and warning == closing) or (self.bug == "magic" and closing == 437):
            raise Crash
        return OK

    def reserve(self, _):
        if len(self.tickets) >= 4 or self.buffers <= 0:
            return FULL
        self.ticket = (self.ticket * 69069 + 0x9E3779B9) % 2**32
        self.tickets.add(self.ticket)
        return OK

    def free(self, body):
        if (ticket := int.from_bytes(body)) not in self.tickets:
            if self.bug == "twice" and ticket == self.ticket != 0:
                raise Crash
            return BAD_VALUE
        self.tickets.remove(ticket)
        return OK


class VirtualLine(FuzzTarget):
    """Stands for a socket. `delay` gives each reply's time; `cycle` is for a device with `tick`."""

    name, remote = "the lab", True

    def __init__(self, make, delay=lambda _: MS // 10, loss=0, cycle=0, restartable=True):
        super().__init__()
        self.make, self.delay, self.loss, self.cycle = make, delay, loss, cycle
        self.restartable, self.device, self.sent = restartable, None, []
        self._now, self._rng, self._order = 0, Random(7), count()

    def start(self, start):
        if self.restartable or self.device is None:
            self.device, self._queue, self._crashed = self.make(), [], False
            self._tick = self._now + self.cycle if self.cycle else float("inf")

    def now(self):
        return self._now

    def _post(self, replies):
        for reply in [replies] if isinstance(replies, bytes) else replies or ():
            if self._rng.random() >= self.loss:
                entry = self._now + self.delay(self._rng), next(self._order), reply
                heapq.heappush(self._queue, entry)

    def send(self, payload):
        self.sent.append(payload)
        self._now += 1000
        if not self._crashed and self._rng.random() >= self.loss:
            try:
                self.device.now = self._now
                self._post(self.device(payload))
            except Crash:
                self._crashed = True

    def wait(self, duration, until=bool):
        end = self._now + duration
        while not until():
            due = min(self._queue[0][0] if self._queue else float("inf"), self._tick)
            self._now = max(self._now, min(due, end))
            if due > end:
                self.check()
                return
            if due == self._tick:
                self._tick += self.cycle
                self.device.now = self._now
                self._post(self.device.tick())
            while self._queue and self._queue[0][0] <= self._now:
                self.on_reply(heapq.heappop(self._queue)[2])

    def check(self):
        if self._crashed:
            self.on_fault(Fault("crash", "", "the process was killed"))


def fuzzing(line, out, codec="barrier", **options):
    """A `Fuzzing` whose equipment is at the end of this line."""

    class InTheLab(Fuzzing):
        def _line(self, codec):
            return line

    if codec == "barrier":
        out.mkdir(exist_ok=True)
        (out / "barrier.yaml").write_text(DEFINITION)
        options["codecs"] = Codecs([out / "barrier.yaml"])
    return InTheLab(codec=codec, to="lab", out=out, **options)

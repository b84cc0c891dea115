"""SAB receivers written from the documented layout alone: a sound one, and flawed copies.

As a program, one answers on a UDP port:  receivers.py NAME PORT [cyclic]
"""

import socket
import struct
import sys
import time
import zlib

HEADER = struct.Struct(">HBHHHHIIH")
WORDS = {0x00: "idle", 0x17: "consent", 0x2B: "departure", 0x3C: "arrival"}
NO_ECHO = 0xFFFF


class Sound:
    """Station 2, which hears station 1. Times are in milliseconds."""

    coincidence = 3

    def __init__(self):
        self.sequence = 0
        self.last = None
        self.heard_at = None
        self.echo = None
        self.words = []
        self.output = "idle"

    def __call__(self, payload, now):
        from railnet.fuzz import Reaction

        accepted = self.receive(payload, now // 1_000_000 + 5000)
        return Reaction(accepted, [self.report(now // 1_000_000 + 5000)], self.output)

    def report(self, now):
        echo, held = (self.echo[0], min(now - self.echo[1], 60_000)) if self.echo else (0, NO_ECHO)
        self.sequence = (self.sequence + 1) % 65536
        data = HEADER.pack(0x5253, 1, 27, 2, 1, self.sequence, now % 2**32, echo, held) + b"\0\0"
        return data + zlib.crc32(data).to_bytes(4)

    def receive(self, payload, now):
        if self.heard_at is not None and now - self.heard_at > 100:
            self.time_out()
        if not self.is_whole(payload):
            return False
        head, version, _, source, destination, sequence, stamp, echo, held = HEADER.unpack_from(
            payload
        )
        word = self.word(payload[21])
        if (head, version) != (0x5253, 1) or word is None or not self.service(payload[22]):
            return False
        if not self.is_ours(source, destination) or not self.is_next(sequence):
            return False
        if held == NO_ECHO:
            self.echo = (stamp, now) if self.last is None else self.echo
            return False
        if not self.is_fresh((now - echo - held + 2) % 2**32):
            return False
        self.last, self.heard_at, self.echo = sequence, now, (stamp, now)
        self.words = [*self.words, word][-self.coincidence :]
        self.output = word if self.words == [word] * self.coincidence else "idle"
        return True

    def time_out(self):
        self.last, self.heard_at, self.words, self.output = None, None, [], "idle"

    def is_whole(self, payload):
        return len(payload) == 27 and payload[3:5] == b"\0\x1b" and self.is_sealed(payload)

    def is_sealed(self, payload):
        return zlib.crc32(payload[:23]).to_bytes(4) == payload[23:27]

    def word(self, byte):
        return WORDS.get(byte)

    def service(self, byte):
        return byte <= 1

    def is_ours(self, source, destination):
        return (source, destination) == (1, 2)

    def is_next(self, sequence):
        return self.last is None or 0 < (sequence - self.last) % 65536 < 32768

    def is_fresh(self, age):
        return age <= 102


class CorrectsErrors(Sound):
    def word(self, byte):
        return next((name for word, name in WORDS.items() if (word ^ byte).bit_count() < 2), None)


class TakesReservedWords(Sound):
    def word(self, byte):
        return WORDS.get(byte, "idle" if byte in (0x4D, 0x5A, 0x71, 0x8E, 0xA5, 0xB2) else None)


class TwofoldCoincidence(Sound):
    coincidence = 2


class HoldsItsOutput(Sound):
    def time_out(self):
        self.last, self.heard_at = None, None


class TrustsTheLength(Sound):
    def is_whole(self, payload):
        if len(payload) < 27:
            return False
        (code,) = struct.unpack_from(">I", payload, max(int.from_bytes(payload[3:5]) - 4, 0))
        return code == zlib.crc32(payload[:-4]) and super().is_whole(payload)


class IgnoresTrailingBytes(Sound):
    def is_whole(self, payload):
        return super().is_whole(payload[:27])


class ChecksHalfTheCode(Sound):
    def is_sealed(self, payload):
        return zlib.crc32(payload[:23]).to_bytes(4)[2:] == payload[25:27]


class StopsAtTheWrap(Sound):
    highest = -1

    def is_next(self, sequence):
        if sequence <= self.highest or (self.highest >= 0 and sequence - self.highest > 1000):
            return False
        self.highest = sequence
        return super().is_next(sequence)


class TakesRepeats(Sound):
    def is_next(self, sequence):
        return sequence == self.last or super().is_next(sequence)


class TakesOldNumbers(Sound):
    def is_next(self, sequence):
        return sequence != self.last


class TakesStale(Sound):
    def is_fresh(self, age):
        return True


class TakesAnyDestination(Sound):
    def is_ours(self, source, destination):
        return source == 1


class LoopsOnServiceBits(Sound):
    def service(self, byte):
        while byte & 0x80:
            time.sleep(0.01)
        return super().service(byte)


class ReflectsTheBadWord(Sound):
    refused = None

    def word(self, byte):
        self.refused = None if byte in WORDS else byte
        return super().word(byte)

    def report(self, now):
        data = super().report(now)[:21] + bytes([self.refused or 0, 0])
        return data + zlib.crc32(data).to_bytes(4)


class RunsOutOfLog(Sound):
    """Logs each bad word, and has room for three."""

    def __init__(self):
        super().__init__()
        self.free = [0, 1, 2]

    def word(self, byte):
        if byte not in WORDS:
            self.free.pop()
        return super().word(byte)


def serve(name, port, cyclic=""):
    receiver, peer, due = globals()[name](), None, 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port_:
        port_.bind(("127.0.0.1", int(port)))
        port_.settimeout(0.002)
        end = time.monotonic() + 170
        while time.monotonic() < end:
            try:
                payload, peer = port_.recvfrom(65535)
            except TimeoutError:
                payload = None
            now = time.monotonic_ns() // 1_000_000
            if payload is not None:
                receiver.receive(payload, now)
            if peer and (now >= due if cyclic else payload is not None):
                port_.sendto(receiver.report(now), peer)
                due = now + 20


if __name__ == "__main__":
    serve(*sys.argv[1:])

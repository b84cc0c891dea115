"""The fuzzer's end of the link: gives each message a fresh header and correct check codes."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from railnet.links.protocol import LinkPart, link_protocol
from railnet.links.stamper import HeaderStamper
from railnet.units import MILLISECOND, NEVER
from railnet.wire import Codec, Telegram

if TYPE_CHECKING:  # `check` loads link protocols too, and should not load the case generator.
    from railnet.fuzz.cases import FuzzMessage, Generator

BEFORE_WRAP = 8
"""How far before its wrap the sequence number starts, in a run that tests the wrap."""
_MAX_GAP = 16


class SentMessage(NamedTuple):
    """A fuzz message with the bytes that were sent for it."""

    payload: bytes
    message: "FuzzMessage"
    time: int
    stamp: int | None
    """The time stamp in the payload, after any damage."""


class FuzzPeer(HeaderStamper, LinkPart):
    """Keeps the link to a target up, from the codec's roles. A link protocol may subclass it."""

    def __init__(self, codec: Codec) -> None:
        from railnet.fuzz.cases import checks_of

        super().__init__(codec)
        self.codec, self.header = codec, codec.header
        self.cycle = codec.duration("cycle") or 100 * MILLISECOND
        self.timeout = codec.duration("timeout") or 0
        self._no_echo = self._held.high if self._held else -1
        self.values = {key: field.default for key, field in self.header.items()}
        """The raw header of the last telegram, by role or counter name."""
        self.values |= {"held": self._no_echo} if self._held else {}
        self.run_ahead = bool(self._echo and self._timestamp)
        """Each telegram gets its own time stamp, so that an echo shows which one was accepted."""
        self._checks = list(checks_of(codec.layout))
        self._earlier: deque[SentMessage] = deque(maxlen=8)
        self.begin(0, wrap=False)

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        """Restart the counters: just before they wrap, or else after another sender's telegram."""
        start = self.header.read(after.fields) if after else {}
        low, high = (self._sequence.low, self._sequence.high) if self._sequence else (0, 0)
        self.sequence = high + 1 - BEFORE_WRAP if wrap else start.get("sequence", low) + 1
        self.first_sequence = self.sequence
        low = self._timestamp.low if self._timestamp else 0
        self._last_stamp = low - BEFORE_WRAP if wrap else start.get("timestamp", low + 1000)
        self.clock_origin, self.clock_set_at = self._last_stamp, now
        self.set_echo(0, -NEVER)
        self._earlier.clear()

    @property
    def wrapped(self) -> bool:
        return self._sequence is None or self.sequence > self._sequence.high + 3

    @property
    def starting(self) -> bool:
        """The last telegram was a start-up, so an echo of it does not show acceptance."""
        return self.values.get("held") == self._no_echo

    def address(self, given: Mapping[str, int]) -> None:
        self.values |= {key: given[key] for key in ("source", "destination") if key in given}

    def probes(self, generator: "Generator", message: str | None, now: int) -> "list[FuzzMessage]":
        """The valid messages to send now, to bring the link up or keep it up."""
        return [generator.usual(message)]

    def hear(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        """Take a valid telegram from the target, with its raw header."""
        if self._echo and "timestamp" in values:
            if self._heard_at == -NEVER:
                self.clock_origin, self.clock_set_at = self._last_stamp, now
            self.set_echo(values["timestamp"], now)

    def echo_in(self, values: Mapping[str, int]) -> int | None:
        return None if values.get("held") == self._no_echo else values.get("echo")

    def follow(self, sequence: int, *, back: bool = False) -> None:
        """Continue after a number that the target accepted; a lower one only with `back`."""
        span = self.header["sequence"].span
        ahead = (sequence + 1 - self.sequence) % span
        if ahead < span // 2:
            self.sequence += ahead
        elif back:
            self.sequence -= span - ahead

    def excuses(self, telegram: Telegram, values: Mapping[str, int]) -> bool:
        """Whether the protocol lets this telegram have any sequence number."""
        return values.get("held") == self._no_echo

    def objection(self, telegram: Telegram) -> tuple[str, str, str] | None:
        """Why a receiver must reject this telegram, as rule, field and text; None if it is fine."""
        for each in telegram.findings:
            if each.severity == "error":
                return each.rule, each.field or "", each.text
            if each.rule == "not-verified":  # We sealed it with the link's key, so it is wrong.
                return "bad-code", each.field or "", f"{each.field} is wrong"
        return None

    def stamp(self, now: int) -> int:
        field = self.header["timestamp"]
        clock = self.clock_origin + (now - self.clock_set_at) // field.tick
        # Until the target is heard the clock is ignored, so that runs repeat to the byte.
        if self.run_ahead and (clock <= self._last_stamp or self._heard_at == -NEVER):
            clock = self._last_stamp + 1
        self._last_stamp = clock
        return field.wrap(clock)

    def render(self, message: "FuzzMessage", now: int) -> SentMessage:
        """Add the header and check codes, apply the message's damage, and count it as sent."""
        if 0 < message.again <= len(self._earlier):
            sent = self._earlier[-message.again]._replace(message=message, time=now)
        else:
            data = self._sealed(message, now)
            if mask := message.mask:
                data += bytes(max(len(mask) - len(data), 0))
                flipped = int.from_bytes(data[: len(mask)]) ^ int.from_bytes(mask)
                data[: len(mask)] = flipped.to_bytes(len(mask))
            stamp = slot.read(data) if (slot := message.header.get("timestamp")) else None
            if stamp and (field := self.header["timestamp"]).low < 0:
                stamp = field.wrap(stamp)  # A slot reads a signed number as unsigned.
            sent = SentMessage(bytes(data[: message.cut]), message, now, stamp)
            self._count(sent)
        self._earlier.append(sent)
        return sent

    def _sealed(self, message: "FuzzMessage", now: int) -> bytearray:
        data, values, shifts = bytearray(message.data), self.values, message.shifts
        values |= self.stamp_header(now)
        for key, slot in message.header.items():
            value = values[key]
            if shifts and key in shifts:
                value = self.header[key].wrap(value + shifts[key])
            if slot.bits == 8 * slot.size and value >= 0:  # The usual case, inline for speed.
                data[slot.offset : slot.offset + slot.size] = value.to_bytes(slot.size, slot.order)
            else:
                slot.write(data, value)
        for seal in message.seals:
            code = self._checks[seal.check].seal(bytes(data[seal.start : seal.end]))
            data[seal.offset : seal.offset + len(code)] = code
        return data

    def _count(self, sent: SentMessage) -> None:
        """A telegram that must be discarded uses no number, so that the receiver sees no gap."""
        message = sent.message
        gap = message.shifts.get("sequence", -1) if message.shifts else 0
        if 0 <= gap <= _MAX_GAP and message.sealed and "sequence" in message.header:
            self.sequence += gap + 1


def fuzz_peer(codec: Codec) -> FuzzPeer:
    """A new peer of the codec's link protocol."""
    return (link_protocol(codec).part(FuzzPeer) or FuzzPeer)(codec)


# ruff: noqa
# fmt: off
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from railnet.fuzz.cases import FuzzMessage, Generator, checks_of
from railnet.fuzz.header import Header
from railnet.units import NEVER, SECOND
from railnet.wire import Codec, Telegram
from railnet.wire.layout import Check

BEFORE_WRAP = 8
"""How far from its wrap the sequence number starts, in a life that is to cross it."""
_LONGEST_GAP = 16
_ADDRESSES = ("source", "destination")


class Sent(NamedTuple):
    payload: bytes
    shot: FuzzMessage
    time: int
    stamp: int | None
    """The time stamp that it carries, after any damage."""


class Peer:
    NAMED: tuple[str, ...] = ()
    """Header fields that have no role in a definition."""

    def __init__(self, codec: Codec) -> None:
        self.codec = codec
        self.header = header = Header(codec, self.NAMED)
        self.values = {key: header.default(key) for key in header.fields}
        self.run_ahead = "echo" in header.fields
        """Gives each telegram a stamp of its own, so that an echo says which one was accepted."""
        self._ranges = {key: (header.low(key), header.span(key)) for key in header.fields}
        self._ticks = {key: header.tick(key) for key in ("timestamp", "held") if key in self.values}
        self._sealers = [_sealer(check) for check in checks_of(codec.layout)]
        self._longest_hold = 2 * (header.timeout or 15 * SECOND)
        self._never_held = self.values.get("held", -1)
        """The value of `held` in a telegram that has no echo."""
        self._earlier: deque[Sent] = deque(maxlen=8)
        self.begin(0, wrap=False)

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        """A new life: just before the counters wrap, or else going on from another sender."""
        start = self.header.read(after.fields) if after else {}
        low, span = self._ranges.get("sequence", (0, 1))
        self.first_sequence = span - BEFORE_WRAP if wrap else start.get("sequence", low) - low + 1
        self.sequence = self.first_sequence
        """Counted from the field's minimum, and on past its wrap."""
        self._stamp = -BEFORE_WRAP if wrap else start.get("timestamp", 1000)
        self._origin = self._stamp - now // self._ticks.get("timestamp", 1)
        self._heard_at = -NEVER
        self._earlier.clear()

    @property
    def wrapped(self) -> bool:
        return "sequence" not in self._ranges or self.sequence > self._ranges["sequence"][1] + 2

    @property
    def starting(self) -> bool:
        """The last telegram could not yet prove itself fresh, so its echo shows no acceptance."""
        return self.values.get("held") == self._never_held

    def address(self, given: Mapping[str, int]) -> None:
        self.values |= {key: given[key] for key in _ADDRESSES if key in given}

    def probes(self, generator: Generator, message: str | None, now: int) -> list[FuzzMessage]:
        """Valid telegrams that bring the link up, or keep it so."""
        return [generator.usual(message)]

    def hear(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        """A sound telegram from the target, with the values of its header."""
        if "echo" in self.values and "timestamp" in values:
            if self._heard_at == -NEVER:
                self._origin = self._stamp - now // self._ticks["timestamp"]
            self.values["echo"], self._heard_at = values["timestamp"], now

    def echo_in(self, values: Mapping[str, int]) -> int | None:
        return None if values.get("held") == self._never_held else values.get("echo")

    def follow(self, sequence: int, *, back: bool = False) -> None:
        """Go on from a number that the target has accepted."""
        low, span = self._ranges["sequence"]
        ahead = (sequence - low + 1 - self.sequence) % span
        if ahead < span // 2:
            self.sequence += ahead
        elif back:
            self.sequence -= span - ahead

    def excuses(self, telegram: Telegram, values: Mapping[str, int]) -> bool:
        """Whether the protocol lets this telegram have any sequence number."""
        return values.get("held") == self._never_held

    def objection(self, telegram: Telegram) -> tuple[str, str, str] | None:
        """The rule, field and text of what a receiver has to reject this telegram for."""
        for each in telegram.findings:
            # We sealed it with the link's key, so a code that does not verify is wrong.
            if each.severity == "error" or each.rule == "not-verified":
                rule = "bad-code" if each.rule == "not-verified" else each.rule
                text = each.text if each.severity == "error" else f"{each.field} is wrong"
                return rule, each.field or "", text
        return None

    def render(self, shot: FuzzMessage, now: int) -> Sent:
        if 0 < shot.again <= len(self._earlier):
            earlier = self._earlier[-shot.again]
            sent = Sent(earlier.payload, shot, now, earlier.stamp)
        else:
            data = self._sealed(shot, now)
            if mask := shot.mask:
                data += bytes(max(len(mask) - len(data), 0))
                flipped = int.from_bytes(data[: len(mask)]) ^ int.from_bytes(mask)
                data[: len(mask)] = flipped.to_bytes(len(mask))
            stamp = shot.header.get("timestamp")
            sent = Sent(bytes(data[: shot.cut]), shot, now, stamp.read(data) if stamp else None)
            self._count(sent)
        self._earlier.append(sent)
        return sent

    def _sealed(self, shot: FuzzMessage, now: int) -> bytearray:
        data, values, shifts = bytearray(shot.data), self._values_at(now), shot.shifts
        for key, slot in shot.header.items():
            value = values[key]
            if shifts and key in shifts:
                low, span = self._ranges[key]
                value = low + (value - low + shifts[key]) % span
            if slot.bits == 8 * slot.size:  # The usual case, spelled out for speed.
                data[slot.offset : slot.offset + slot.size] = value.to_bytes(slot.size, slot.order)
            else:
                slot.write(data, value)
        for seal in shot.seals:
            code = self._sealers[seal.check](bytes(data[seal.start : seal.end]))
            data[seal.offset : seal.offset + len(code)] = code
        return data

    def _values_at(self, now: int) -> dict[str, int]:
        values = self.values
        if "sequence" in values:
            low, span = self._ranges["sequence"]
            values["sequence"] = low + self.sequence % span
        if "timestamp" in values:
            low, span = self._ranges["timestamp"]
            clock = self._origin + now // self._ticks["timestamp"]
            if self.run_ahead:
                # Until the target is heard the clock is left out, so that runs repeat to the byte.
                is_heard = self._heard_at != -NEVER
                clock = max(clock, self._stamp + 1) if is_heard else self._stamp + 1
            self._stamp = clock
            values["timestamp"] = low + self._stamp % span
        if "held" in values:
            held, never = now - self._heard_at, self._never_held
            is_fresh = held <= self._longest_hold
            values["held"] = min(held // self._ticks["held"], never - 1) if is_fresh else never
        return values

    def _count(self, sent: Sent) -> None:
        """What a safety layer throws away uses no number, so that strict receivers see no gap."""
        shot = sent.shot
        gap = shot.shifts.get("sequence", -1) if shot.shifts else 0
        if 0 <= gap <= _LONGEST_GAP and shot.sealed and "sequence" in shot.header:
            self.sequence += gap + 1


def _sealer(check: Check) -> Callable[[bytes], bytes]:
    compute, size, order = check.code.compute, check.fixed_size, check.order

    def seal(covered: bytes) -> bytes:
        code = compute(covered)
        return code if isinstance(code, bytes) else code.to_bytes(size, order)

    return seal

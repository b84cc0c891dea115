"""The fuzzer's end of the link: gives each message a fresh header and correct check codes."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from railnet.links.protocol import LinkPart, link_protocol
from railnet.links.stamper import HeaderStamper
from railnet.units import MILLISECOND, NEVER
from railnet.wire import Codec, Telegram
from railnet.wire.digits import Bcd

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
        from railnet.fuzz.cases import Sealer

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
        self._sealer = Sealer(codec)
        self._bcd = {k: f.field for k, f in self.header.items() if isinstance(f.field, Bcd)}
        self._earlier: deque[SentMessage] = deque(maxlen=8)
        self.begin(0, wrap=False)

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        """Restart the counters: just before they wrap, or else after another sender's telegram."""
        start = self.header.read(after.fields) if after else {}
        low, high = (self._sequence.low, self._sequence.high) if self._sequence else (0, 0)
        self.sequence = high + 1 - BEFORE_WRAP if wrap else start.get("sequence", low) + 1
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
        return field.low + (clock - field.low) % field.span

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
            elif stamp and "timestamp" in self._bcd:
                stamp = self._bcd["timestamp"].unpacked(stamp)
            sent = SentMessage(self._sealer.on_wire(data, message), message, now, stamp)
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
            if key in self._bcd:
                value = self._bcd[key].packed(value)
            if slot.bits == 8 * slot.size and value >= 0:  # The usual case, inline for speed.
                data[slot.offset : slot.offset + slot.size] = value.to_bytes(slot.size, slot.order)
            else:
                slot.write(data, value)
        self._sealer.seal(data, message.seals)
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

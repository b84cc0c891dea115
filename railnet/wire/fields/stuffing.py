"""Byte stuffing: between the delimiters, some bytes are sent as an escape and a second byte."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Unstuffed(NamedTuple):
    """A telegram's bytes with the stuffing undone."""

    data: bytes
    escaped: Sequence[int] = ()
    """The offsets in `data` of the bytes that took two on the wire."""
    fault: tuple[int, str] | None = None
    """The offset in `data` of the first byte that was stuffed wrongly, and what is wrong."""
    needs_code: bool = False
    """It is right only if the telegram has the check code that may be unescaped."""

    def wire_offset(self, offset: int) -> int:
        return offset + bisect_left(self.escaped, offset)


@dataclass(eq=False)
class Stuffing:
    """The stuffing of all but the first `head` and the last `tail` bytes of a telegram."""

    escape: int
    sent: dict[int, int]
    """For each byte that must be escaped, the byte that follows the escape."""
    read: dict[int, int]
    """For each byte that may follow the escape, the byte that the two stand for."""
    head: int = 0
    tail: int = 0
    starts: tuple[bytes, ...] = (b"",)
    """What the head may be."""
    end: bytes = b""
    """What the tail starts with."""
    unescaped: str | None = None
    """The name of a check code just before the tail, which some senders do not escape."""
    unescaped_size: int = 0
    sends_unescaped: bool = False

    @cached_property
    def special(self) -> re.Pattern[bytes]:
        """Matches any byte that must be escaped."""
        return re.compile(b"[%s]" % b"".join(b"\\x%02x" % byte for byte in self.sent))

    def stuff(self, data: bytes, *, has_code: bool) -> bytes:
        end = len(data) - self.tail
        if has_code and self.sends_unescaped:
            end -= self.unescaped_size
        if end <= self.head:
            return data
        middle = self.special.sub(
            lambda found: bytes((self.escape, self.sent[found[0][0]])), data[self.head : end]
        )
        return data[: self.head] + middle + data[end:]

    def readings(self, wire: bytes) -> list[Unstuffed]:
        """Each way to undo the stuffing, with the way that it is sent first."""
        end = max(len(wire) - self.tail, 0)
        readings = [self._unstuff(wire, end, needs_code=False)]
        if self.unescaped_size and end - self.unescaped_size >= self.head:
            other = self._unstuff(wire, end - self.unescaped_size, needs_code=True)
            if (other.data, other.fault) != (readings[0].data, readings[0].fault):
                readings.insert(0 if self.sends_unescaped else 1, other)
        return readings

    def _unstuff(self, wire: bytes, end: int, *, needs_code: bool) -> Unstuffed:
        data, escaped, fault, at = bytearray(wire[: self.head]), [], None, self.head
        while found := self.special.search(wire, at, end):
            data += wire[at : found.start()]
            byte, at = found[0][0], found.end()
            if byte == self.escape and at < end and wire[at] in self.read:
                escaped.append(len(data))
                byte, at = self.read[wire[at]], at + 1
            elif fault is None:
                fault = len(data), self._fault(byte, wire[at:end][:1])
            data.append(byte)
        return Unstuffed(bytes(data) + wire[at:], escaped, fault, needs_code)

    def _fault(self, byte: int, following: bytes) -> str:
        if byte != self.escape:
            return f"{byte:#04x} is not escaped"
        after = f"0x{following.hex()}" if following else "nothing"
        return f"the escape {byte:#04x} is followed by {after}"

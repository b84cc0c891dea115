"""Fields that are written digit by digit: BCD numbers, BCD text and strings of bits."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from railnet.documents import parse_integer
from railnet.text import shorten
from railnet.wire.fields.values import Blob, Integer, Problem

_TO_DIGITS = bytes.maketrans(b"\0\1", b"01")
_TO_BITS = bytes.maketrans(b"01", b"\0\1")


@dataclass(eq=False, kw_only=True)
class Bcd(Integer):
    """A number with one decimal digit in each four bits. Its raw value is that number.

    Bits with a digit above 9 get a raw value past `raw_range`, and are shown as hex text.
    """

    @cached_property
    def raw_range(self) -> range:
        return range(10 ** (self.bits // 4))

    def packed(self, raw: int) -> int:
        return int(str(raw), 16) if raw in self.raw_range else raw - self.raw_range.stop

    def unpacked(self, number: int) -> int:
        digits = f"{number:x}"
        return int(digits) if digits.isdecimal() else number + self.raw_range.stop

    def hex(self, raw: int) -> str:
        return super().hex(self.packed(raw))

    def value(self, raw: int) -> Any:
        return super().value(raw) if raw in self.raw_range else self.hex(raw)

    def problem(self, raw: int) -> Problem | None:
        if raw in self.raw_range or self.const is not None:
            return super().problem(raw)
        return "invalid-value", f"{self.name} is {self.hex(raw)}, which is not BCD"

    def raw(self, value: Any) -> int:
        """Text in hex gives the digits as they stand on the wire."""
        if not (isinstance(value, str) and value.lower().startswith("0x")):
            return super().raw(value)
        if (number := parse_integer(value)) >> self.bits:
            raise ValueError(f"{shorten(value)} does not fit {self.bits // 4} digits")
        return self.unpacked(number)


@dataclass(eq=False, kw_only=True)
class Digits(Blob):
    """Text of decimal digits, two in a byte, filled at the end with F. It keeps leading zeros."""

    encoding: str | None = "bcd"
    pad: bytes = b"\xff"

    def value(self, raw: bytes) -> str:
        return raw.hex().rstrip("f")

    def _is_readable(self, raw: bytes) -> bool:
        return not self.value(raw).strip("0123456789")

    def _raw_text(self, text: str) -> bytes:
        if not re.fullmatch(r"[0-9a-fA-F]*", text):
            raise ValueError(f"{shorten(text)!r} is not a row of digits")
        return bytes.fromhex(text + "f" * (len(text) % 2))


@dataclass(eq=False, kw_only=True)
class BitString(Blob):
    """Any number of bits in a bit stream, as text of 0 and 1. Raw, each bit is a byte."""

    encoding: str | None = "bits"
    UNIT: ClassVar[str] = "bits"

    def value(self, raw: bytes) -> str:
        return raw.translate(_TO_DIGITS).decode("latin-1")

    def _is_readable(self, raw: bytes) -> bool:
        return True

    def _raw_text(self, text: str) -> bytes:
        if not re.fullmatch(r"[01]*", text):
            raise ValueError(f"{shorten(text)!r} is not a row of 0 and 1")
        return text.encode().translate(_TO_BITS)

    def raw(self, value: Any) -> bytes:
        if isinstance(value, bytes | bytearray) and value.strip(b"\0\1"):
            raise ValueError("takes text of 0 and 1")
        return super().raw(value)

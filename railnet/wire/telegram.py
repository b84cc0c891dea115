"""What decoding gives: a telegram's fields, where they lie, and what is wrong with it."""

from dataclasses import dataclass
from typing import Any, Literal

from msgspec import Struct

from railnet.wire.fields.values import ByteOrder

Severity = Literal["error", "warning", "info"]
Fields = dict[str, Any]

# From cause to consequence: a wrong length explains a wrong code, which explains a wrong value.
TELEGRAM_RULES = (
    "bad-head",
    "bad-stuffing",
    "bad-length",
    "bad-code",
    "bad-constant",
    "invalid-value",
    "reserved-value",
    "out-of-range",
    "not-verified",
)
DAMAGE = frozenset(TELEGRAM_RULES[:4])
"""Rules after which no field of the telegram can be trusted."""


@dataclass(frozen=True, slots=True)
class Finding:
    """A fault or remark: its rule, its text, and the field and byte offset if known."""

    rule: str
    severity: Severity
    text: str
    field: str | None = None
    offset: int | None = None


@dataclass(frozen=True, slots=True)
class Span:
    """The bytes of one field, or of a layer or list (whose `value` is None) around deeper spans."""

    path: str
    name: str
    depth: int
    offset: int
    size: int
    value: Any = None
    raw: int | None = None
    unit: str = ""
    is_code: bool = False
    """True for a check code, whose `value` is hex text."""


class Slot(Struct, frozen=True, array_like=True):
    """The place of a field: `bits` bits, `shift` above the low end of `size` bytes."""

    offset: int
    size: int
    order: ByteOrder
    shift: int
    bits: int

    def read(self, data: bytes | bytearray) -> int:
        whole = int.from_bytes(data[self.offset : self.offset + self.size], self.order)
        return whole >> self.shift & (1 << self.bits) - 1

    def write(self, data: bytearray, raw: int) -> None:
        start, size, mask = self.offset, self.size, (1 << self.bits) - 1
        raw &= mask
        if self.bits != 8 * size:
            others = int.from_bytes(data[start : start + size], self.order) & ~(mask << self.shift)
            raw = others | raw << self.shift
        data[start : start + size] = raw.to_bytes(size, self.order)


@dataclass(slots=True)
class Telegram:
    """A decoded telegram: its message name, its field values, its bytes and its findings."""

    codec: str
    message: str
    fields: Fields
    payload: bytes
    findings: tuple[Finding, ...] = ()

    @property
    def valid(self) -> bool:
        return not any(finding.severity == "error" for finding in self.findings)

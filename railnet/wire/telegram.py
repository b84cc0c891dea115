"""What decoding gives: a telegram's fields, where they lie, and what is wrong with it."""

from dataclasses import dataclass
from typing import Any, Literal

Severity = Literal["error", "warning", "info"]
Fields = dict[str, Any]

# From cause to consequence: a wrong length explains a wrong code, and that any wrong value.
TELEGRAM_RULES = (
    "bad-head",
    "bad-length",
    "bad-code",
    "bad-constant",
    "invalid-value",
    "reserved-value",
    "out-of-range",
    "not-verified",
)
DAMAGE = frozenset(TELEGRAM_RULES[:3])
"""Rules after which no field of the telegram can be trusted."""


@dataclass(frozen=True, slots=True)
class Finding:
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
    """A check code, whose `value` is ready-made hex."""


@dataclass(slots=True)
class Telegram:
    codec: str
    message: str
    fields: Fields
    payload: bytes
    findings: tuple[Finding, ...] = ()

    @property
    def valid(self) -> bool:
        return not any(finding.severity == "error" for finding in self.findings)

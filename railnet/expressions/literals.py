"""The two sides of a comparison, and the check that they can be compared."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from railnet.errors import suggest
from railnet.expressions.tokens import ExpressionError, Token
from railnet.text import find, fold, parse_hex, shorten
from railnet.units import Acceleration, Distance, Duration, Quantity, Speed, Voltage

UNITS: dict[str, type[Quantity]] = {
    unit: kind for kind in (Duration, Distance, Speed, Acceleration, Voltage) for unit in kind.UNITS
}
DECIMAL = re.compile(r"[-+]?(?:\d{1,99}(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?(?:(\d{1,99})|0x[0-9a-f]{1,99}|0b[01]{1,99})", re.IGNORECASE)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|.)", re.DOTALL)
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", '"': '"', "'": "'"}


@dataclass(frozen=True)
class Operand:
    """The left side of a comparison: how to get a named value, and which literals suit it."""

    get: Callable[[Any], object]
    """The value for a subject: None when absent, a list, tuple or set when there are several."""
    choices: Collection[str] | None = None
    """The only words it may be compared with."""
    numeric: bool = False
    """It is a plain number: a word (other than a choice) or a unit is a mistake."""
    quantity: type[Quantity] | None = None
    """It is a number of this kind, in nanoseconds or SI: a literal must carry a unit."""
    equality: Callable[[str], Callable[[str], bool]] | None = None
    """It is text with its own sense of ==, as an address is "equal" to its subnet. This gives the
    test for a literal, or raises ValueError."""


@dataclass(frozen=True)
class Literal:
    """The right side of a comparison, parsed as each type that it may be compared with."""

    text: str
    exact: bool = False  # letter case matters
    number: float | None = None
    has_unit: bool = False
    truth: bool | None = None
    octets: bytes | None = None
    equals: Callable[[str], bool] | None = None


def read_literal(token: Token, name: str, operand: Operand, operator: str) -> Literal:
    """Read a literal, and refuse one that could never match the operand."""
    try:
        if token.kind == "string":
            literal = _quoted(token.text[1:-1], exact=operand.choices is None)
        else:
            literal = _bare(token.text)
        if operand.equality and operator != "contains":
            if operator not in ("==", "!="):
                raise ValueError(f"the values of {name} have no order; use ==, != or in {{a, b}}")
            return Literal(literal.text, equals=operand.equality(literal.text))
        if operand.choices is not None and literal.number is None:
            _check_choice(literal.text, name, operand.choices, operator)
        elif operand.quantity:
            return Literal(literal.text, number=_measure(literal.text, operand.quantity))
        elif operand.numeric and literal.number is None:
            raise ValueError(f"{name} is a number, and {shorten(token.text)!r} is not")
        elif operand.numeric and literal.has_unit:
            raise ValueError(f"{name} is a plain number; leave the unit off {token.text!r}")
        elif operand.numeric and _INTEGER.fullmatch(token.text):
            _check_base(token.text)
    except ValueError as error:
        raise ExpressionError(token, str(error)) from None
    return literal


def _check_base(word: str) -> None:
    """Wireshark and YAML read `0017` as octal, and a tester may mean it as hex."""
    if re.fullmatch(r"[-+]?0+[1-9]\d*", word):
        raise ValueError(f"{shorten(word)!r} has a leading zero; drop the zeros, or write 0x or 0b")


def _check_choice(word: str, name: str, choices: Collection[str], operator: str) -> None:
    if operator == "contains" and any(fold(word) in fold(choice) for choice in choices):
        return
    if find(word, choices) is None:
        raise ValueError(f"{name} is never {shorten(word)!r}; {suggest(word, choices)}")
    if operator in ("<", "<=", ">", ">="):
        raise ValueError(f"the values of {name} have no order; use ==, != or in {{a, b}}")


def _quoted(body: str, exact: bool) -> Literal:
    text, octets = "", b""
    for index, part in enumerate(_ESCAPE.split(body)):
        if index % 2 and len(part) == len("xFF"):
            text += chr(int(part[1:], 16))
            octets += bytes.fromhex(part[1:])
        else:
            plain = _ESCAPED.get(part, "\\" + part) if index % 2 else part
            text += plain
            octets += plain.encode(errors="replace")
    return Literal(text, exact, octets=octets)


def _bare(text: str) -> Literal:
    number: float | None = None
    has_unit = False
    if integer := _INTEGER.fullmatch(text):
        number = int(text, 10 if integer[1] else 0)
    elif DECIMAL.fullmatch(text):
        number = float(text)
    elif (start := DECIMAL.match(text)) and (kind := UNITS.get(text[start.end() :].lower())):
        number, has_unit = _measure(text, kind), True
    octets = None
    if not text.startswith(("-", ".")):
        with suppress(ValueError):
            octets = parse_hex(text) or None
    truth = {"true": True, "1": True, "false": False, "0": False}.get(text.lower())
    return Literal(text, False, number, has_unit, truth, octets)


def _measure(text: str, kind: type[Quantity]) -> float:
    size: Any = kind.parse(text[1:] if text.startswith(("-", "+")) else text)
    signed: float = -size if text.startswith("-") else +size
    return signed

"""Quantities as users type them. Inside, time is integer nanoseconds and the rest is SI."""

import re
from decimal import Decimal
from typing import ClassVar, Self

from railnet.text import shorten

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000
NEVER = 1 << 62
"""A time later than any other, which stands for "no deadline"."""

_QUANTITY = re.compile(r"\s*(\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})([eE][-+]?0?\d)?\s*(.*?)\s*")


class Quantity:
    """A number that is not negative and is always typed with its unit."""

    UNITS: ClassVar[dict[str, float]]
    EXAMPLE: ClassVar[str]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse a number with its unit, or raise ValueError. The caller adds the place."""
        kind = cls.__name__.lower()
        match = _QUANTITY.fullmatch(text)
        shown = repr(shorten(text))
        if not match:
            raise ValueError(f"{shown} is not a {kind}; write it like {cls.EXAMPLE}")
        number = Decimal(match[1] + (match[2] or ""))
        unit = match[3].lower().replace(" ", "")
        if unit.startswith(","):
            raise ValueError(f"{shown} has a comma; write decimals with a point")
        if not unit and number:
            raise ValueError(f"{shown} has no unit; write a {kind} like {cls.EXAMPLE}")
        if unit and unit not in cls.UNITS:
            raise ValueError(f"{shown} is not a {kind}; the units are {', '.join(cls.UNITS)}")
        value = number * Decimal(str(cls.UNITS.get(unit, 0)))
        if value >= NEVER:
            raise ValueError(f"{shown} is too large")
        return cls(value)  # type: ignore[call-arg]  # each subclass is also an int or a float


class Duration(Quantity, int):
    """A length of time, held in nanoseconds."""

    UNITS: ClassVar[dict[str, float]] = {
        "ns": 1,
        **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"), MICROSECOND),
        **dict.fromkeys(("ms", "msec"), MILLISECOND),
        **dict.fromkeys(("s", "sec"), SECOND),
        "min": 60 * SECOND,
        "h": 3600 * SECOND,
    }
    EXAMPLE = "20ms or 1.5s"


class Distance(Quantity, float):
    """A length, held in metres."""

    UNITS: ClassVar[dict[str, float]] = {"mm": 0.001, "cm": 0.01, "m": 1, "km": 1000}
    EXAMPLE = "120m or 1.5km"


class Speed(Quantity, float):
    """A speed, held in metres a second."""

    UNITS: ClassVar[dict[str, float]] = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704}
    EXAMPLE = "80km/h"


class Acceleration(Quantity, float):
    """An acceleration or braking rate, held in m/s2."""

    UNITS: ClassVar[dict[str, float]] = {"m/s2": 1, "m/s^2": 1, "m/s\N{SUPERSCRIPT TWO}": 1}
    EXAMPLE = "0.8m/s2"


class Voltage(Quantity, float):
    """A voltage, held in volts."""

    UNITS: ClassVar[dict[str, float]] = {"v": 1, "mv": 0.001}
    EXAMPLE = "24V"


def format_duration(nanoseconds: float) -> str:
    """The shortest spelling that `Duration.parse` reads back to four figures."""
    for unit, size in (("s", SECOND), ("ms", MILLISECOND), ("us", MICROSECOND)):
        if abs(nanoseconds) >= size:
            return f"{nanoseconds / size:.3f}".rstrip("0").rstrip(".") + unit
    return f"{nanoseconds:.0f}ns" if nanoseconds else "0s"


def format_rounded(nanoseconds: float) -> str:
    """A measured time, to three figures."""
    return format_duration(float(f"{nanoseconds:.3g}"))

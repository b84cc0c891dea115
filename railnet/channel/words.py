import re
from collections.abc import Callable
from typing import ClassVar, TypeVar

from railnet.text import shorten
from railnet.units import Duration, Quantity

T = TypeVar("T")


class Percentage(Quantity, float):
    """A percentage, held as a fraction of one."""

    UNITS: ClassVar[dict[str, float]] = {"%": 0.01}
    EXAMPLE = "1% or 0.05%"


class Rate(Quantity, float):
    """A line speed, held in bits a second."""

    UNITS: ClassVar[dict[str, float]] = {
        "bit": 1,
        "kbit": 10**3,
        "mbit": 10**6,
        "gbit": 10**9,
        "kibit": 2**10,
        "mibit": 2**20,
        "gibit": 2**30,
    }
    EXAMPLE = "9600bit or 64kbit"


_UNITS = "|".join([*Duration.UNITS, *Percentage.UNITS, "[mu]?secs?", "[kmg]?i?(?:bits?|bps)"])
_SPACED_UNIT = re.compile(rf"(?<=[\d.])\s+(?=(?:{_UNITS})(?![\w-]))")
_SEPARATORS = re.compile(r"(?:[\s;=:]|\\(?=\s)|,(?!\d)|(?<!\d),)+")
# All that comes before the options in a `tc qdisc add` command or a line of `tc qdisc show`.
_TC_PREFIX = re.compile(
    r"\s*(?:(?:.*?[\s/])?(?:tc|qdisc)\s(?:.*?\s)?)?netem(?![\w.-])"
    r"(?:\s+(?:\w+:|root|(?:dev|parent|refcnt)\s+\S+))*",
    re.DOTALL,
)
# Newer versions of `tc qdisc show` always print it, and it means nothing outside that kernel.
_TC_SEED = re.compile(r"\bseed\s+\d+")
_TC_SECONDS = re.compile(r"(?<=[\d.])([mu]?)secs?$")
_NUMBER = re.compile(r"[-+.]*\d")


class Words:
    """Reads an impairment spec word by word. A `default` is used when no number comes next."""

    def __init__(self, spec: str) -> None:
        text = spec.lower().lstrip("\ufeff")
        if prefix := _TC_PREFIX.match(text):
            text = _TC_SEED.sub("", text[prefix.end() :])
        self.all = [word for word in _SEPARATORS.split(_SPACED_UNIT.sub("", text)) if word]
        self.taken = 0

    def peek(self) -> str:
        """The next word, or "" at the end."""
        return self.all[self.taken] if self.taken < len(self.all) else ""

    def take(self, what: str) -> str:
        if not (word := self.peek()):
            raise ValueError(f"{what} is missing")
        self.taken += 1
        return word

    def accept(self, word: str) -> bool:
        if found := self.peek() == word:
            self.taken += 1
        return found

    def expect(self, word: str) -> None:
        if (found := self.take(repr(word))) != word:
            raise ValueError(f"expected {word!r}, not {shorten(found)!r}")

    def at_number(self) -> bool:
        return bool(_NUMBER.match(self.peek()))

    def percent(self, default: float | None = None) -> float:
        """Read a percentage as a fraction of one."""
        return self._value("a percentage", _percent, default)

    def duration(self, default: int | None = None) -> int:
        return self._value("a duration", _duration, default)

    def whole(
        self, what: str, least: int, most: int, default: int | None = None, unit: str = ""
    ) -> int:
        def parse(word: str) -> int:
            match = re.fullmatch(rf"([-+]?\d{{1,15}})(?:{unit})?", word)
            if not match or not least <= int(match[1]) <= most:
                raise ValueError(f"{shorten(word)!r} is not {what} from {least} to {most}")
            return int(match[1])

        return self._value(what, parse, default)

    def _value(self, what: str, parse: Callable[[str], T], default: T | None) -> T:
        if default is not None and not self.at_number():
            return default
        return parse(self.take(what))


def _percent(word: str) -> float:
    if (fraction := float(Percentage.parse(word))) > 1:
        raise ValueError(f"{shorten(word)!r} is more than 100%")
    return fraction


def _duration(word: str) -> int:
    return int(Duration.parse(_TC_SECONDS.sub(r"\1s", word)))

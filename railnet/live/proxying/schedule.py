"""Changes of impairment at set times, typed as `10s: outage` or `12s back: none`."""

import re
from dataclasses import dataclass
from typing import Self

from railnet.channel import Impairment, parse_impairment
from railnet.errors import RailnetError, suggest
from railnet.text import find, shorten
from railnet.units import Duration

DIRECTIONS = ("forward", "back")
_STEP = re.compile(r"(.*?)\s*(forward|back|both)?\s*", re.IGNORECASE | re.DOTALL)


def directions(name: str) -> tuple[str, ...]:
    if (found := find(name, (*DIRECTIONS, "both"))) is None:
        raise RailnetError(f"unknown direction {name!r}; {suggest(name, (*DIRECTIONS, 'both'))}")
    return DIRECTIONS if found == "both" else (found,)


@dataclass(frozen=True)
class ImpairmentChange:
    """A new impairment for one or both directions, from a set time."""

    time: int
    direction: str
    impairment: Impairment

    @classmethod
    def parse(cls, text: str) -> Self:
        when, colon, spec = text.partition(":")
        match = _STEP.fullmatch(shorten(when, 100))
        try:
            if not (colon and match and spec.strip()):
                raise ValueError("write it like '10s: outage' or '12s back: none'")
            time = Duration.parse(match[1])
        except ValueError as error:
            raise RailnetError(f"--at {shorten(text)!r}: {error}") from None
        return cls(time, (match[2] or "both").lower(), parse_impairment(spec))

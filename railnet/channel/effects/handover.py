from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.units import format_duration


@dataclass(frozen=True)
class Handover(Effect):
    """`handover every TIME for TIME`: the periodic gaps of a radio that changes cell."""

    KEYWORD = "handover"
    EXAMPLE = "handover every 10s for 300ms"

    period: int
    length: int

    @classmethod
    def read(cls, words: Words) -> Self:
        words.expect("every")
        period = words.duration()
        words.expect("for")
        length = words.duration()
        if length >= period:
            raise ValueError(
                f"a gap of {format_duration(length)} every {format_duration(period)} never ends;"
                " for a dead link write 'outage'"
            )
        return cls(period, length)

    def start(self, rng: Random) -> Step:
        period, length = self.period, self.length

        def step(transit: Transit) -> None:
            # Counted from the clock's zero, so that both directions fall silent together.
            into = transit.now % period
            if into < length and transit.now >= period:
                detail = f"{format_duration(into)} into a gap of {format_duration(length)}"
                transit.cut("handover", detail)

        return step

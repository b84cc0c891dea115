from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.words import Words
from railnet.text import shorten


@dataclass(frozen=True)
class Outage(Effect):
    """`outage`: the link is dead."""

    KEYWORD = "outage"
    EXAMPLE = "outage"

    @classmethod
    def read(cls, words: Words) -> Self:
        if words.at_number():
            raise ValueError(
                f"{shorten(words.peek())!r} is not needed, since an outage lasts until the spec"
                " changes; 'handover' makes gaps of a set length"
            )
        return cls()

    def start(self, rng: Random) -> Step:
        return lambda transit: transit.cut("outage", "the link is dead")

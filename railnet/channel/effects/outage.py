"""`outage`: the link is dead."""

from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.words import Words


@dataclass(frozen=True)
class Outage(Effect):
    KEYWORD = "outage"
    EXAMPLE = "outage"

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls()

    def start(self, rng: Random) -> Step:
        return lambda transit: transit.cut("outage", "the link is dead")

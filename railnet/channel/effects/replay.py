"""`replay PERCENT [CORRELATION] [age TIME]`: an old telegram arrives again."""

from bisect import bisect_right
from dataclasses import dataclass
from operator import itemgetter
from random import Random
from typing import Self

from railnet.channel.effect import Chance, Occasional, Step, below
from railnet.channel.transit import HISTORY, Transit
from railnet.channel.words import Words
from railnet.units import format_duration


@dataclass(frozen=True)
class ReplayEffect(Occasional):
    KEYWORD = "replay"
    EXAMPLE = "replay 1% age 2s"

    age: int | None

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls(Chance.read(words), words.duration() if words.accept("age") else None)

    def start(self, rng: Random) -> Step:
        occasionally = super().start(rng)
        if self.age is None:
            return occasionally
        spacing = self.age // (HISTORY // 2)

        def step(transit: Transit) -> None:
            # Thinned to this, the history reaches twice the age back however busy the link is.
            transit.history_spacing = spacing
            occasionally(transit)

        return step

    def strike(self, transit: Transit, rng: Random) -> None:
        history = transit.history
        if self.age is None:
            index = below(len(history), rng)
        else:
            index = bisect_right(history, transit.now - self.age, key=itemgetter(0)) - 1
        if 0 <= index < len(history) and not transit.dead:
            sent, payload = history[index]
            age = format_duration(transit.now - sent)
            transit.forge("replayed", payload, f"replay of a telegram {age} old")

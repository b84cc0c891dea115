from bisect import bisect_right
from dataclasses import dataclass
from operator import itemgetter
from random import Random
from typing import Self

from railnet.channel.effect import Chance, RandomEffect, Step, below
from railnet.channel.transit import HISTORY, Transit
from railnet.channel.words import Words
from railnet.units import format_duration


@dataclass(frozen=True)
class ReplayEffect(RandomEffect):
    """`replay PERCENT [CORRELATION] [age TIME]`: an old telegram arrives again."""

    KEYWORD = "replay"
    EXAMPLE = "replay 1% age 2s"

    age: int | None

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls(Chance.read(words), words.duration() if words.accept("age") else None)

    def start(self, rng: Random) -> Step:
        random_step = super().start(rng)
        if self.age is None:
            return random_step
        spacing = self.age // (HISTORY // 2)

        def step(transit: Transit) -> None:
            # With this spacing the history covers twice the age, however busy the link is.
            transit.history_spacing = spacing
            random_step(transit)

        return step

    def apply(self, transit: Transit, rng: Random) -> None:
        history = transit.history
        if self.age is None:
            index = below(len(history), rng)
        else:
            index = bisect_right(history, transit.now - self.age, key=itemgetter(0)) - 1
        if 0 <= index < len(history) and not transit.dead:
            sent, payload = history[index]
            age = format_duration(transit.now - sent)
            transit.forge("replayed", payload, f"replay of a telegram {age} old")

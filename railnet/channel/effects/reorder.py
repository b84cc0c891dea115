from collections import deque
from dataclasses import dataclass
from heapq import nlargest
from random import Random
from typing import Self

from railnet.channel.effect import Chance, Effect, Step, draws
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.units import MILLISECOND, NEVER, format_duration

_INTERVALS_KEPT = 32
_SHORTEST_HOLD = MILLISECOND


@dataclass(frozen=True)
class Reorder(Effect):
    """`reorder PERCENT [CORRELATION] [gap COUNT]`: a telegram is held until the next has passed."""

    KEYWORD = "reorder"
    EXAMPLE = "reorder 2%"

    chance: Chance
    gap: int

    @classmethod
    def read(cls, words: Words) -> Self:
        chance = Chance.read(words)
        gap = words.whole("a number of telegrams", 1, 1_000_000) if words.accept("gap") else 1
        return cls(chance, gap)

    def start(self, rng: Random) -> Step:
        draw, probability = draws(rng, self.chance.correlation), self.chance.probability
        if self.gap == 1:
            # The telegram after a held one has to pass it, so raise the chance for the others.
            probability /= max(1 - probability, 0.5)
        rest = max(self.gap - 1, 1)
        to_pass = self.gap - 1
        intervals: deque[int] = deque(maxlen=_INTERVALS_KEPT)

        def step(transit: Transit) -> None:
            nonlocal to_pass
            measurable = not transit.dropped and transit.latest != -NEVER
            if measurable:
                intervals.append(transit.time - transit.latest)
            if to_pass:
                to_pass -= 1
            elif draw() < probability:
                to_pass = rest
                if measurable and not transit.overtakes:
                    transit.hold = _hold(intervals)
                    transit.decide("reordered", f"held back {format_duration(transit.hold)}")

        return step


def _hold(intervals: deque[int]) -> int:
    """How long to hold a telegram so that the next one passes it, estimated from past intervals.

    The second longest spans the cycle of a link that sends in bursts, and ignores a lone pause.
    """
    return max(nlargest(2, intervals)[-1] * 3 // 2, _SHORTEST_HOLD)

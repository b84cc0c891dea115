from dataclasses import dataclass
from heapq import heappop
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Words


@dataclass(frozen=True)
class QueueLimit(Effect):
    """`limit COUNT`: how many telegrams the link holds, waiting or on their way."""

    KEYWORD = "limit"
    EXAMPLE = "limit 100"

    telegrams: int

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls(words.whole("a number of telegrams", 1, 1_000_000))

    def start(self, rng: Random) -> Step:
        def step(transit: Transit) -> None:
            queue = transit.queue
            while queue and queue[0] <= transit.now:
                heappop(queue)
            if len(queue) >= self.telegrams:
                transit.drop("overflow", f"the queue is at its limit of {self.telegrams}")

        return step


DEFAULT_LIMIT = QueueLimit(1000)
"""As in netem. It applies with `rate`, whose queue could otherwise grow without limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step, draws
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.errors import suggest
from railnet.text import shorten
from railnet.units import format_duration

_FURTHEST = 4.0
"""Tails end this many standard deviations out, as netem's tables do."""


def _normal(quantile: float) -> float:
    return max(-_FURTHEST, min(_inverse_normal()(quantile or 0.5), _FURTHEST))


@cache
def _inverse_normal() -> Callable[[float], float]:
    from statistics import NormalDist

    return NormalDist().inv_cdf


def _pareto(quantile: float) -> float:
    # Shape 3, whose mean is 3/2. netem's table divides by its variance, 3/4.
    return min((math.pow(1 - quantile, -1 / 3) - 1.5) / 0.75, _FURTHEST)


# Each turns a uniform draw into a multiple of the jitter.
_DISTRIBUTIONS: dict[str, Callable[[float], float]] = {
    "uniform": lambda quantile: 2 * quantile - 1,
    "normal": _normal,
    "pareto": _pareto,
    "paretonormal": lambda quantile: 0.25 * _normal(quantile) + 0.75 * _pareto(quantile),
}


@dataclass(frozen=True)
class Delay(Effect):
    """`delay TIME [JITTER [CORRELATION]] [distribution NAME] [unordered]`: latency and jitter."""

    KEYWORD = "delay"
    EXAMPLE = "delay 20ms 5ms"

    mean: int
    jitter: int
    correlation: float
    distribution: str
    unordered: bool

    @classmethod
    def read(cls, words: Words) -> Self:
        mean = words.duration()
        jitter = words.duration(default=None if words.accept("jitter") else 0)
        correlation = words.percent(default=0.0)
        unordered = words.accept("unordered")
        shape = "uniform"
        if words.accept("distribution"):
            shape = words.take("the name of a distribution")
            if shape not in _DISTRIBUTIONS:
                hint = suggest(shape, _DISTRIBUTIONS)
                raise ValueError(f"unknown distribution {shorten(shape)!r}; {hint}")
            if not jitter:
                raise ValueError("'distribution' needs a jitter to shape")
        return cls(mean, jitter, correlation, shape, unordered or words.accept("unordered"))

    def start(self, rng: Random) -> Step:
        mean, jitter, unordered = self.mean, self.jitter, self.unordered
        draw, shape = draws(rng, self.correlation), _DISTRIBUTIONS[self.distribution]

        def step(transit: Transit) -> None:
            delay = mean + int(jitter * shape(draw())) if jitter else mean
            if delay > 0:
                transit.time += delay
            if unordered and transit.time < transit.latest and not transit.dropped:
                transit.overtakes = True
                lead = format_duration(transit.latest - transit.time)
                transit.decide("reordered", f"{lead} ahead of an earlier telegram")

        return step

"""`loss [random] PERCENT [CORRELATION]` and `loss gemodel p [r [1-h [1-k]]]`."""

from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Chance, Effect, Occasional, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.errors import suggest
from railnet.text import shorten


class Loss(Effect):
    KEYWORD = "loss"
    EXAMPLE = "loss 1%"

    @classmethod
    def read(cls, words: Words) -> "Loss":
        if words.accept("gemodel"):
            return GilbertElliott.read(words)
        if words.accept("state"):
            raise ValueError("netem's four-state model 'state' is not supported; use 'gemodel'")
        if not words.accept("random") and (word := words.peek()).isalpha():
            hint = suggest(word, ["random", "gemodel"])
            raise ValueError(f"{shorten(word)!r} is neither a percentage nor a loss model; {hint}")
        return RandomLoss(Chance.read(words))


@dataclass(frozen=True)
class RandomLoss(Occasional, Loss):
    def strike(self, transit: Transit, rng: Random) -> None:
        transit.drop("lost", "at random")


@dataclass(frozen=True)
class GilbertElliott(Loss):
    """A link that is either good or bad, and may change state after each telegram."""

    to_bad: float
    to_good: float
    loss_when_bad: float
    loss_when_good: float

    @classmethod
    def read(cls, words: Words) -> Self:
        def parameter(label: str, default: float | None) -> float:
            # `tc qdisc show` prints the labels.
            return words.percent(None if words.accept(label) else default)

        to_bad = parameter("p", None)
        return cls(to_bad, parameter("r", 1 - to_bad), parameter("1-h", 1), parameter("1-k", 0))

    def start(self, rng: Random) -> Step:
        draw = rng.random
        bad = False

        def step(transit: Transit) -> None:
            nonlocal bad
            if draw() < (self.loss_when_bad if bad else self.loss_when_good):
                transit.drop("lost", "in the bad state" if bad else "in the good state")
            if draw() < (self.to_good if bad else self.to_bad):
                bad = not bad

        return step

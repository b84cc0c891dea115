from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Chance, Effect, RandomEffect, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.errors import suggest
from railnet.text import shorten


class Loss(Effect):
    """`loss ...`: the base of the two loss models, which chooses one of them from the spec."""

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
class RandomLoss(RandomEffect, Loss):
    """`loss [random] PERCENT [CORRELATION]`: drops telegrams at random."""

    def apply(self, transit: Transit, rng: Random) -> None:
        transit.drop("lost", "at random")


@dataclass(frozen=True)
class GilbertElliott(Loss):
    """`loss gemodel p [r [1-h [1-k]]]`: loss in bursts, from a good and a bad link state."""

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

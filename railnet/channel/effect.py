"""The interface of one impairment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import ClassVar, Self

from railnet.channel.transit import Transit
from railnet.channel.words import Words

Step = Callable[[Transit], None]


class Effect(ABC):
    """The settings of one impairment, as a frozen dataclass."""

    KEYWORD: ClassVar[str]
    EXAMPLE: ClassVar[str]

    @classmethod
    @abstractmethod
    def read(cls, words: Words) -> Self:
        """Take the words that follow the keyword; ValueError says what is wrong with them."""

    @abstractmethod
    def start(self, rng: Random) -> Step:
        """Make the step that is run on every telegram.

        A step makes the same draws from `rng` even for a dropped telegram, so that one
        impairment does not change which telegrams another hits.
        """


@dataclass(frozen=True)
class Chance:
    """The probability of an impairment, written `PERCENT [CORRELATION]`."""

    probability: float
    correlation: float = 0.0

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls(words.percent(), words.percent(default=0.0))


@dataclass(frozen=True)
class RandomEffect(Effect):
    """An impairment that applies to a random share of the telegrams."""

    chance: Chance

    @classmethod
    def read(cls, words: Words) -> Self:
        return cls(Chance.read(words))

    def start(self, rng: Random) -> Step:
        draw, probability = draws(rng, self.chance.correlation), self.chance.probability
        # `apply` has its own random stream, so its draws do not change which telegrams are hit.
        details = Random(rng.getrandbits(64))
        apply = self.apply

        def step(transit: Transit) -> None:
            if draw() < probability:
                apply(transit, details)

        return step

    @abstractmethod
    def apply(self, transit: Transit, rng: Random) -> None: ...


def draws(rng: Random, correlation: float) -> Callable[[], float]:
    """Uniform draws from [0, 1), each of which repeats the last with chance `correlation`.

    netem averages successive draws instead, which makes extreme values rare: its `loss 1% 25%`
    loses far less than 1%.
    """
    if not correlation:
        return rng.random
    last = rng.random()

    def draw() -> float:
        nonlocal last
        if rng.random() >= correlation:
            last = rng.random()
        return last

    return draw


def below(limit: int, rng: Random) -> int:
    """Like `randrange`, from the one method whose sequence Python promises not to change."""
    return int(rng.random() * limit)

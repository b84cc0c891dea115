from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Chance, RandomEffect, below
from railnet.channel.transit import Transit
from railnet.channel.words import Words


@dataclass(frozen=True)
class Burst(RandomEffect):
    """`burst PERCENT [CORRELATION] BITS`: flips the first and last bit, and others at random."""

    KEYWORD = "burst"
    EXAMPLE = "burst 1% 16"

    bits: int

    @classmethod
    def read(cls, words: Words) -> Self:
        chance = Chance(words.percent(), words.percent() if words.peek().endswith("%") else 0)
        return cls(chance, words.whole("a number of bits", 1, 65536, unit="bits?"))

    def apply(self, transit: Transit, rng: Random) -> None:
        width = len(transit.sent) * 8
        if length := min(self.bits, width):
            noise = rng.getrandbits(length) | 1 | 1 << (length - 1)
            transit.flip(noise << below(width - length + 1, rng))

import math
from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Words
from railnet.text import shorten
from railnet.units import NEVER


@dataclass(frozen=True)
class BitErrorRate(Effect):
    """`ber RATIO`: each bit is wrong with the same small chance."""

    KEYWORD = "ber"
    EXAMPLE = "ber 1e-5"

    ratio: float

    @classmethod
    def read(cls, words: Words) -> Self:
        if words.peek().endswith("%"):
            return cls(words.percent())
        word = words.take("a bit-error rate")
        try:
            ratio = float(word)
        except ValueError:
            ratio = math.nan
        if not 0 <= ratio <= 1:
            raise ValueError(f"{shorten(word)!r} is not a bit-error rate from 0 to 1")
        return cls(ratio)

    def start(self, rng: Random) -> Step:
        # Drawing the distance to the next error costs one draw an error, not one a bit.
        ahead = self._good_bits(rng)

        def step(transit: Transit) -> None:
            nonlocal ahead
            width = len(transit.sent) * 8
            if ahead < width:
                mask = bytearray(len(transit.sent))
                while ahead < width:
                    mask[ahead >> 3] |= 0x80 >> (ahead & 7)
                    ahead += 1 + self._good_bits(rng)
                transit.flip(int.from_bytes(mask))
            ahead -= width

        return step

    def _good_bits(self, rng: Random) -> int:
        if self.ratio in (0, 1):
            return 0 if self.ratio else NEVER
        return int(min(math.log(1 - rng.random()) / math.log1p(-self.ratio), NEVER))

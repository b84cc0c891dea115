from random import Random

from railnet.channel.effect import RandomEffect, below
from railnet.channel.transit import Transit


class Corrupt(RandomEffect):
    """`corrupt PERCENT [CORRELATION]`: flips one bit."""

    KEYWORD = "corrupt"
    EXAMPLE = "corrupt 0.1%"

    def apply(self, transit: Transit, rng: Random) -> None:
        if transit.sent:
            transit.flip(1 << below(len(transit.sent) * 8, rng))

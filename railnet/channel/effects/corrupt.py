"""`corrupt PERCENT [CORRELATION]`: one wrong bit."""

from random import Random

from railnet.channel.effect import Occasional, below
from railnet.channel.transit import Transit


class Corrupt(Occasional):
    KEYWORD = "corrupt"
    EXAMPLE = "corrupt 0.1%"

    def strike(self, transit: Transit, rng: Random) -> None:
        if transit.sent:
            transit.flip(1 << below(len(transit.sent) * 8, rng))

from random import Random

from railnet.channel.effect import RandomEffect
from railnet.channel.transit import Transit


class Duplicate(RandomEffect):
    """`duplicate PERCENT [CORRELATION]`: the telegram arrives twice."""

    KEYWORD = "duplicate"
    EXAMPLE = "duplicate 0.1%"

    def apply(self, transit: Transit, rng: Random) -> None:
        if not transit.dropped:
            transit.doubled = True
            transit.decide("duplicated", "delivered twice")

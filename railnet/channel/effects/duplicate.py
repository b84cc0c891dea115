"""`duplicate PERCENT [CORRELATION]`: the telegram arrives twice."""

from random import Random

from railnet.channel.effect import Occasional
from railnet.channel.transit import Transit


class Duplicate(Occasional):
    KEYWORD = "duplicate"
    EXAMPLE = "duplicate 0.1%"

    def strike(self, transit: Transit, rng: Random) -> None:
        if not transit.dropped:
            transit.doubled = True
            transit.decide("duplicated", "delivered twice")

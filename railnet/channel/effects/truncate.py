from random import Random

from railnet.channel.effect import RandomEffect, below
from railnet.channel.transit import Transit


class Truncate(RandomEffect):
    """`truncate PERCENT [CORRELATION]`: the end of the telegram is cut off."""

    KEYWORD = "truncate"
    EXAMPLE = "truncate 1%"

    def apply(self, transit: Transit, rng: Random) -> None:
        size = len(transit.payload)
        kept = min(1 + below(size - 1, rng), size - 1)
        if size and not transit.dropped:
            transit.payload = transit.payload[:kept]
            transit.decide("truncated", f"{kept} of {size} bytes left")

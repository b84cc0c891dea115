"""`insert PERCENT` and `masquerade PERCENT`: a false telegram follows the real one."""

from random import Random

from railnet.channel.effect import Occasional
from railnet.channel.transit import Transit


class Insert(Occasional):
    KEYWORD = "insert"
    EXAMPLE = "insert 1%"

    def strike(self, transit: Transit, rng: Random) -> None:
        forged = transit.forger.insert(transit.sent, rng)
        if not transit.dead:
            transit.forge("inserted", forged, "insertion by a stranger")


class Masquerade(Occasional):
    KEYWORD = "masquerade"
    EXAMPLE = "masquerade 1%"

    def strike(self, transit: Transit, rng: Random) -> None:
        forged = transit.forger.masquerade(transit.sent, rng)
        if not transit.dead:
            transit.forge("masqueraded", forged, "masquerade as the sender")

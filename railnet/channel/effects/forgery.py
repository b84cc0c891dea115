from random import Random

from railnet.channel.effect import RandomEffect
from railnet.channel.transit import Transit


class Insert(RandomEffect):
    """`insert PERCENT`: a forged telegram from an unknown sender follows the real one."""

    KEYWORD = "insert"
    EXAMPLE = "insert 1%"

    def apply(self, transit: Transit, rng: Random) -> None:
        forged = transit.forger.insert(transit.sent, rng)
        if not transit.dead:
            transit.forge("inserted", forged, "insertion by a stranger")


class Masquerade(RandomEffect):
    """`masquerade PERCENT`: a forged telegram with the sender's address follows the real one."""

    KEYWORD = "masquerade"
    EXAMPLE = "masquerade 1%"

    def apply(self, transit: Transit, rng: Random) -> None:
        forged = transit.forger.masquerade(transit.sent, rng)
        if not transit.dead:
            transit.forge("masqueraded", forged, "masquerade as the sender")

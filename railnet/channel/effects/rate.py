import math
import re
from dataclasses import dataclass
from random import Random
from typing import Self

from railnet.channel.effect import Effect, Step
from railnet.channel.transit import Transit
from railnet.channel.words import Rate, Words
from railnet.text import shorten
from railnet.units import SECOND

_MAX_BYTES = 65535


@dataclass(frozen=True)
class RateLimit(Effect):
    """`rate RATE [OVERHEAD [CELL-SIZE [CELL-OVERHEAD]]]`: telegrams queue for a slow line."""

    KEYWORD = "rate"
    EXAMPLE = "rate 9600bit"

    bits_per_second: float
    overhead: int
    cell_size: int
    cell_overhead: int

    @classmethod
    def read(cls, words: Words) -> Self:
        word = words.take("a rate")
        if word.endswith("bps"):
            raise ValueError(
                f"{shorten(word)!r} is bytes a second to tc and bits a second to most people;"
                " give it in bit, kbit or mbit"
            )
        rate = float(Rate.parse(re.sub(r"bits?(/s)?$", "bit", word)))
        if rate < 1:
            raise ValueError(f"{shorten(word)!r} is below 1bit; for a dead link write 'outage'")

        def size(label: str, what: str, least: int) -> int:
            # `tc qdisc show` prints the labels.
            default = None if words.accept(label) else 0
            return words.whole(f"{what} in bytes", least, _MAX_BYTES, default)

        return cls(
            rate,
            size("packetoverhead", "an overhead", -_MAX_BYTES),
            size("cellsize", "a cell size", 0),
            size("celloverhead", "a cell overhead", -_MAX_BYTES),
        )

    def start(self, rng: Random) -> Step:
        def step(transit: Transit) -> None:
            if not transit.dropped:
                sending = round(self._bits(len(transit.payload)) * SECOND / self.bits_per_second)
                transit.time = transit.line_free = max(transit.now, transit.line_free) + sending

        return step

    def _bits(self, size: int) -> int:
        size = max(size + self.overhead, 0)
        if self.cell_size:
            size = math.ceil(size / self.cell_size) * max(self.cell_size + self.cell_overhead, 0)
        return size * 8

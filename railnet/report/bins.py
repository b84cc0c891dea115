"""Counts and delays over time, in bins that widen as the capture goes on."""

from math import inf
from typing import Any

from msgspec import Struct

from railnet.units import MILLISECOND, SECOND

MAX_BINS = 400
FINEST = SECOND // 512
"""A power of two, so that wider bins are whole seconds."""


class Bin(Struct, gc=False):
    """The telegram counts and delays of one interval."""

    arrived: int = 0
    lost: int = 0
    damaged: int = 0
    timed: int = 0
    total_delay: float = 0
    least: float = inf
    most: float = -inf

    def add_delay(self, delay: float) -> None:
        self.timed += 1
        self.total_delay += delay
        if delay < self.least:
            self.least = delay
        if delay > self.most:
            self.most = delay

    def absorb(self, other: "Bin") -> None:
        self.arrived += other.arrived
        self.lost += other.lost
        self.damaged += other.damaged
        self.timed += other.timed
        self.total_delay += other.total_delay
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)


def width_for(end: int) -> int:
    width = FINEST
    while end >= width * MAX_BINS:
        width *= 2
    return width


class Bins:
    """A time series of at most `MAX_BINS` bins."""

    def __init__(self) -> None:
        self.width = FINEST
        self._bins: dict[int, Bin] = {}

    def at(self, time: int) -> Bin:
        """`time` is not negative."""
        if (found := self._bins.get(time // self.width)) is None:
            self._widen(width_for(time))
            found = self._bins.setdefault(time // self.width, Bin())
        return found

    def add_loss(self, count: int, start: int, end: int) -> None:
        """Spread lost telegrams evenly between two times. If negative, take the nearest back."""
        parts = min(count, MAX_BINS)
        for part in range(parts):
            share = count * (part + 1) // parts - count * part // parts
            self.at(start + (end - start) * (part + 1) // (parts + 1)).lost += share
        if count < 0:
            middle = (start + end) // 2 // self.width
            for index in sorted(self._bins, key=lambda index: abs(index - middle)):
                taken = min(self._bins[index].lost, -count)
                self._bins[index].lost -= taken
                count += taken

    def absorb(self, other: "Bins") -> None:
        self._widen(other.width)
        for index, each in other._bins.items():
            self.at(index * other.width).absorb(each)

    def total(self) -> Bin:
        total = Bin()
        for each in self._bins.values():
            total.absorb(each)
        return total

    def rows(self, width: int, zero: float) -> list[list[Any]]:
        """Index, arrived, lost, damaged; then the least, mean and most ms of delay above `zero`."""
        self._widen(width)
        rows: list[list[Any]] = []
        for index, each in sorted(self._bins.items()):
            delays = (each.least, each.total_delay / each.timed, each.most) if each.timed else ()
            counts = [index, each.arrived, each.lost, each.damaged]
            rows.append([*counts, *(milliseconds(delay - zero) for delay in delays)])
        return rows

    def _widen(self, width: int) -> None:
        if width <= self.width:
            return
        narrow, self._bins = self._bins, {}
        for index, each in narrow.items():
            self._bins.setdefault(index * self.width // width, Bin()).absorb(each)
        self.width = width


def milliseconds(nanoseconds: float) -> float:
    return float(f"{round(nanoseconds / MILLISECOND, 3):.4g}")

"""Waits for an exact time, and measures how late that was."""

import asyncio
import time
from collections import Counter

from railnet.units import MICROSECOND, SECOND

_LOOP_MARGIN = 2500 * MICROSECOND
"""The event loop's timers round up to a millisecond, and with epoll sometimes twice."""
_SPIN = 300 * MICROSECOND


async def approach(moment: int) -> None:
    """Let the event loop run until just before this reading of `perf_counter_ns`."""
    if (wait := moment - time.perf_counter_ns() - _LOOP_MARGIN) > 0:
        await asyncio.sleep(wait / SECOND)


def meet(moment: int) -> None:
    """Block for the rest: sleep, and then spin, since waking takes a varying time."""
    if (wait := moment - time.perf_counter_ns() - _SPIN) > 0:
        time.sleep(wait / SECOND)
    while time.perf_counter_ns() < moment:
        pass


class Lateness:
    """A histogram of send delays, rounded to two figures so that it stays small."""

    def __init__(self) -> None:
        self.worst = 0
        self._counts: Counter[int] = Counter()

    def add(self, late: int) -> None:
        self.worst = max(self.worst, late)
        self._counts[round(late, 2 - len(str(late)))] += 1

    def quantile(self, share: float) -> int:
        rest = share * self._counts.total()
        for late, count in sorted(self._counts.items()):
            if (rest := rest - count) <= 0:
                return min(late, self.worst)
        return 0

"""Holds telegrams until they are due."""

import asyncio
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from time import perf_counter_ns

from railnet.units import SECOND

MAX_HELD = 100_000
MAX_BYTES = 64 << 20

Deliver = Callable[[bytes, str], None]


class DelayLine:
    """Delivers telegrams when due. Unlike asyncio's timers, it keeps the order of equal times."""

    def __init__(self) -> None:
        self.origin = perf_counter_ns()
        """Times count from this reading of `perf_counter_ns`."""
        self.held: list[tuple[int, int, Deliver, bytes, str]] = []
        self._bytes = 0
        self._order = count()
        self._timer: asyncio.TimerHandle | None = None

    def now(self) -> int:
        return perf_counter_ns() - self.origin

    def put(self, time: int, deliver: Deliver, payload: bytes, note: str) -> bool:
        """Hold a telegram until `time`. Returns False, and drops it, if the line is full."""
        if len(self.held) >= MAX_HELD or self._bytes > MAX_BYTES:
            return False
        entry = time, next(self._order), deliver, payload, note
        heappush(self.held, entry)
        self._bytes += len(payload)
        if self.held[0] is entry or self.held[0][0] <= self.now():
            self._release()
        return True

    def _release(self) -> None:
        held, now = self.held, self.now()
        while held and held[0][0] <= now:
            _, _, deliver, payload, note = heappop(held)
            self._bytes -= len(payload)
            deliver(payload, note)
        self.stop()
        if held:
            wait = (held[0][0] - self.now()) / SECOND
            self._timer = asyncio.get_running_loop().call_later(wait, self._release)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

"""Start an event loop that the transports can use, and stop it in good order."""

import asyncio
import sys
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from railnet.interrupts import on_interrupt

_Result = TypeVar("_Result")


class PreciseLoop(asyncio.SelectorEventLoop):
    """An event loop that watches sockets and keeps time to the millisecond, on Windows too.

    There the default loop cannot watch sockets, and its clock and waits move in steps of 15.6 ms.
    """

    def __init__(self) -> None:
        super().__init__()
        # Timers that are due within this are run early.
        self._clock_resolution = time.get_clock_info("perf_counter").resolution
        if sys.platform == "win32":
            import ctypes

            with suppress(AttributeError, OSError):
                ctypes.windll.winmm.timeBeginPeriod(1)  # Holds until the process ends.

    def time(self) -> float:
        return time.perf_counter()


def run(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    """`asyncio.run`, with a loop that suits the transports."""
    with asyncio.Runner(loop_factory=PreciseLoop) as runner:
        return runner.run(coroutine)


@contextmanager
def stop_on_signals() -> Iterator[asyncio.Event]:
    """An event that SIGINT and SIGTERM set, so that the caller can finish its files.

    Enter it inside a coroutine. Off the main thread, which gets no signals, it is a plain event.
    """
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    with on_interrupt(lambda: loop.call_soon_threadsafe(stop.set)):
        yield stop

"""Start an event loop that the transports can use, and stop it in good order."""

import asyncio
import sys
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from railnet.interrupts import on_interrupt

_Result = TypeVar("_Result")


def run(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    """`asyncio.run`, but on Windows with a selector loop: its default one cannot watch sockets."""
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(coroutine)


@contextmanager
def stop_on_signals() -> Iterator[asyncio.Event]:
    """An event that SIGINT and SIGTERM set, so that the caller can finish its files.

    Enter it inside a coroutine. Off the main thread, which gets no signals, it is a plain event.
    """
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    with on_interrupt(lambda: loop.call_soon_threadsafe(stop.set)):
        yield stop

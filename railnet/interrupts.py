"""Ctrl-C and SIGTERM, handled for the length of a block."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def on_interrupt(
    act: Callable[[], object], signals: Iterable[int] = (signal.SIGINT, signal.SIGTERM)
) -> Iterator[None]:
    """Call `act` on each signal inside the block. Outside the main thread it does nothing.

    Unlike an event loop's own signal handlers, these work on Windows and can be nested.
    """
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                before = signal.signal(number, lambda *_: act())
                handlers.callback(signal.signal, number, before or signal.SIG_DFL)
        yield

"""A progress bar on standard error, shown only on a terminal."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from railnet.interrupts import on_interrupt


@contextmanager
def progress_bar(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number done. Meanwhile SIGTERM acts like Ctrl-C."""
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with on_interrupt(_interrupt, [signal.SIGTERM]), bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Gives a function that tells whether Ctrl-C or SIGTERM has come. A second one interrupts."""
    requested = False

    def note() -> None:
        nonlocal requested
        if requested:
            _interrupt()
        requested = True

    with on_interrupt(note):
        yield lambda: requested


def _interrupt() -> None:
    raise KeyboardInterrupt

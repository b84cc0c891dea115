"""Protect the fuzzer from a target that runs in the same process."""

import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import TypeVar

from railnet.fuzz.faults import Fault, fault_of
from railnet.units import SECOND, format_duration

_Result = TypeVar("_Result")


class _Hung(BaseException):
    """Not an Exception, so that the target's own handlers let it pass."""


class Watchdog:
    """Turns exceptions and hangs into faults. Hangs need a signal, so a POSIX main thread."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.armed = (
            sys.platform != "win32" and threading.current_thread() is threading.main_thread()
        )
        self._in_call = False
        if self.armed:
            self._handler = signal.signal(signal.SIGALRM, self._on_alarm)
            self._timer = signal.setitimer(signal.ITIMER_REAL, 0)

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        if self._in_call:
            raise _Hung

    def call(
        self, work: Callable[[], _Result], on_fault: Callable[[Fault], None]
    ) -> _Result | None:
        try:
            if self.armed:
                signal.setitimer(signal.ITIMER_REAL, self._patience / SECOND)
            try:
                self._in_call = True
                return work()
            finally:
                self._in_call = False
        except _Hung:
            on_fault(Fault("hang", "", f"did not return within {format_duration(self._patience)}"))
        except (Exception, SystemExit) as error:
            on_fault(fault_of(error))
        return None

    def close(self) -> None:
        if self.armed:
            self.armed = False
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, *self._timer)

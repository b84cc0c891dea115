"""Which of its code a target has run: a program built by afl-cc, or a Python callable."""

import ctypes
import inspect
import sys
import sysconfig
from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

_MAP_SIZE = 1 << 21
_MARGIN = 1024
_RESCAN_EVERY = 1 << 14
_MAX_REMEMBERED = 50_000
_IPC_PRIVATE, _IPC_CREAT, _IPC_RMID = 0, 0o1000, 0
_BUCKETS = bytes(n and 1 << bisect((2, 3, 4, 8, 16, 32, 128), n) for n in range(256))
"""One bit for each range of counts, as in AFL."""


class CodeCoverage(ABC):
    """Says whether the last telegram ran a branch that no earlier one has run."""

    is_wanted = False
    """Set while somebody asks, as collecting may cost time."""
    is_present = True
    """False while there is no sign that the target is instrumented."""
    constants: list[int]
    """Numbers in the code that has run, which it may compare fields with."""

    @property
    @abstractmethod
    def branches(self) -> int:
        """How many have run so far."""

    @abstractmethod
    def take(self) -> bool:
        """Whether anything new has run since the last call."""


class AflCoverage(CodeCoverage):
    """Reads the counters that afl-cc's instrumentation keeps in System V shared memory."""

    def __init__(self) -> None:
        """Raises OSError where there is no such memory."""
        if sys.platform == "win32":
            raise OSError("no System V shared memory")
        libc = self._libc = ctypes.CDLL(None, use_errno=True)
        libc.shmat.restype = ctypes.c_void_p
        self._id = libc.shmget(_IPC_PRIVATE, ctypes.c_size_t(_MAP_SIZE), _IPC_CREAT | 0o600)
        self._address = libc.shmat(self._id, None, 0)
        # Linux lets programs attach after the removal, so nothing is left if we are killed.
        if sys.platform == "linux" or self._address == ctypes.c_void_p(-1).value:
            libc.shmctl(self._id, _IPC_RMID, None)
        if self._address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), "no shared memory")
        self.environment = {"__AFL_SHM_ID": str(self._id), "AFL_MAP_SIZE": str(_MAP_SIZE)}
        self.constants = []
        self._used = self._seen = self._takes = 0
        self._maps: set[int] = set()

    @property
    def is_present(self) -> bool:  # type: ignore[override]
        return self._used > 0 or ctypes.string_at(self._address, 1) != b"\0"  # Set at its start.

    @property
    def branches(self) -> int:
        self._rescan()
        now = int.from_bytes(ctypes.string_at(self._address, self._used), "little")
        return self._used - (self._seen | now).to_bytes(self._used, "little").count(0)

    def _rescan(self) -> None:
        """Branches are numbered from 0 up, so only the start of the map needs to be read."""
        if not self.is_present:
            return
        if end := len(ctypes.string_at(self._address, _MAP_SIZE).rstrip(b"\0")):
            self._used = max(self._used, min(end + _MARGIN, _MAP_SIZE))

    def take(self) -> bool:
        self._takes += 1
        if self._takes.bit_count() == 1 or not self._takes % _RESCAN_EVERY:
            self._rescan()
        if not self._used:
            return False
        counts = ctypes.string_at(self._address, self._used)
        ctypes.memset(self._address, 0, self._used)
        if (key := hash(counts)) in self._maps:
            return False
        if len(self._maps) < _MAX_REMEMBERED:
            self._maps.add(key)
        before = self._seen
        self._seen |= int.from_bytes(counts.translate(_BUCKETS), "little")
        return self._seen != before

    def close(self) -> None:
        self._libc.shmctl(self._id, _IPC_RMID, None)
        self._libc.shmdt(ctypes.c_void_p(self._address))
        self._used = 0


class PythonCoverage(CodeCoverage):
    """Traces the steps from line to line, in the receiver's own package and outside libraries."""

    def __init__(self, receiver: Callable[..., Any]) -> None:
        self.constants = []
        self._steps: set[tuple[int, int, int]] = set()
        self._counted = 0
        self._is_traced: dict[CodeType, bool] = {}
        paths = sysconfig.get_paths()
        self._libraries = (paths["stdlib"], paths["purelib"], str(Path(__file__).parents[1]), "<")
        function = (
            receiver
            if inspect.isroutine(receiver)
            else inspect.getattr_static(receiver, "__call__", None)
        )
        code = getattr(function, "__code__", None)
        self._home = str(Path(code.co_filename).parent) if code else "<none>"

    @property
    def branches(self) -> int:
        return len(self._steps)

    def take(self) -> bool:
        before, self._counted = self._counted, len(self._steps)
        return self._counted > before

    def call(self, receiver: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        if not self.is_wanted:
            return receiver(*arguments, **named)
        other = sys.gettrace()
        sys.settrace(self._enter)
        try:
            return receiver(*arguments, **named)
        finally:
            sys.settrace(other)

    def _enter(self, frame: FrameType, event: str, _: Any) -> Any:
        code = frame.f_code
        if (is_traced := self._is_traced.get(code)) is None:
            name = code.co_filename
            is_traced = name.startswith(self._home) or not name.startswith(self._libraries)
            self._is_traced[code] = is_traced
            if is_traced:
                self.constants += (each for each in code.co_consts if type(each) is int)
        if not is_traced:
            return None
        add, key, last = self._steps.add, id(code), 0

        def on_line(frame: FrameType, event: str, _: Any) -> Any:
            nonlocal last
            add((key, last, frame.f_lineno))
            last = frame.f_lineno
            return on_line

        return on_line

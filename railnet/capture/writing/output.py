"""A file that always ends with a complete record, even after Ctrl-C or a full disk."""

import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path

from railnet.errors import RailnetError

_BATCH, _LARGE = 512, 4096  # Records to a write, and the size of one that is written at once.


class RecordFile:
    """Gathers records and writes them in batches; "-" is standard output."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._is_stdout = path == "-"
        try:
            target = sys.stdout.fileno() if self._is_stdout else path
            self._file = FileIO(target, "w", closefd=not self._is_stdout)
        except OSError as error:
            raise RailnetError(f"cannot write {path}: {error.strerror}") from None
        self._can_rewind = not self._is_stdout and self._file.seekable()
        self._pending: list[bytes] = []
        self._size = 0
        self.records = 0
        self.closed = False

    def add(self, record: bytes) -> None:
        if self.closed:
            raise RailnetError(f"cannot write {self._path}: the capture is closed")
        self.records += 1
        self._pending.append(record)
        if len(self._pending) >= _BATCH or len(record) > _LARGE:
            self.flush()

    def flush(self) -> None:
        if not self._pending:
            return
        batch = memoryview(b"".join(self._pending))
        written = 0
        try:
            if self._can_rewind:
                # After Ctrl-C in mid-flush, the same batch goes to the same place again.
                self._file.seek(self._size)
            else:
                self._pending = []
            while written < len(batch):
                written += self._file.write(batch[written:])
        except OSError as error:
            self._abandon(written)
            if self._is_stdout and isinstance(error, BrokenPipeError):
                raise
            raise RailnetError(
                f"cannot write {self._path}: {error.strerror}; it ends at its last whole frame"
            ) from None
        self._size, self._pending = self._size + written, []

    def close(self) -> None:
        try:
            self.flush()
        except KeyboardInterrupt:
            self.flush()
            raise
        finally:
            self.closed = True
            self._file.close()

    def _abandon(self, written: int) -> None:
        """Cut off the record that was written in part, and take no more."""
        for record in self._pending:
            written -= len(record)
            if written >= 0:
                self._size += len(record)
            else:
                self.records -= 1
        self._pending = []
        self.closed = True
        with suppress(OSError), self._file:
            if self._can_rewind:
                self._file.truncate(self._size)

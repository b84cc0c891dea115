"""Files that are written whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from railnet.errors import RailnetError


def write_whole(path: Path, text: str) -> None:
    """If the disk fills, an earlier file of this name stays as it was."""
    data = text.encode(errors="backslashreplace")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # A pipe or a device must not be replaced.
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".railnet-{os.getpid()}.part")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise RailnetError(f"cannot write {path}: {error.strerror}") from None


def append_whole(file: BinaryIO, data: bytes) -> None:
    """Add to an unbuffered log. If that fails, as on a full disk, leave no part of the data."""
    size, rest = os.fstat(file.fileno()).st_size, memoryview(data)
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        with suppress(OSError):
            file.truncate(size)
        raise RailnetError(f"cannot write {file.name}: {error.strerror}") from None

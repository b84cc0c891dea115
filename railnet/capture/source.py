"""The bytes of a capture file, unpacked if it is compressed."""

import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError

_CHUNK = 1 << 18
_GZIP_MAGIC, _ZSTD_MAGIC, _PZSTD = b"\x1f\x8b", b"\x28\xb5", b"P*M\x18"  # How packed files start.
_MAX_EXPANSION = 250
_FREE_EXPANSION = 1 << 20
_MAX_ZEROS = 1 << 30
"""After this many zeros, the rest of a file is taken to be zero too."""
ZERO_RUN = bytes(16)
"""This many zeros at the end of a file are no part of its data."""


class _Compression(NamedTuple):
    name: str
    start: Callable[[], Any]
    """Makes the decompressor for one member of the file."""
    error: type[Exception]


def _zstd() -> _Compression:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return _Compression("zstd", zstd.ZstdDecompressor, zstd.ZstdError)


# The gzip module would wait for a full buffer, and lose what precedes a cut.
_GZIP = _Compression("gzip", lambda: zlib.decompressobj(wbits=31), zlib.error)


def is_live(stream: BinaryIO) -> bool:
    """Whether it is a pipe or a terminal."""
    try:
        return not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (OSError, AttributeError):
        return False


class ByteSource:
    """The bytes of a capture, unpacked if needed. It never reads ahead, so a pipe is read live."""

    def __init__(self, stream: BinaryIO, name: str, stats: CaptureStats) -> None:
        self.name = name
        self.live = is_live(stream)
        self._stats = stats
        self._is_in_tail = False
        self._chunks = self._read(stream)
        start = self.peek(2)
        is_pzstd = start.startswith(_PZSTD[:2]) and self.peek(4).startswith(_PZSTD)
        if start.startswith(_GZIP_MAGIC):
            self._chunks = self._unpack(self._chunks, _GZIP)
        elif start.startswith(_ZSTD_MAGIC) or is_pzstd:
            self._chunks = self._unpack(self._chunks, _zstd())

    def __iter__(self) -> Iterator[bytes]:
        return self._chunks

    def extend(self, start: bytes, size: int) -> bytes:
        """`start` and what follows it: at least `size` bytes, unless the input ends first."""
        parts, have = [start], len(start)
        while have < size and (chunk := next(self._chunks, b"")):
            parts.append(chunk)
            have += len(chunk)
        return b"".join(parts)

    def peek(self, size: int) -> bytes:
        if start := self.extend(b"", size):
            self._chunks = chain([start], self._chunks)
        return start

    def ends_in_zeros(self, start: bytes) -> bool:
        """Whether `start` and all the rest are zero, which is then warned of. It reads the rest."""
        self._is_in_tail, zeros = True, 0
        for chunk in chain([start], self._chunks):
            if chunk != bytes(len(chunk)):
                return False
            if (zeros := zeros + len(chunk)) > _MAX_ZEROS:
                raise RailnetError(
                    f"{self.name} goes on with more than the limit of {_MAX_ZEROS >> 20} MiB of "
                    "zero bytes; cut them off, after unpacking it if it is packed"
                )
        self._warn_of_zeros()
        return True

    def _warn_of_zeros(self) -> None:
        text = "the file ends in zero bytes, as after a power cut; it was read up to them"
        self._stats.warn("zeros", text, most=1)

    def _read(self, stream: BinaryIO) -> Iterator[bytes]:
        read = getattr(stream, "read1", stream.read)
        try:
            while chunk := read(_CHUNK):
                yield chunk
        except OSError as error:
            raise RailnetError(f"cannot read {self.name}: {error.strerror or error}") from None

    def _without_zero_tail(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """A decompressor would take the zeros for data, and make up bytes from them."""
        zeros = 0
        for chunk in chunks:
            is_run = chunk.endswith(ZERO_RUN) or (zeros and not any(chunk))
            if data := chunk.rstrip(b"\0") if is_run else chunk:
                yield from (bytes(min(left, _CHUNK)) for left in range(zeros, 0, -_CHUNK))
                yield data
                zeros = 0
            zeros += len(chunk) - len(data)
        if zeros:
            self._warn_of_zeros()
            self._has_zero_tail = True

    def _unpack(self, chunks: Iterator[bytes], compression: _Compression) -> Iterator[bytes]:
        member = compression.start()
        packed = unpacked = 0
        self._has_zero_tail = False
        for data in self._without_zero_tail(chunks):
            packed += len(data)
            is_full = False
            while data or is_full:
                if member.eof:
                    if not (data := data.lstrip(b"\0")):
                        break
                    member = compression.start()
                try:
                    plain = member.decompress(data, _CHUNK)
                except compression.error as error:
                    text = f"{self.name}: the {compression.name} data is damaged ({error})"
                    raise RailnetError(text) from None
                data = member.unused_data if member.eof else getattr(member, "unconsumed_tail", b"")
                is_full = len(plain) == _CHUNK
                unpacked += len(plain)
                limit = max(_FREE_EXPANSION, _MAX_EXPANSION * (packed - len(data)))
                if unpacked > limit and not self._is_in_tail:
                    raise RailnetError(
                        f"{self.name} expands past the limit of {_MAX_EXPANSION} times its size; "
                        "if it is a real capture, unpack it first"
                    )
                if plain:
                    yield plain
        if self._has_zero_tail and not member.eof:
            # The data's own last bytes may have been zeros. They were, if they complete it.
            with suppress(compression.error):
                plain = member.decompress(ZERO_RUN, _CHUNK)
                if plain and member.eof:
                    yield plain
        elif not member.eof:
            self._stats.warn("packed", f"the {compression.name} data is cut off")

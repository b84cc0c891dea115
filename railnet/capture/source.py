import zlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError

_CHUNK = 1 << 18
_GZIP = b"\x1f\x8b"
_MAX_EXPANSION = 250
_FREE_EXPANSION = 1 << 20


class ByteSource:
    """The bytes of a capture, unzipped if needed. It never reads ahead, so a pipe is read live."""

    def __init__(self, stream: BinaryIO, name: str, stats: CaptureStats) -> None:
        self.name = name
        self._stats = stats
        self._chunks = self._read(stream)
        if self.peek(2).startswith(_GZIP):
            self._chunks = self._unzip(self._chunks)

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

    def _read(self, stream: BinaryIO) -> Iterator[bytes]:
        read = getattr(stream, "read1", stream.read)
        try:
            while chunk := read(_CHUNK):
                yield chunk
        except OSError as error:
            raise RailnetError(f"cannot read {self.name}: {error.strerror or error}") from None

    def _unzip(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        # The gzip module would wait for a full buffer, and lose what precedes a cut.
        member = zlib.decompressobj(wbits=31)
        packed = unpacked = 0
        for data in chunks:
            packed += len(data)
            is_full = False
            while data or is_full:
                if member.eof:
                    if not (data := data.lstrip(b"\0")):
                        break
                    member = zlib.decompressobj(wbits=31)
                try:
                    plain = member.decompress(data, _CHUNK)
                except zlib.error as error:
                    raise RailnetError(f"{self.name}: the gzip data is damaged ({error})") from None
                data = member.unused_data if member.eof else member.unconsumed_tail
                is_full = len(plain) == _CHUNK
                unpacked += len(plain)
                if unpacked > max(_FREE_EXPANSION, _MAX_EXPANSION * (packed - len(data))):
                    raise RailnetError(
                        f"{self.name} expands past the limit of {_MAX_EXPANSION} times its size; "
                        "if it is a real capture, unzip it first"
                    )
                if plain:
                    yield plain
        if not member.eof:
            self._stats.warn("gzip", "the gzip data is cut off")

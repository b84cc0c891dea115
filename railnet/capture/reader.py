"""Open any capture and read its datagrams in the order of their frames."""

import os
import stat
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from string import hexdigits
from typing import BinaryIO, Literal, Self

from railnet.capture import pcap, pcapng
from railnet.capture.hexlog import HexLogReader
from railnet.capture.inputs import CaptureInput, CaptureSource
from railnet.capture.network import Dissector
from railnet.capture.records import Datagram, Frame
from railnet.capture.source import ByteSource
from railnet.capture.stats import CaptureStats
from railnet.capture.tcp import TcpReassembler
from railnet.errors import RailnetError

_ARCHIVES = {
    b"\x1f\x8b": "gzip twice",
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zX": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
}


def open_capture(
    source: CaptureSource, *, mqtt_version: Literal[3, 5] | None = None
) -> "CaptureReader":
    """Open pcap, pcapng or a hex log, gzipped or not; "-" is standard input.

    `mqtt_version` is used for MQTT connections whose start was not captured.
    """
    (source,) = CaptureInput.of(source).files
    if source == "-":
        return CaptureReader(sys.stdin.buffer, "standard input", False, mqtt_version)
    if not isinstance(source, str | Path):
        name = getattr(source, "name", None)
        shown = name if isinstance(name, str) else "the stream"
        return CaptureReader(source, shown, False, mqtt_version)
    try:
        stream = Path(source).open("rb")  # noqa: SIM115 - the reader closes it
    except OSError as error:
        raise RailnetError(f"cannot read {source}: {error.strerror}") from None
    try:
        return CaptureReader(stream, str(source), True, mqtt_version)
    except BaseException:
        stream.close()
        raise


def _frames_of(source: ByteSource, stats: CaptureStats) -> Iterable[Frame]:
    magic = source.peek(2)[:4]
    # A hex log's first line may be shorter than a magic number, so do not wait for more.
    if magic[:2].strip(hexdigits.encode()):
        magic = source.peek(4)[:4]
    if not magic:
        raise RailnetError(f"{source.name} is empty")
    if magic in pcap.MAGICS:
        return pcap.read_pcap(source, stats)
    if magic == pcapng.MAGIC:
        return pcapng.PcapngReader(source, stats)
    for start, archive in _ARCHIVES.items():
        if magic.startswith(start):
            raise RailnetError(f"{source.name} is packed with {archive}; unpack it first")
    return HexLogReader(source, stats)


def _is_live(stream: BinaryIO) -> bool:
    try:
        return not stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (OSError, AttributeError):
        return False


class CaptureReader:
    """Iterates once over the datagrams of a capture, in constant memory."""

    def __init__(
        self, stream: BinaryIO, name: str, owns_stream: bool, mqtt_version: int | None
    ) -> None:
        self._stream, self._owns_stream = stream, owns_stream
        self._stats = CaptureStats()
        self.name = name
        self.live = _is_live(stream)
        """True for a pipe or a terminal: the caller should then flush each line that it prints."""
        self.skipped: Counter[str] = self._stats.skipped
        """Frames that carried no datagram, by reason; complete at the end of the capture."""
        self.warnings: list[str] = self._stats.warnings
        self.unread = self._stats.unread
        """By cause, the skipped frames that may hold telegrams."""
        self.drops = self._stats.drops
        self.points = self._stats.points
        self._frames = iter(_frames_of(ByteSource(stream, name, self._stats), self._stats))
        self._datagrams = self._read(TcpReassembler(self._stats, mqtt_version))

    @property
    def frames(self) -> int:
        """All frames read so far."""
        return self._stats.frames

    def __iter__(self) -> Iterator[Datagram]:
        return self._datagrams

    def raw_frames(self) -> Iterator[Frame]:
        """The frames undissected, to be read instead of the datagrams."""
        return self._frames

    def close(self) -> None:
        if self._owns_stream:
            self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, connections: TcpReassembler) -> Iterator[Datagram]:
        dissector = Dissector(self._stats, connections)
        dissect, waiting = dissector.dissect, connections.waiting
        # While a segment waits behind a TCP gap, everything later waits with it.
        delayed: list[tuple[int, int, Datagram]] = []
        arrival = count()
        damage = None
        try:
            for frame in self._frames:
                found = dissect(frame)
                if not waiting:
                    yield from found
                    continue
                for datagram in (*found, *connections.expire(frame)):
                    heappush(delayed, (datagram.frame, next(arrival), datagram))
                while delayed and (not waiting or delayed[0][0] < waiting[0][0].number):
                    yield heappop(delayed)[2]
        except RailnetError as error:
            damage = error
        dissector.finish()
        for datagram in connections.finish():
            heappush(delayed, (datagram.frame, next(arrival), datagram))
        while delayed:
            yield heappop(delayed)[2]
        if damage:
            raise damage

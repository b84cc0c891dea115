"""Opens one capture file, and chooses the reader for its format."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from string import hexdigits

from railnet.capture.files import pcap, pcapng
from railnet.capture.files.raw_line import is_raw_log, read_raw_log
from railnet.capture.inputs import CaptureFile, name_of
from railnet.capture.records import Frame
from railnet.capture.source import ByteSource
from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError
from railnet.framing import NewFramer

_ARCHIVES = {
    b"\x1f\x8b": "gzip twice",
    b"PK\x03\x04": "zip",
    b"BZh": "bzip2",
    b"\xfd7zX": "xz",
    b"\x28\xb5\x2f\xfd": "zstd twice",
    b"\x04\x22\x4d\x18": "lz4",
}


class EmptyFileError(RailnetError):
    """The file has no bytes. Among several files, it is passed over."""


class FrameFile:
    """An open pcap, pcapng or log, and its frames."""

    def __init__(
        self,
        file: CaptureFile,
        stats: CaptureStats,
        *,
        date_order: str | None,
        is_telegram: Callable[[bytes], bool],
        new_framer: NewFramer | None = None,
    ) -> None:
        self.name, self.stats = name_of(file), stats
        self._owns_stream = isinstance(file, str | Path) and file != "-"
        if not isinstance(file, str | Path):
            self._stream = file
        elif file == "-":
            self._stream = sys.stdin.buffer
        else:
            try:
                self._stream = Path(file).open("rb")  # noqa: SIM115 - see `close`
            except OSError as error:
                raise RailnetError(f"cannot read {file}: {error.strerror}") from None
        try:
            source = ByteSource(self._stream, self.name, stats)
            self.live = source.live
            self.frames = iter(_frames_of(source, stats, date_order, is_telegram, new_framer))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._owns_stream:
            self._stream.close()


def _frames_of(
    source: ByteSource,
    stats: CaptureStats,
    date_order: str | None,
    is_telegram: Callable[[bytes], bool],
    new_framer: NewFramer | None,
) -> Iterable[Frame]:
    magic = source.peek(2)[:4]
    # A hex log's first line may be shorter than a magic number, so do not wait for more.
    if magic[:2].strip(hexdigits.encode()):
        magic = source.peek(4)[:4]
    if not magic:
        raise EmptyFileError(f"{source.name} is empty")
    if magic in pcap.MAGICS:
        return pcap.read_pcap(source, stats)
    if magic == pcapng.MAGIC:
        return pcapng.PcapngReader(source, stats)
    for start, archive in _ARCHIVES.items():
        if magic.startswith(start):
            raise RailnetError(f"{source.name} is packed with {archive}; unpack it first")
    if new_framer and is_raw_log(source, new_framer):
        return read_raw_log(source, new_framer(), stats)
    from railnet.capture.logs.frames import HexLogReader  # Its patterns take a while to compile.

    return HexLogReader(source, stats, date_order, is_telegram)

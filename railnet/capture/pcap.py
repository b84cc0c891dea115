"""Frames from classic pcap."""

from collections.abc import Iterator
from struct import Struct, unpack_from

from railnet.capture.records import MAX_FRAME, Frame
from railnet.capture.source import ByteSource
from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError
from railnet.units import SECOND

_HEADER = 24
MAGICS = {
    magic.to_bytes(4, order): (symbol, tick_ns)  # type: ignore[arg-type]
    for magic, tick_ns in ((0xA1B2C3D4, 1000), (0xA1B23C4D, 1))
    for order, symbol in (("little", "<"), ("big", ">"))
}


def warn_cut_off(stats: CaptureStats, left: int) -> None:
    stats.warn(
        "cut", f"the capture is cut off after {stats.frames} whole frames ({left} bytes left over)"
    )


def read_pcap(source: ByteSource, stats: CaptureStats) -> Iterator[Frame]:
    buffer = source.extend(b"", _HEADER)
    if len(buffer) < _HEADER:
        warn_cut_off(stats, len(buffer))
        return
    order, tick_ns = MAGICS[buffer[:4]]
    # The upper half describes the frame check sequence, which IP's length already leaves out.
    link_type = unpack_from(order + "I", buffer, 20)[0] & 0xFFFF
    unpack_record = Struct(order + "4I").unpack_from
    at, number = _HEADER, 0
    while True:
        size, have = 0, len(buffer)
        while (start := at + 16) <= have:
            seconds, ticks, size, length = unpack_record(buffer, at)
            if size > MAX_FRAME:
                raise RailnetError(
                    f"{source.name}: frame {number + 1} claims {size} bytes, over the limit of "
                    f"{MAX_FRAME}; the file is damaged"
                )
            if start + size > have:
                break
            at = start + size
            stats.frames = number = number + 1
            yield Frame(
                number, seconds * SECOND + ticks * tick_ns, link_type, buffer[start:at], length
            )
        else:
            size = 0
        buffer, at = source.extend(buffer[at:], 16 + size), 0
        if len(buffer) < 16 + size:
            break
    if buffer:
        warn_cut_off(stats, len(buffer))

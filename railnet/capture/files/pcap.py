"""Frames from classic pcap."""

from collections.abc import Iterator
from struct import Struct, unpack_from

from railnet.capture.records import BARE, MAX_FRAME, Frame
from railnet.capture.source import ZERO_RUN, ByteSource
from railnet.capture.stats import CapturePoint, CaptureStats
from railnet.errors import RailnetError
from railnet.units import SECOND

_HEADER, _RECORD = 24, 16  # The sizes of the file's header, and of each frame's.
NANOSECOND_MAGIC = 0xA1B23C4D
_LONGEST_PADDED = 64
MAGICS = {
    magic.to_bytes(4, order): (symbol, tick_ns)  # type: ignore[arg-type]
    for magic, tick_ns in ((0xA1B2C3D4, 1000), (NANOSECOND_MAGIC, 1))
    for order, symbol in (("little", "<"), ("big", ">"))
}


def warn_cut_off(stats: CaptureStats, left: int) -> None:
    text = f"the capture is cut off after {stats.frames} whole frames ({left} bytes left over)"
    stats.warn("cut", text)


def read_pcap(source: ByteSource, stats: CaptureStats) -> Iterator[Frame]:
    buffer = source.extend(b"", _HEADER)
    if len(buffer) < _HEADER:
        warn_cut_off(stats, len(buffer))
        return
    order, tick_ns = MAGICS[buffer[:4]]
    # The upper half describes the frame check sequence, which IP's length already leaves out.
    link_type = unpack_from(order + "I", buffer, 20)[0] & 0xFFFF
    unpack_record = Struct(order + "4I").unpack_from
    stats.points.append(CapturePoint("", tick_ns))
    at, number = _HEADER, 0
    while True:
        # Fast path. It leaves the frames that zeros follow, or that have not all come.
        have = len(buffer.rstrip(b"\0"))
        while (start := at + _RECORD) <= have:
            seconds, ticks, size, length = unpack_record(buffer, at)
            if not 0 < size <= MAX_FRAME or start + size > have:
                break
            at = start + size
            stats.frames = number = number + 1
            time_ns = seconds * SECOND + ticks * tick_ns
            yield Frame(number, time_ns, link_type, buffer[start:at], length)
        buffer = source.extend(buffer[at:], _RECORD)
        if len(buffer) < _RECORD:
            break
        seconds, ticks, size, length = unpack_record(buffer)
        if size > MAX_FRAME:
            raise RailnetError(
                f"{source.name}: frame {number + 1} claims {size} bytes, over the limit of "
                f"{MAX_FRAME}; the file is damaged"
            )
        at = _RECORD + size
        buffer = source.extend(buffer, at if source.live and size else at + len(ZERO_RUN))
        if len(buffer) < at:
            break
        data = buffer[_RECORD:at]
        is_last = buffer.startswith(ZERO_RUN, at) or not any(buffer)
        # A link type with no headers may have an empty frame at time 0.
        if is_last and not (link_type == BARE and buffer[at : at + 2 * _RECORD].strip(b"\0")):
            if not source.ends_in_zeros(buffer[at:]):
                raise RailnetError(
                    f"{source.name} is damaged after frame {number}: zero bytes, then more data"
                )
            if not (data := _before_zeros(data)):
                return
            buffer, at = b"", 0
        stats.frames = number = number + 1
        yield Frame(number, seconds * SECOND + ticks * tick_ns, link_type, data, length)
    if buffer:
        warn_cut_off(stats, len(buffer))


def _before_zeros(data: bytes) -> bytes:
    """What can be trusted of the last frame before a zero-filled tail, which may start in it."""
    if data.endswith(b"\0"):
        return data.rstrip(b"\0") if len(data) <= _LONGEST_PADDED else b""
    return data

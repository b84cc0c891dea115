"""Frames from pcapng."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from struct import Struct, unpack_from

from railnet.capture.files.pcap import warn_cut_off
from railnet.capture.records import END_OF_TIME, MAX_FRAME, Frame
from railnet.capture.source import ZERO_RUN, ByteSource
from railnet.capture.stats import CapturePoint, CaptureStats, RecorderDrop
from railnet.errors import RailnetError
from railnet.units import SECOND

MAGIC = b"\n\r\r\n"

SECTION, INTERFACE, _OLD_PACKET, SIMPLE_PACKET, _STATISTICS, PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
# The sizes of blocks with no data: a type and two lengths, and what a packet adds to those.
EMPTY_BLOCK, EMPTY_PACKET, _PACKET_DATA_AT = 12, 32, 28
_PADDED = EMPTY_PACKET + 3  # With the most padding. A block's size is a multiple of four.
_SMALLEST = {SECTION: 28, INTERFACE: 20, _OLD_PACKET: 32, SIMPLE_PACKET: 16, PACKET: 32}
# Journal entries and custom blocks are not frames, but Wireshark gives each a number.
_NUMBERED = (9, 0xBAD, 0x40000BAD)
COMMENT, _NAME, RESOLUTION, _OFFSET = 1, 2, 9, 14
_DROPPED_BEFORE, _DROPPED_BY_INTERFACE, _DROPPED_BY_SYSTEM = 4, 5, 7
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_MAX_BLOCK = 16 << 20
_MAX_INTERFACES = 4096


@dataclass(slots=True)
class _Interface:
    """What an interface description says, and the drops that the file has admitted for it."""

    link_type: int
    snap_length: int
    counted_to: int
    """The last frame before its latest statistics."""
    name: str = ""
    rate: int = 1_000_000
    """Ticks a second."""
    offset_ns: int = 0
    dropped: int = 0


class PcapngReader:
    """Reads the frames of a pcapng file. Each section has its own byte order and interfaces."""

    def __init__(self, source: ByteSource, stats: CaptureStats) -> None:
        self._source, self._stats = source, stats
        self._number = 0
        self._interfaces: list[_Interface] = []
        self._quick: dict[int, tuple[int, int, int]] = {}
        """For interfaces that the fast path can read: the link type, ns a tick and point."""
        self._points: dict[int, int] = {}
        """By interface, in order of first use. Later sections continue the same points."""
        self._set_order("<")

    def __iter__(self) -> Iterator[Frame]:
        buffer, at, stats, quick = b"", 0, self._stats, self._quick
        while True:
            # Fast path for a packet with no options. `_block` reads all other blocks.
            unpack_packet, unpack_word = self._unpack_packet, self._unpack_word
            try:
                while True:
                    kind, total, index, high, low, size, length = unpack_packet(buffer, at)
                    if kind != PACKET or total != (size + _PADDED) & ~3 or size > MAX_FRAME:
                        break
                    link_type, tick_ns, point = quick[index]
                    time_ns = (high * 2**32 + low) * tick_ns
                    end = at + total
                    if unpack_word(buffer, end - 4)[0] != total or not 0 < time_ns < END_OF_TIME:
                        break
                    start, at = at + _PACKET_DATA_AT, end
                    data = buffer[start : start + size]
                    stats.frames += 1
                    self._number = number = self._number + 1
                    yield Frame(number, time_ns, link_type, data, length, None, point)
            except (struct.error, KeyError):
                pass
            total = EMPTY_BLOCK
            if len(buffer) - at < total:
                buffer, at = self._source.extend(buffer[at:], total), 0
            if len(buffer) - at >= total:
                if self._is_zero_from(buffer, at + 4, "a block claims only 0 bytes"):
                    return
                total = self._size_of(buffer[at : at + EMPTY_BLOCK])
            if len(buffer) - at < total:
                buffer, at = self._source.extend(buffer[at:], total), 0
            if len(buffer) < total:
                break
            at += total
            if self._is_zero_from(buffer, at - 4, "a block's two lengths differ"):
                return
            if frame := self._block(buffer[at - total : at]):
                stats.frames += 1
                yield frame
        if buffer:
            warn_cut_off(stats, len(buffer))

    def _is_zero_from(self, buffer: bytes, length_at: int, damage: str) -> bool:
        """Whether a block's length lies in a zero-filled tail. Zeros that end again are damage."""
        if not buffer.startswith(bytes(4), length_at):
            return False
        rest = self._source.extend(buffer[length_at:], len(ZERO_RUN))
        if len(rest) < len(ZERO_RUN) or not self._source.ends_in_zeros(rest):
            raise self._damaged(damage)
        return True

    def _set_order(self, order: str) -> None:
        self._order = order
        self._unpack_packet = Struct(order + "7I").unpack_from
        self._unpack_word = Struct(order + "I").unpack_from

    def _damaged(self, how: str) -> RailnetError:
        return RailnetError(f"{self._source.name} is damaged after frame {self._number}: {how}")

    def _size_of(self, start: bytes) -> int:
        if start.startswith(MAGIC):
            if start[8:] not in _ORDERS:
                raise self._damaged("a section has no byte-order mark")
            self._set_order(_ORDERS[start[8:]])
        kind, size = unpack_from(self._order + "II", start)
        if size > _MAX_BLOCK:
            raise self._damaged(f"a block claims {size} bytes, over the limit of {_MAX_BLOCK}")
        if size < _SMALLEST.get(kind, EMPTY_BLOCK):
            raise self._damaged(f"a block claims only {size} bytes")
        return int(size)

    def _packet(self, block: bytes, layout: str) -> Frame:
        index, high, low, size, length = unpack_from(self._order + layout, block, 8)
        interface = self._interface(index)
        if size > (limit := min(MAX_FRAME, len(block) - EMPTY_PACKET)):
            raise self._damaged(f"a frame claims {size} bytes, over the limit of {limit}")
        self._number += 1
        time_ns = (high << 32 | low) * SECOND // interface.rate + interface.offset_ns
        if not 0 <= time_ns < END_OF_TIME:
            self._stats.warn("time", f"frame {self._number} has an impossible time stamp")
            time_ns = None
        comments = []
        for code, value in self._options(block[_PACKET_DATA_AT + size + -size % 4 : -4]):
            if code == COMMENT:
                comments.append(value)
            elif code == _DROPPED_BEFORE:
                self._note_drop(index, self._count(value), self._number - 1, self._number)
        comment = b"; ".join(comments).decode(errors="replace") or None
        data = block[_PACKET_DATA_AT : _PACKET_DATA_AT + size]
        link_type, point = interface.link_type, self._point(index)
        if not (interface.offset_ns or SECOND % interface.rate):
            self._quick[index] = link_type, SECOND // interface.rate, point
        return Frame(self._number, time_ns, link_type, data, length, comment, point)

    def _point(self, index: int) -> int:
        if index not in self._points:
            interface, self._points[index] = self._interfaces[index], len(self._points)
            self._stats.points.append(CapturePoint(interface.name, SECOND // interface.rate or 1))
        return self._points[index]

    def _statistics(self, block: bytes) -> None:
        """Its counts run from the start of the capture, and include those that frames gave."""
        (index,) = self._unpack_word(block, 8)
        if index < len(self._interfaces):
            interface, codes = self._interfaces[index], (_DROPPED_BY_INTERFACE, _DROPPED_BY_SYSTEM)
            total = sum(self._count(v) for code, v in self._options(block[20:-4]) if code in codes)
            new = total - interface.dropped
            self._note_drop(index, new, interface.counted_to, self._number + 1)
            interface.counted_to = self._number

    def _count(self, value: bytes) -> int:
        count = unpack_from(self._order + "Q", value)[0] if len(value) == 8 else 0
        return 0 if count >> 63 else int(count)  # All ones means that it is not known.

    def _note_drop(self, index: int, count: int, after: int, before: int) -> None:
        if count > 0:
            self._interfaces[index].dropped += count
            self._stats.note_drop(RecorderDrop(count, after, before, self._point(index)))

    def _interface(self, index: int) -> _Interface:
        if index >= len(self._interfaces):
            raise self._damaged(f"interface {index} is not described")
        return self._interfaces[index]

    def _block(self, block: bytes) -> Frame | None:
        if block[4:8] != block[-4:]:
            raise self._damaged("a block's two lengths differ")
        (kind,) = self._unpack_word(block)
        if kind == PACKET:
            return self._packet(block, "5I")
        if kind == _OLD_PACKET:
            return self._packet(block, "H2x4I")
        if kind == SIMPLE_PACKET:
            return self._simple_packet(block)
        if kind == SECTION:
            if (version := unpack_from(self._order + "H", block, 12)[0]) != 1:
                raise RailnetError(f"{self._source.name} is pcapng {version}; railnet reads 1")
            self._interfaces.clear()
            self._quick.clear()
        elif kind == _STATISTICS:
            self._statistics(block)
        elif kind == INTERFACE:
            self._describe_interface(block)
        elif kind in _NUMBERED:
            self._number += 1
        return None

    def _simple_packet(self, block: bytes) -> Frame:
        interface = self._interface(0)
        (length,) = unpack_from(self._order + "I", block, 8)
        self._number += 1
        data = block[12:-4][: min(length, interface.snap_length or length, MAX_FRAME)]
        return Frame(self._number, None, interface.link_type, data, length, None, self._point(0))

    def _describe_interface(self, block: bytes) -> None:
        if len(self._interfaces) >= _MAX_INTERFACES:
            raise self._damaged(f"a section is over the limit of {_MAX_INTERFACES} interfaces")
        link_type, snap_length = unpack_from(self._order + "H2xI", block, 8)
        interface = _Interface(link_type, snap_length, self._number)
        for code, value in self._options(block[16:-4]):
            if code == RESOLUTION and value:
                interface.rate = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _OFFSET and len(value) == 8:
                interface.offset_ns = unpack_from(self._order + "q", value)[0] * SECOND
            elif code == _NAME:
                interface.name = value[:80].decode(errors="replace").rstrip("\0")
        self._interfaces.append(interface)

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + 4 <= len(data):
            code, size = unpack_from(self._order + "HH", data, at)
            if code == 0:
                return
            yield code, data[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4

import struct
from collections.abc import Iterator
from struct import Struct, unpack_from

from railnet.capture.pcap import warn_cut_off
from railnet.capture.records import MAX_FRAME, Frame
from railnet.capture.source import ByteSource
from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError
from railnet.units import SECOND

MAGIC = b"\n\r\r\n"

_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 0x0A0D0D0A, 1, 2, 3, 6
_SMALLEST = {_SECTION: 28, _INTERFACE: 20, _OLD_PACKET: 32, _SIMPLE_PACKET: 16, _PACKET: 32}
# Journal entries and custom blocks are not frames, but Wireshark gives each a number.
_NUMBERED = (9, 0xBAD, 0x40000BAD)
_COMMENT, _RESOLUTION, _OFFSET = 1, 9, 14
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_MAX_BLOCK = 16 << 20
_MAX_INTERFACES = 4096
_END_OF_TIME = 1 << 63

_Interface = tuple[int, int, int, int, int]
"""Link type; ns a tick, or 0 to bypass the fast path; ticks a second; offset in ns; snap length."""


class PcapngReader:
    """Reads the frames of a pcapng file. Each section has its own byte order and interfaces."""

    def __init__(self, source: ByteSource, stats: CaptureStats) -> None:
        self._source, self._stats = source, stats
        self._number = 0
        self._interfaces: list[_Interface] = []
        self._set_order("<")

    def __iter__(self) -> Iterator[Frame]:
        buffer, at, stats, interfaces = b"", 0, self._stats, self._interfaces
        while True:
            # Fast path for a packet with no options. `_block` reads all other blocks.
            unpack_packet, unpack_word = self._unpack_packet, self._unpack_word
            try:
                while True:
                    kind, total, index, high, low, size, length = unpack_packet(buffer, at)
                    if kind != _PACKET or total != (size + 35) & ~3 or size > MAX_FRAME:
                        break
                    link_type, tick_ns, _, _, _ = interfaces[index]
                    time_ns = (high << 32 | low) * tick_ns
                    end = at + total
                    if unpack_word(buffer, end - 4)[0] != total or not 0 < time_ns < _END_OF_TIME:
                        break
                    data = buffer[at + 28 : at + 28 + size]
                    at = end
                    stats.frames += 1
                    self._number = number = self._number + 1
                    yield Frame(number, time_ns, link_type, data, length)
            except (struct.error, IndexError):
                pass
            total = 12
            if len(buffer) - at < total:
                buffer, at = self._source.extend(buffer[at:], total), 0
            if len(buffer) - at >= total:
                total = self._size_of(buffer[at : at + 12])
            if len(buffer) - at < total:
                buffer, at = self._source.extend(buffer[at:], total), 0
            if len(buffer) < total:
                break
            at += total
            if frame := self._block(buffer[at - total : at]):
                stats.frames += 1
                yield frame
        if buffer:
            warn_cut_off(stats, len(buffer))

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
        if size < _SMALLEST.get(kind, 12):
            raise self._damaged(f"a block claims only {size} bytes")
        return int(size)

    def _packet(self, block: bytes, layout: str) -> Frame:
        index, high, low, size, length = unpack_from(self._order + layout, block, 8)
        link_type, _, rate, offset_ns, _ = self._interface(index)
        if size > (limit := min(MAX_FRAME, len(block) - 32)):
            raise self._damaged(f"a frame claims {size} bytes, over the limit of {limit}")
        self._number += 1
        time_ns = (high << 32 | low) * SECOND // rate + offset_ns
        if not 0 <= time_ns < _END_OF_TIME:
            self._stats.warn("time", f"frame {self._number} has an impossible time stamp")
            time_ns = None
        comment = self._comment(block[28 + size + -size % 4 : -4])
        return Frame(self._number, time_ns, link_type, block[28 : 28 + size], length, comment)

    def _interface(self, index: int) -> _Interface:
        if index >= len(self._interfaces):
            raise self._damaged(f"interface {index} is not described")
        return self._interfaces[index]

    def _block(self, block: bytes) -> Frame | None:
        if block[4:8] != block[-4:]:
            raise self._damaged("a block's two lengths differ")
        (kind,) = self._unpack_word(block)
        if kind == _PACKET:
            return self._packet(block, "5I")
        if kind == _OLD_PACKET:
            return self._packet(block, "H2x4I")
        if kind == _SIMPLE_PACKET:
            return self._simple_packet(block)
        if kind == _SECTION:
            if (version := unpack_from(self._order + "H", block, 12)[0]) != 1:
                raise RailnetError(f"{self._source.name} is pcapng {version}; railnet reads 1")
            self._interfaces.clear()
        elif kind == _INTERFACE:
            self._describe_interface(block)
        elif kind in _NUMBERED:
            self._number += 1
        return None

    def _simple_packet(self, block: bytes) -> Frame:
        link_type, _, _, _, snap_length = self._interface(0)
        (length,) = unpack_from(self._order + "I", block, 8)
        self._number += 1
        data = block[12:-4][: min(length, snap_length or length, MAX_FRAME)]
        return Frame(self._number, None, link_type, data, length)

    def _describe_interface(self, block: bytes) -> None:
        if len(self._interfaces) >= _MAX_INTERFACES:
            raise self._damaged(f"a section is over the limit of {_MAX_INTERFACES} interfaces")
        link_type, snap_length = unpack_from(self._order + "H2xI", block, 8)
        rate, offset = 1_000_000, 0
        for code, value in self._options(block[16:-4]):
            if code == _RESOLUTION and value:
                rate = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _OFFSET and len(value) == 8:
                offset = unpack_from(self._order + "q", value)[0] * SECOND
        tick_ns = 0 if offset or SECOND % rate else SECOND // rate
        self._interfaces.append((link_type, tick_ns, rate, offset, snap_length))

    def _comment(self, options: bytes) -> str | None:
        comments = [value for code, value in self._options(options) if code == _COMMENT]
        return b"; ".join(comments).decode(errors="replace") or None

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + 4 <= len(data):
            code, size = unpack_from(self._order + "HH", data, at)
            if code == 0:
                return
            yield code, data[at + 4 : at + 4 + size]
            at += 4 + size + -size % 4

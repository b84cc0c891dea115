"""Frames from pcapng: any number of sections, each with its byte order and interfaces."""

from collections.abc import Iterator
from struct import Struct, unpack_from

from railnet.capture.pcap import warn_cut_off
from railnet.capture.records import MAX_FRAME, Frame
from railnet.capture.source import Source
from railnet.capture.tally import Tally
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


class PcapngReader:
    def __init__(self, source: Source, tally: Tally) -> None:
        self._source, self._tally = source, tally
        self._number = 0
        # Link type, ticks a second, offset in nanoseconds, snap length.
        self._interfaces: list[tuple[int, int, int, int]] = []
        self._set_order("<")

    def __iter__(self) -> Iterator[Frame]:
        buffer, tally = b"", self._tally
        need = 12
        while len(buffer := self._source.extend(buffer, need)) >= need:
            at, have = 0, len(buffer)
            while at + 12 <= have:
                kind, size = self._unpack_head(buffer, at)
                if kind != _PACKET or not 32 <= size <= _MAX_BLOCK:
                    size = self._checked_size(kind, size, buffer[at : at + 12])
                end = at + size
                if end > have:
                    need = size
                    break
                if buffer[at + 4 : at + 8] != buffer[end - 4 : end]:
                    raise self._damaged("a block's two lengths differ")
                if kind == _PACKET:
                    frame: Frame | None = self._packet(buffer, at, end, self._packet_layout)
                else:
                    frame = self._other_block(kind, buffer[at:end])
                at = end
                if frame is not None:
                    tally.frames += 1
                    yield frame
            else:
                need = 12
            buffer = buffer[at:]
        if buffer:
            warn_cut_off(tally, len(buffer))

    def _set_order(self, order: str) -> None:
        self._order = order
        self._unpack_head = Struct(order + "II").unpack_from
        self._packet_layout = Struct(order + "8x5I")

    def _damaged(self, how: str) -> RailnetError:
        return RailnetError(f"{self._source.name} is damaged after frame {self._number}: {how}")

    def _checked_size(self, kind: int, size: int, start: bytes) -> int:
        if kind == _SECTION:
            if start[8:] not in _ORDERS:
                raise self._damaged("a section has no byte-order mark")
            self._set_order(_ORDERS[start[8:]])
            size = self._unpack_head(start)[1]
        if size > _MAX_BLOCK:
            raise self._damaged(f"a block claims {size} bytes, over the limit of {_MAX_BLOCK}")
        if size < _SMALLEST.get(kind, 12):
            raise self._damaged(f"a block claims only {size} bytes")
        return size

    def _packet(self, buffer: bytes, at: int, end: int, layout: Struct) -> Frame:
        index, high, low, size, length = layout.unpack_from(buffer, at)
        try:
            link_type, rate, offset, _ = self._interfaces[index]
        except IndexError:
            raise self._damaged(f"interface {index} is not described") from None
        stop = at + 28 + size
        spare = end - 4 - stop
        if spare < 0 or size > MAX_FRAME:
            limit = min(MAX_FRAME, size + spare)
            raise self._damaged(f"a frame claims {size} bytes, over the limit of {limit}")
        time_ns = high << 32 | low
        if rate != SECOND or offset:
            time_ns = time_ns * SECOND // rate + offset
        if not 0 <= time_ns < _END_OF_TIME:
            self._tally.warn("time", f"frame {self._number + 1} has an impossible time stamp")
            time_ns = None
        comment = self._comment(buffer[stop + -size % 4 : end - 4]) if spare > 3 else None
        self._number = number = self._number + 1
        return Frame(number, time_ns, link_type, buffer[at + 28 : stop], length, comment)

    def _other_block(self, kind: int, block: bytes) -> Frame | None:
        if kind == _OLD_PACKET:
            return self._packet(block, 0, len(block), Struct(self._order + "8xH2x4I"))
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
        if not self._interfaces:
            raise self._damaged("interface 0 is not described")
        link_type, _, _, snap_length = self._interfaces[0]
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
        self._interfaces.append((link_type, rate, offset, snap_length))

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

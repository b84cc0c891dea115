"""Parse the IP and transport headers of a frame, inside whatever tunnels it has."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from struct import Struct

from railnet.capture.packets.fragments import FragmentReassembler
from railnet.capture.packets.link_layers import MAX_HEADERS, NOT_IP, Next, Place, llc
from railnet.capture.packets.tunnels import (
    ICMP,
    L2TP_PORT,
    OTHER_PROTOCOL,
    UDP_TUNNELS,
    NoTunnelError,
    by_link_type,
    by_protocol,
)
from railnet.capture.packets.wireless import AggregateFrame
from railnet.capture.records import BARE, ETHERNET, TCP, UDP, Datagram, Frame, endpoints
from railnet.capture.skipping import SNAP_LENGTH, SkipError
from railnet.capture.stats import CaptureStats
from railnet.capture.streams.log_streams import LogStreams
from railnet.capture.streams.tcp import TcpReassembler

_IPV4 = 0x0800
# Where the EtherType is and where the header ends: Ethernet, Linux cooked v1 and v2.
_TYPED_LINKS = {ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSION_HEADERS = (0, 43, 60, _AUTHENTICATION)
_MAX_NAMES = 16384
_PRP_SUFFIX = b"\x88\xfb"
_DAMAGED = "check the recorder and the sender's network card"

_IPV4_HEADER = Struct("!BxHHHxB2x8s").unpack_from
_IPV6_HEADER = Struct("!4xHBx32s").unpack_from
_FRAGMENT_HEADER = Struct("!BxHI").unpack_from
_UDP_HEADER = Struct("!HHH2x").unpack_from
# Nearly every packet is IPv4 without options, and one unpack takes all it needs.
_PLAIN = "BxHHHxB2x 12sH2x"
_PLAIN_PACKET = Struct("!" + _PLAIN).unpack_from
_PLAIN_FRAMES = {
    link_type: (Struct(f"!{at}xH{end - at - 2}x {_PLAIN}").unpack_from, end + 20)
    for link_type, (at, end) in _TYPED_LINKS.items()
}

_Frames = tuple[Frame, ...]


class Dissector:
    """Extracts datagrams from frames. It ignores checksums, which network cards often fill in."""

    def __init__(self, stats: CaptureStats, connections: TcpReassembler) -> None:
        self._stats = stats
        self._segment = connections.segment
        self.logs: LogStreams | None = None
        self._fragments = FragmentReassembler(stats)
        self._names: dict[bytes, tuple[str, str]] = {}
        """By addresses and ports, the two ends of each UDP flow that is not on a tunnel's port."""

    def dissect(self, frame: Frame) -> Sequence[Datagram]:
        data = frame.data
        try:
            unpack, start = _PLAIN_FRAMES[frame.link_type]
            ethertype, first, total, number, fragment, protocol, key, size = unpack(data)
        except (KeyError, struct.error):
            return self._dissect_any(frame)
        end = start + total - 20
        if ethertype != _IPV4 or first != 0x45 or fragment & 0x3FFF or end > len(data):
            return self._dissect_any(frame)
        if protocol == UDP and size == total - 20 >= 8 and (names := self._names.get(key)):
            src, dst = names
            payload = data[start + 8 : end]
            datagram = Datagram(
                frame.number, frame.time_ns, src, dst, payload, frame.comment, (frame,)
            )
            datagram.packet_id = number
            return (datagram,)
        if protocol == TCP and total >= 40:
            return self._segment((frame,), key, data, start, end)
        if total < 20:
            return self._dissect_any(frame)
        try:
            return self._transport((frame,), protocol, key[:8], number, data, start, end, [], 2)
        except (SkipError, struct.error, IndexError) as error:
            return self._skip((frame,), error)

    def finish(self) -> None:
        self._fragments.finish()

    def _dissect_any(self, frame: Frame) -> Sequence[Datagram]:
        data = frame.data
        if frame.link_type == BARE:
            line = _datagram((frame,), frame.ends, data, frame.length)
            return self.logs.add(line) if self.logs else (line,)
        try:
            first = by_link_type(frame.link_type, data, 0)
            return self._open((frame,), data, first, max(frame.length, len(data)), None, 0)
        except (SkipError, struct.error, IndexError) as error:
            return self._skip((frame,), error)

    def _skip(self, frames: _Frames, error: Exception) -> Sequence[Datagram]:
        if isinstance(error, SkipError):
            self._stats.skip(error.reason, frames, error.remedy)
        elif any(frame.length > len(frame.data) for frame in frames):
            self._stats.skip("headers cut by the snap length", frames, SNAP_LENGTH)
        else:
            self._stats.skip("too short for its headers", frames)
        return ()

    def _open(
        self, frames: _Frames, data: bytes, first: Next, end: int, tunnel: Place | None, depth: int
    ) -> Sequence[Datagram]:
        """Read headers from `first` on. `end` lies beyond the data where the snap length cut it."""
        (read, at), place = first, [] if tunnel is None else tunnel
        try:
            while read and depth < MAX_HEADERS:
                read, at = read(data, at, place)
                depth += 1
        except AggregateFrame as aggregate:
            return self._open_each(frames, data, aggregate.starts, end, tunnel, depth + 1)
        if depth >= MAX_HEADERS:
            remedy = "capture further inside the tunnels"
            raise SkipError(f"nested deeper than the limit of {MAX_HEADERS} headers", remedy)
        if data[at] == 0x45 and end <= len(data) >= at + 28:
            _, total, number, fragment, protocol, key, size = _PLAIN_PACKET(data, at)
            names = protocol == UDP and not fragment & 0x3FFF and self._names.get(key)
            if names and 28 <= size + 20 == total <= end - at:
                datagram = _datagram(frames, names, data[at + 28 : at + total], 0)
                datagram.packet_id, datagram.tunnel = number, tuple(tunnel or ())
                return (datagram,)
        return self._ip(frames, data, at, end, tunnel or [], depth + 1)

    def _open_each(
        self,
        frames: _Frames,
        data: bytes,
        starts: list[int],
        end: int,
        tunnel: Place | None,
        depth: int,
    ) -> Sequence[Datagram]:
        found: list[Datagram] = []
        for start in starts:
            try:
                found += self._open(frames, data, (llc, start), end, tunnel and [*tunnel], depth)
            except (SkipError, struct.error, IndexError) as error:
                self._skip(frames, error)
        return found

    def _ip(
        self, frames: _Frames, data: bytes, at: int, end: int, tunnel: Place, depth: int
    ) -> Sequence[Datagram]:
        if (version := data[at] >> 4) == 4:
            first, total, number, fragment, protocol, hosts = _IPV4_HEADER(data, at)
            start = at + (first & 0x0F) * 4
            if start < at + 20:
                raise SkipError("malformed IP header", _DAMAGED)
            end = _packet_end(start, total and at + total, end)
            offset, is_last = (fragment & 0x1FFF) * 8, not fragment & 0x2000
        elif version == 6:
            size, protocol, hosts = _IPV6_HEADER(data, at)
            end = _packet_end(at + 40, size and at + 40 + size, end)
            protocol, start = _pass_extensions(protocol, data, at + 40)
            number, offset, is_last = 0, 0, True
            if protocol == _FRAGMENT:
                protocol, fragment, number = _FRAGMENT_HEADER(data, start)
                offset, is_last, start = fragment & 0xFFF8, not fragment & 1, start + 8
        else:
            raise SkipError(NOT_IP)
        if is_last and not offset:
            return self._transport(frames, protocol, hosts, number, data, start, end, tunnel, depth)
        if protocol in ICMP:
            raise SkipError(OTHER_PROTOCOL)
        key = hosts + number.to_bytes(4) + protocol.to_bytes()
        whole = self._fragments.add(frames, key, offset, is_last, data[start:end], end - start)
        if whole is None:
            return ()
        data, size, frames = whole
        try:
            return self._transport(frames, protocol, hosts, number, data, 0, size, tunnel, depth)
        except (SkipError, struct.error, IndexError) as error:
            return self._skip(frames, error)

    def _transport(
        self,
        frames: _Frames,
        protocol: int,
        hosts: bytes,
        number: int,
        data: bytes,
        start: int,
        end: int,
        tunnel: Place,
        depth: int,
    ) -> Sequence[Datagram]:
        if protocol in _EXTENSION_HEADERS:
            protocol, start = _pass_extensions(protocol, data, start)
        if protocol == TCP:
            if start + 20 > min(end, len(data)):
                raise IndexError
            return self._segment(frames, hosts + data[start : start + 4], data, start, end)
        if protocol != UDP:
            inside = by_protocol(protocol, data, start)
            return self._open(frames, data, inside, end, [*tunnel, hosts], depth)
        src_port, dst_port, size = _UDP_HEADER(data, start)
        if not 8 <= size <= end - start:
            raise SkipError("malformed UDP header", _DAMAGED)
        end = start + size
        read = UDP_TUNNELS.get(L2TP_PORT if src_port == L2TP_PORT else dst_port)
        if read and size >= 16:
            place = [*tunnel, hosts]
            try:
                inside = read(data, start + 8, place)
            except NoTunnelError:
                pass
            else:
                return self._open(frames, data, inside, end, place, depth + 1)
        key = hosts + data[start : start + 4]
        if (names := self._names.get(key)) is None:
            names = endpoints(key)
            if len(self._names) >= _MAX_NAMES:
                self._names.clear()
            if not read:
                self._names[key] = names
        datagram = _datagram(frames, names, data[start + 8 : end], size - 8)
        datagram.packet_id, datagram.tunnel = number, tuple(tunnel)
        return (datagram,)


def place_of(datagram: Datagram) -> tuple[object, ...]:
    """Where a UDP datagram was recorded: the interface, the LAN, the next hop and the tunnels."""
    frame = datagram.frames[-1]
    data = frame.data
    place: Place = [frame.point, *datagram.tunnel]
    # PRP's trailer names the LAN. The frame check sequence may follow it.
    if data.endswith(_PRP_SUFFIX):
        place.append(data[-4] >> 4)
    elif data.endswith(_PRP_SUFFIX, 0, -4):
        place.append(data[-8] >> 4)
    read, at = by_link_type(frame.link_type, data, 0)
    with suppress(AggregateFrame):
        while read:
            read, at = read(data, at, place)
    return tuple(place)


def _datagram(frames: _Frames, ends: tuple[str, str], payload: bytes, size: int) -> Datagram:
    last, (src, dst) = frames[-1], ends
    is_snapped = len(payload) < size
    return Datagram(last.number, last.time_ns, src, dst, payload, last.comment, frames, is_snapped)


def _packet_end(start: int, declared: int, sent: int) -> int:
    """Ethernet padding follows the declared end; segmentation offload leaves it zero."""
    end = declared or sent
    if end > sent:
        raise SkipError("shorter than its IP header says", "turn off truncation at the mirror port")
    if end < start:
        raise SkipError("malformed IP header", _DAMAGED)
    return end


def _pass_extensions(protocol: int, data: bytes, at: int) -> tuple[int, int]:
    while protocol in _EXTENSION_HEADERS:
        unit = 4 if protocol == _AUTHENTICATION else 8
        protocol, at = data[at], at + 8 + data[at + 1] * unit
    return protocol, at

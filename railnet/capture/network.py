"""Parse the link, IP and transport headers of a frame."""

import struct
from collections.abc import Sequence
from struct import Struct

from railnet.capture.fragments import FragmentReassembler
from railnet.capture.records import BARE, ETHERNET, TCP, UDP, Datagram, Frame, endpoints
from railnet.capture.stats import CaptureStats
from railnet.capture.tcp import TcpReassembler

_IPV4, _IPV6 = 0x0800, 0x86DD
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
# Where the EtherType is and where the header ends: Ethernet, Linux cooked v1 and v2.
_TYPED_LINKS = {ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
# Where IP starts: BSD loopback in either byte order, then raw IP under its five numbers.
_UNTYPED_LINKS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSION_HEADERS = (0, 43, 60, _AUTHENTICATION)
_MAX_NAMES = 16384

_WORD = Struct("!H").unpack_from
_IPV4_HEADER = Struct("!BxH2sHxB2x8s").unpack_from
_IPV6_HEADER = Struct("!4xHBx32s").unpack_from
_FRAGMENT_HEADER = Struct("!BxH4s").unpack_from
_UDP_HEADER = Struct("!4sH2x").unpack_from
# Nearly every frame is untagged IPv4 without options, and one unpack takes all it needs.
_COMMON = {
    link_type: (Struct(f"!{at}xH{end - at - 2}x BxH2xHxB2x 12sH2x").unpack_from, end + 20)
    for link_type, (at, end) in _TYPED_LINKS.items()
}


class _SkipError(Exception):
    """The frames carry no datagram, for the reason given."""


class Dissector:
    """Extracts datagrams from frames. It ignores checksums, which network cards often fill in."""

    def __init__(self, stats: CaptureStats, connections: TcpReassembler) -> None:
        self._skipped = stats.skipped
        self._segment = connections.segment
        self._fragments = FragmentReassembler(stats)
        self._names: dict[bytes, tuple[str, str]] = {}

    def dissect(self, frame: Frame) -> Sequence[Datagram]:
        data = frame.data
        try:
            unpack, start = _COMMON[frame.link_type]
            ethertype, first, total, fragment, protocol, key, size = unpack(data)
        except (KeyError, struct.error):
            return self._dissect_any(frame)
        end = start + total - 20
        if ethertype == _IPV4 and first == 0x45 and not fragment & 0x3FFF and end <= len(data):
            if protocol == UDP and size == total - 20 >= 8:
                src, dst = self._names.get(key) or self._name(key)
                payload = data[start + 8 : end]
                return (
                    Datagram(
                        frame.number, frame.time_ns, src, dst, payload, frame.comment, (frame,)
                    ),
                )
            if protocol == TCP and total >= 40:
                return self._segment((frame,), key, data, start, end)
        return self._dissect_any(frame)

    def finish(self) -> None:
        self._fragments.finish()

    def _name(self, key: bytes) -> tuple[str, str]:
        if len(self._names) >= _MAX_NAMES:
            self._names.clear()
        return self._names.setdefault(key, endpoints(key))

    def _dissect_any(self, frame: Frame) -> Sequence[Datagram]:
        if frame.link_type == BARE:
            return (_datagram((frame,), "", "", frame.data, frame.length),)
        try:
            version, start = _find_ip(frame)
            return self._ipv4(frame, start) if version == 4 else self._ipv6(frame, start)
        except (_SkipError, struct.error, IndexError) as error:
            return self._skip((frame,), error)

    def _skip(self, frames: tuple[Frame, ...], error: Exception) -> Sequence[Datagram]:
        if isinstance(error, _SkipError):
            reason = str(error)
        elif any(frame.length > len(frame.data) for frame in frames):
            reason = "headers cut by the snap length"
        else:
            reason = "too short for its headers"
        self._skipped[reason] += len(frames)
        return ()

    def _ipv4(self, frame: Frame, at: int) -> Sequence[Datagram]:
        first, total, identifier, fragment, protocol, hosts = _IPV4_HEADER(frame.data, at)
        start = at + (first & 0x0F) * 4
        end = _packet_end(frame, start, total and at + total)
        if start < at + 20:
            raise _SkipError("malformed IP header")
        if protocol not in (UDP, TCP):
            raise _SkipError("neither UDP nor TCP")
        if not fragment & 0x3FFF:
            return self._transport((frame,), protocol, hosts, frame.data, start, end)
        offset, is_last = (fragment & 0x1FFF) * 8, not fragment & 0x2000
        return self._fragment(frame, protocol, hosts, identifier, offset, is_last, start, end)

    def _ipv6(self, frame: Frame, at: int) -> Sequence[Datagram]:
        size, protocol, hosts = _IPV6_HEADER(frame.data, at)
        end = _packet_end(frame, at + 40, size and at + 40 + size)
        protocol, start = _pass_extensions(protocol, frame.data, at + 40)
        if protocol != _FRAGMENT:
            return self._transport((frame,), protocol, hosts, frame.data, start, end)
        protocol, fragment, identifier = _FRAGMENT_HEADER(frame.data, start)
        offset, is_last = fragment & 0xFFF8, not fragment & 1
        return self._fragment(frame, protocol, hosts, identifier, offset, is_last, start + 8, end)

    def _fragment(
        self,
        frame: Frame,
        protocol: int,
        hosts: bytes,
        identifier: bytes,
        offset: int,
        is_last: bool,
        start: int,
        end: int,
    ) -> Sequence[Datagram]:
        key = hosts + identifier + protocol.to_bytes()
        whole = self._fragments.add(frame, key, offset, is_last, frame.data[start:end], end - start)
        if whole is None:
            return ()
        data, size, frames = whole
        try:
            protocol, start = _pass_extensions(protocol, data, 0)
            return self._transport(frames, protocol, hosts, data, start, size)
        except (_SkipError, struct.error, IndexError) as error:
            return self._skip(frames, error)

    def _transport(
        self,
        frames: tuple[Frame, ...],
        protocol: int,
        hosts: bytes,
        data: bytes,
        start: int,
        end: int,
    ) -> Sequence[Datagram]:
        """`end` lies beyond the data where the snap length cut it."""
        if protocol not in (UDP, TCP):
            raise _SkipError("neither UDP nor TCP")
        ports, size = _UDP_HEADER(data, start)
        key = hosts + ports
        if protocol == TCP:
            if start + 20 > min(end, len(data)):
                raise IndexError
            return self._segment(frames, key, data, start, end)
        if not 8 <= size <= end - start:
            raise _SkipError("malformed UDP header")
        src, dst = self._names.get(key) or self._name(key)
        return (_datagram(frames, src, dst, data[start + 8 : start + size], size - 8),)


def _datagram(frames: tuple[Frame, ...], src: str, dst: str, payload: bytes, size: int) -> Datagram:
    last = frames[-1]
    is_snapped = len(payload) < size
    return Datagram(last.number, last.time_ns, src, dst, payload, last.comment, frames, is_snapped)


def _find_ip(frame: Frame) -> tuple[int, int]:
    """The IP version and where its header starts."""
    data = frame.data
    if frame.link_type in _TYPED_LINKS:
        at, start = _TYPED_LINKS[frame.link_type]
        while (ethertype := _WORD(data, at)[0]) in _VLAN_TAGS:
            at, start = start + 2, start + 4
        if ethertype not in (_IPV4, _IPV6):
            raise _SkipError("not IP")
    elif frame.link_type in _UNTYPED_LINKS:
        start = _UNTYPED_LINKS[frame.link_type]
    else:
        raise _SkipError(f"unsupported link type {frame.link_type}")
    if (version := data[start] >> 4) not in (4, 6):
        raise _SkipError("not IP")
    return version, start


def _packet_end(frame: Frame, start: int, declared: int) -> int:
    """Ethernet padding follows the declared end; segmentation offload leaves it zero."""
    sent = max(frame.length, len(frame.data))
    end = declared or sent
    if end > sent:
        raise _SkipError("shorter than its IP header says")
    if end < start:
        raise _SkipError("malformed IP header")
    return end


def _pass_extensions(protocol: int, data: bytes, at: int) -> tuple[int, int]:
    while protocol in _EXTENSION_HEADERS:
        unit = 4 if protocol == _AUTHENTICATION else 8
        protocol, at = data[at], at + 8 + data[at + 1] * unit
    return protocol, at

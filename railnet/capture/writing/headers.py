"""Wrap payloads in the Ethernet, IP, UDP, TCP and MQTT headers they would have on a wire."""

from ipaddress import ip_address
from struct import Struct, pack

from railnet.bounded import BoundedDict
from railnet.capture import records
from railnet.capture.mqtt.syntax import LENGTH_GOES_ON
from railnet.capture.records import ACK, IPV4_SIZE, MQTT_PORTS, PUSH, SYN, TCP_SIZE, UDP_SIZE, Flow
from railnet.errors import RailnetError

Address = tuple[str, int]

_IPV4, _IPV6 = records.IPV4.to_bytes(2), records.IPV6.to_bytes(2)
_MAX_LENGTH, _DO_NOT_FRAGMENT, _HOPS = 0xFFFF, 0x4000, 64
_SEGMENT = 16384
_SYN_OPTIONS = pack("!BBH4B", 2, 4, _SEGMENT, 1, 1, 4, 2)  # segment size, selective ACK
# Acknowledge often enough that a one-way stream never fills the 64 KiB window.
_WINDOW, _MAX_UNACKNOWLEDGED = 0xFFFF, 16384
_MAX_TEMPLATES = 4096
_TCP_HEADER = Struct("!HHIIHHHH")
_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # 3.1.1, clean session, no name
_CONNACK = b"\x20\x02\x00\x00"


def _word_sum(data: bytes) -> int:
    """The Internet checksum's sum: adding 16-bit words with carry is arithmetic modulo 65535."""
    return (int.from_bytes(data, "little") << 8) % 0xFFFF


def _checksum(total: int) -> int:
    return -total % 0xFFFF


def _packed(address: Address) -> bytes:
    host, port = address[:2]
    if not 0 <= port <= records.MAX_PORT:
        raise RailnetError(f"cannot capture port {port}: ports run from 0 to 65535")
    try:
        return ip_address("127.0.0.1" if host == "localhost" else host).packed
    except ValueError:
        raise RailnetError(f"cannot capture {host!r}: it is not an IP address") from None


def _ip_headers(src: Address, dst: Address, protocol: int, size: int) -> tuple[bytes, int]:
    """The Ethernet and IP headers for `size` bytes, and the sum of their pseudo-header."""
    source, target = _packed(src), _packed(dst)
    ethernet = b"\x02\x00" + target[-4:] + b"\x02\x00" + source[-4:]
    is_version_4 = len(source) == len(target) == 4
    if size > (_MAX_LENGTH - IPV4_SIZE if is_version_4 else _MAX_LENGTH):
        raise RailnetError(f"cannot capture {size - UDP_SIZE} bytes: too long for one UDP datagram")
    if is_version_4:
        addresses = source + target
        start = pack("!BxH2xH", records.PLAIN_IPV4, IPV4_SIZE + size, _DO_NOT_FRAGMENT)
        start += bytes([_HOPS, protocol])
        header = _IPV4 + start + _checksum(_word_sum(start + addresses)).to_bytes(2)
    else:
        mapped = bytes(10) + b"\xff\xff"  # Makes an IPv4 address one of IPv6.
        addresses = (mapped + source)[-16:] + (mapped + target)[-16:]
        header = _IPV6 + pack("!IHBB", 6 << 28, size, protocol, _HOPS)
    return ethernet + header + addresses, _word_sum(addresses) + protocol + size


def with_packet_id(frame: bytes, packet_id: int) -> bytes:
    """A frame from `Framer` with this IP identification. IPv6 has none, and stays as it is."""
    if frame[12:14] != _IPV4:
        return frame
    start = frame[14:18] + packet_id.to_bytes(2) + frame[20:24]
    checksum = _checksum(_word_sum(start + frame[26:34]))
    return frame[:14] + start + checksum.to_bytes(2) + frame[26:]


def _variable_integer(value: int) -> bytes:
    if value < LENGTH_GOES_ON:
        return value.to_bytes()
    return (value & 0x7F | LENGTH_GOES_ON).to_bytes() + _variable_integer(value >> 7)


def _publish_header(topic: str, size: int) -> bytes:
    name = topic.encode(errors="replace")
    if not 0 < len(name) <= _MAX_LENGTH:
        raise RailnetError(f"cannot capture a topic of {len(name)} bytes: MQTT takes 1 to 65535")
    return b"\x30" + _variable_integer(2 + len(name) + size) + len(name).to_bytes(2) + name


class _Sender:
    """One end of a synthetic TCP connection."""

    peer: "_Sender"

    def __init__(self, src: Address, dst: Address) -> None:
        self._src, self._dst = src, dst
        self._templates: dict[int, tuple[bytes, int]] = BoundedDict(_MAX_TEMPLATES)
        self.sent = 0
        self.acknowledged = 0

    def segment(self, flags: int, data: bytes = b"", options: bytes = b"") -> bytes:
        body = options + data
        size = TCP_SIZE + len(body)
        if size not in self._templates:
            self._templates[size] = _ip_headers(self._src, self._dst, records.TCP, size)
        headers, total = self._templates[size]
        peer, src_port, dst_port = self.peer, self._src[1], self._dst[1]
        sequence, acknowledgement = self.sent & 0xFFFFFFFF, peer.sent & 0xFFFFFFFF
        control = (TCP_SIZE + len(options)) << 10 | flags
        fields = src_port, dst_port, sequence, acknowledgement, control
        total += sum(fields) + _word_sum(body)
        header = _TCP_HEADER.pack(*fields, _WINDOW, _checksum(total), 0)
        self.sent += 1 if flags & SYN else len(data)
        peer.acknowledged = peer.sent
        return headers + header + body

    def send(self, data: bytes, frames: list[bytes]) -> None:
        for start in range(0, len(data), _SEGMENT):
            if self.sent - self.acknowledged >= _MAX_UNACKNOWLEDGED:
                frames.append(self.peer.segment(ACK))
            frames.append(self.segment(PUSH | ACK, data[start : start + _SEGMENT]))


class Framer:
    """Builds frames from header templates, kept for each flow and payload size."""

    def __init__(self) -> None:
        self._udp: dict[tuple[Flow, int], tuple[bytes, int]] = BoundedDict(_MAX_TEMPLATES)
        self._senders: dict[tuple[Address, Address], _Sender] = {}

    def udp(self, flow: Flow, payload: bytes) -> bytes:
        headers, total = self._udp.get((flow, len(payload))) or self.udp_template(flow, payload)
        # A sum of zero is sent as all ones, because zero means "not filled in".
        checksum = 0xFFFF - (total + (int.from_bytes(payload, "little") << 8)) % 0xFFFF
        return headers + checksum.to_bytes(2) + payload

    def mqtt(self, src: Address, dst: Address, topic: str, payload: bytes) -> list[bytes]:
        """The frames of a PUBLISH, after any handshake or acknowledgement that it needs."""
        packet = _publish_header(topic, len(payload)) + payload
        frames = [] if (src, dst) in self._senders else self._connect(src, dst)
        self._senders[src, dst].send(packet, frames)
        return frames

    def tcp(self, src: Address, dst: Address, payload: bytes) -> list[bytes]:
        """The frames for some bytes of a stream, after any handshake or acknowledgement."""
        frames = [] if (src, dst) in self._senders else self._open(src, dst)
        self._senders[src, dst].send(payload, frames)
        return frames or [self._senders[src, dst].segment(ACK)]

    def udp_template(self, flow: Flow, payload: bytes) -> tuple[bytes, int]:
        """The headers up to the UDP checksum, and their part of that checksum."""
        size = UDP_SIZE + len(payload)
        headers, total = _ip_headers(flow.src, flow.dst, records.UDP, size)
        start = pack("!HHH", flow.src[1], flow.dst[1], size)
        template = self._udp[flow, len(payload)] = headers + start, total + _word_sum(start)
        return template

    def _connect(self, src: Address, dst: Address) -> list[bytes]:
        if src[1] in MQTT_PORTS and dst[1] not in MQTT_PORTS:
            src, dst = dst, src
        return [
            *self._open(src, dst),
            self._senders[src, dst].segment(PUSH | ACK, _CONNECT),
            self._senders[dst, src].segment(PUSH | ACK, _CONNACK),
        ]

    def _open(self, src: Address, dst: Address) -> list[bytes]:
        client, server = _Sender(src, dst), _Sender(dst, src)
        client.peer, server.peer = server, client
        self._senders[dst, src] = server
        self._senders[src, dst] = client
        return [
            client.segment(SYN, options=_SYN_OPTIONS),
            server.segment(SYN | ACK, options=_SYN_OPTIONS),
            client.segment(ACK),
        ]

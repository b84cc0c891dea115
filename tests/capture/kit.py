"""Captures built by hand and by scapy, with no help from railnet's writer."""

import io
from struct import pack

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether

from railnet.capture import open_capture

ETHER = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:00:02")
HOSTS = IP(src="10.0.0.1", dst="10.0.0.2")
PORTS = UDP(sport=5001, dport=5002)
BROKER = ("10.0.0.9", 41883)


def udp(payload):
    return bytes(ETHER / HOSTS / PORTS / payload)


def pcap(frames, link_type=1, order="<", magic=0xA1B2C3D4, snap=65535):
    """Frame n is stamped 1000 s and n ticks."""
    records = [pack(order + "IHH8xII", magic, 2, 4, snap, link_type)]
    for tick, frame in enumerate(map(bytes, frames), 1):
        records += pack(order + "4I", 1000, tick, len(frame[:snap]), len(frame)), frame[:snap]
    return b"".join(records)


def padded(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, order="<"):
    size = pack(order + "I", len(padded(body)) + 12)
    return pack(order + "I", kind) + size + padded(body) + size


def option(code, value, order="<"):
    return pack(order + "HH", code, len(value)) + padded(value)


def section(order="<"):
    return block(0x0A0D0D0A, pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type=1, options=b"", order="<"):
    return block(1, pack(order + "HHI", link_type, 0, 0) + options, order)


def packet(data, ticks=1, index=0, options=b"", order="<"):
    head = pack(order + "5I", index, ticks >> 32, ticks & 0xFFFFFFFF, len(data), len(data))
    return block(6, head + padded(data) + options, order)


def read(data, **options):
    """The datagrams and the reader; every frame must be accounted for."""
    with open_capture(io.BytesIO(data), **options) as reader:
        datagrams = list(reader)
    carriers = {frame.number for datagram in datagrams for frame in datagram.frames}
    assert len(carriers) + reader.skipped.total() == reader.frames
    return datagrams, reader


def payloads(data, **options):
    return [datagram.payload for datagram in read(data, **options)[0]]


class Trickle(io.RawIOBase):
    """A stream that gives a few bytes at a time."""

    def __init__(self, data, step):
        self.data, self.step = io.BytesIO(data), step

    def read(self, size=-1):
        return self.data.read(self.step)


def publish(payload, topic="rail/a", flags=0, properties=None):
    body = pack("!H", len(topic)) + topic.encode() + (b"\x00\x07" if flags & 6 else b"")
    if properties is not None:
        body += bytes([len(properties)]) + properties
    size = len(body + payload)
    length = [size] if size < 128 else [size & 127 | 128, size >> 7]
    return bytes([0x30 | flags, *length]) + body + payload


class Connection:
    """Makes the segments of one client's connection to the broker."""

    def __init__(self, port=50000, start=1000):
        self.client = ("10.0.0.1", port)
        self.sequence = {self.client: start, BROKER: 7000}

    def segment(self, src, dst, data, flags):
        sequence, acknowledgement = self.sequence[src] % 2**32, self.sequence[dst] % 2**32
        header = TCP(sport=src[1], dport=dst[1], seq=sequence, ack=acknowledgement, flags=flags)
        self.sequence[src] += len(data) + ("S" in flags)
        return bytes(ETHER / IP(src=src[0], dst=dst[0]) / header / data)

    def up(self, data=b"", flags="A"):
        return self.segment(self.client, BROKER, data, flags)

    def down(self, data=b"", flags="A"):
        return self.segment(BROKER, self.client, data, flags)

    def opening(self, version=3):
        connect, connack = {
            3: (b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00", b"\x20\x02\x00\x00"),
            5: (b"\x10\x0d\x00\x04MQTT\x05\x02\x00\x3c\x00\x00\x00", b"\x20\x03\x00\x00\x00"),
        }[version]
        return [self.up(flags="S"), self.down(flags="SA"), self.up(connect), self.down(connack)]

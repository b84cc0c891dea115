"""Long captures of healthy links. As a program:  traffic.py CODEC[+TUNNEL] FRAMES FILE"""

import sys
from collections.abc import Iterator
from itertools import count, islice
from random import Random
from struct import pack
from typing import Any

import anycrc

from railnet import Codec, Codecs
from railnet.capture import CaptureWriter, Flow
from railnet.capture.records import TcpFlow
from railnet.capture.writing.headers import Framer
from railnet.links.rasta import Endpoint
from railnet.units import MILLISECOND, SECOND

Frame = tuple[int, Flow, bytes]
_LINKS = 4
_CLOCK_OFFSET = 7000


def _content(codec: str, side: int, cycle: int) -> tuple[str, dict[str, Any]]:
    if codec == "sab":
        words = ("idle idle departure idle", "idle consent consent arrival")[side]
        return words.split()[cycle // 500 % 4], {}
    if codec == "axle":
        sections = "sections", {"below": "clear", "above": "occupied"}
        return sections if side else ("counts", {"up": cycle // 7 % 65536})
    front = round(200 + cycle * 0.05, 2)
    if side:
        return "movement-authority", {"limit": front + 500, "located_at": front}
    return "location-report", {"front": front, "speed": 0.1, "error": 2, "train_length": 100}


def _safety_links(codec: Codec) -> Iterator[Frame]:
    period = (codec.duration("cycle") or 0) // MILLISECOND
    for cycle in count():
        for side, link in (divmod(lane, _LINKS) for lane in range(2 * _LINKS)):
            now, ends = cycle * period + side * period // 2, (2 * link + 1, 2 * link + 2)
            message, fields = _content(codec.name, side, cycle)
            fields |= {"source": ends[side], "destination": ends[1 - side]}
            fields |= {"sequence": cycle % 65536, "timestamp": now + _CLOCK_OFFSET * side}
            if cycle or side:
                echo = now - period // 2 + _CLOCK_OFFSET * (1 - side)
                fields |= {"echo": echo, "held": period // 2 - 1}
            flow = Flow((f"127.0.0.{ends[side]}", 45000), (f"127.0.0.{ends[1 - side]}", 45000))
            yield now * MILLISECOND + link * 1000, flow, codec.encode(message, fields)


def _rasta_connection(codec: Codec) -> Iterator[Frame]:
    """Five occupancy reports a second, on two channels."""
    random = Random(1)
    ends = Endpoint(codec, 0x61, 0x62, random), Endpoint(codec, 0x62, 0x61, random)
    for end in reversed(ends):
        end.open(0)
    for now in count(0, 10 * MILLISECOND):
        for side, end in enumerate(ends):
            end.advance(now)
            if side and end.up and not now % (SECOND // 5):
                report = {"type": "occupancy", "filling_level": now // SECOND % 9}
                end.send(report | {"sender": "TDS01", "receiver": "IXL01"}, now)
            for payload in end.outbox:
                for channel in (0, 1):
                    pair = ("127.0.0.1", 9998 + channel), ("127.0.0.2", 8888 + channel)
                    time = now + side * MILLISECOND + channel * 20_000
                    yield time, Flow(pair[side], pair[1 - side]), payload
                ends[1 - side].receive(payload, now)
            end.outbox.clear()
            end.notices.clear()


def _genisys_line(codec: Codec) -> Iterator[Frame]:
    """Over TCP, one telegram a segment, in the proportions of the public trace.

    The indications hold random values, so that no cache can help.
    """
    random, office, field = Random(1), ("127.0.0.1", 53022), ("127.0.0.2", 10001)
    crc = anycrc.Model("CRC16-MODBUS").calc

    def sealed(*content: int) -> bytes:  # The encoder would take minutes for a million.
        return bytes(content) + crc(bytes(content)).to_bytes(2, "little") + b"\xf6"

    for cycle in count():
        station, is_recall = 1 + cycle % 8, cycle % 11 == 0
        answer = bytes([0xF1, station, 0xF6])
        if is_recall or random.random() < 0.3:
            addresses = range(56 if is_recall else random.randint(1, 9))
            pairs = (byte for each in addresses for byte in (each, random.randrange(0xF0)))
            answer = sealed(0xF2, station, *pairs)
        time = 20 * cycle * MILLISECOND
        yield time, TcpFlow(office, field), sealed(0xFD if is_recall else 0xFB, station)
        yield time + 5 * MILLISECOND, TcpFlow(field, office), answer


def _in_tunnel(tunnel: str, frames: Iterator[Frame]) -> Iterator[Frame]:
    framer, port = Framer(), {"gtp-u": 2152, "vxlan": 4789}[tunnel]
    outer = Flow(("10.9.0.1", port), ("10.9.0.2", port))
    for time, flow, payload in frames:
        frame = framer.udp(flow, payload)
        if tunnel == "vxlan":
            yield time, outer, pack("!II", 1 << 27, 1 << 8) + frame
        else:
            yield time, outer, pack("!BBHI", 0x30, 255, len(frame) - 14, 1) + frame[14:]


def write(name: str, frames: str, path: str) -> None:
    name, _, tunnel = name.partition("+")
    traffic = {"rasta": _rasta_connection, "genisys": _genisys_line}.get(name, _safety_links)
    sent = islice(traffic(Codecs()[name]), int(frames))
    with CaptureWriter(path) as writer:
        for time, flow, payload in _in_tunnel(tunnel, sent) if tunnel else sent:
            writer.write(1_700_000_000 * SECOND + time, flow, payload)


if __name__ == "__main__":
    write(*sys.argv[1:])

import io
import json
import random
import subprocess
import sys
from base64 import b64encode
from struct import pack

import pytest
from capture import wrappings as w
from capture.kit import ETHER, HOSTS, PORTS, Connection, payloads, pcap, publish, read, udp
from scapy.layers.inet import fragment
from scapy.layers.inet6 import IPv6

from railnet import Codecs
from railnet.capture import CaptureInput, Frame, open_capture
from railnet.validate import TelegramReader

PLAIN = udp(b"telegram")
SIX = bytes(ETHER / IPv6(src="fd00::1", dst="fd00::2") / PORTS / b"six")
TELEGRAM = Codecs()["sab"].encode("consent")


def frames_of(*datas):
    return [Frame(n, n * 10**9, 1, bytes(each), len(each)) for n, each in enumerate(datas, 1)]


def mixture():
    link, message = Connection(), publish(b"mqtt")
    mqtt = [*link.opening(), link.up(message[:5]), link.up(message[5:])]
    return frames_of(*[PLAIN, SIX] * 3, *mqtt, *fragment(ETHER / HOSTS / PORTS / bytes(40), 24))


MIXTURE = mixture()
EXPECTED = [
    *[("10.0.0.1:5001", b"telegram"), ("[fd00::1]:5001", b"six")] * 3,
    ("10.0.0.1:50000", b"mqtt"),
    ("10.0.0.1:5001", bytes(40)),
]


@pytest.mark.parametrize("name", w.WRAPPINGS)
def test_every_wrapping_gives_the_same_datagrams(name):
    datagrams, reader = read(w.WRAPPINGS[name](MIXTURE))
    found = [(d.src, d.payload) for d in datagrams if not d.copy]
    assert (found, reader.unread, reader.warnings) == (EXPECTED, {}, [])


def test_wireshark_finds_the_same_payload_in_each_tunnel(program, tmp_path):
    # Wireshark needs to be told what these carry, or checks the made-up checksum.
    names = [each for each in w.TUNNELS if each not in ("l2tp-3", "mpacket")]
    path = tmp_path / "all.pcapng"
    path.write_bytes(w.pcapng_of(w.tunnelled(name, frames_of(PLAIN))[0] for name in names))
    command = [program("tshark"), "-r", path, "-Tfields", "-Eoccurrence=l", "-eudp.payload"]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert dict(zip(names, found, strict=True)) == dict.fromkeys(names, b"telegram".hex())


@pytest.mark.slow
def test_scapy_is_loaded_only_for_a_rare_layer_with_ip_inside():
    script = (
        "import sys, io; from railnet.capture import open_capture\n"
        "for part in sys.stdin.read().split():\n"
        "  print(len([*open_capture(io.BytesIO(bytes.fromhex(part)))]), 'scapy' in sys.modules)"
    )
    unrelated = [w.ether(0x88CC, bytes(60)), w.in_ip(89, bytes(40)), w.in_ip(1, PLAIN[14:])]
    parts = pcap([w.gtp(PLAIN), *unrelated]), w.WRAPPINGS["etherip"](frames_of(PLAIN))
    text = " ".join(each.hex() for each in parts)
    said = subprocess.check_output([sys.executable, "-c", script], input=text, text=True)
    assert said.split() == ["1", "False", "1", "True"]


def test_an_aggregate_radio_frame_gives_each_packet():
    assert payloads(pcap([w.aggregate(PLAIN, SIX, udp(b"x"))], 105)) == [b"telegram", b"six", b"x"]


def test_a_telegram_on_a_tunnels_port_stays_a_telegram():
    frames = [w.in_udp(port, TELEGRAM) for port in (1701, 2152, 4754, 4789, 6081, 37008)]
    assert payloads(pcap(frames)) == [TELEGRAM] * 6


def test_a_snap_length_inside_a_tunnel_is_marked():
    (datagram,), _ = read(pcap([w.vxlan(PLAIN)], snap=len(w.vxlan(PLAIN)) - 3))
    assert (datagram.payload, datagram.snapped) == (b"teleg", True)


def nested(depth):
    frame = PLAIN
    for _ in range(depth):
        frame = w.in_ip(4, frame[14:])
    return frame


def test_tunnels_have_a_depth_limit():
    assert payloads(pcap([nested(25)])) == [b"telegram"]
    for frame in (nested(2000), w.ether(0x8847, w.labels(*range(16, 9000)) + PLAIN[14:])):
        assert list(read(pcap([frame]))[1].unread) == ["nested deeper than the limit of 32 headers"]


def tls(port, data):
    return w.in_ip(6, pack("!HHIIBBHHH", 50000, port, 1, 1, 0x50, 0x18, 1, 0, 0) + data)


@pytest.mark.parametrize(
    ("link_type", "frame", "name"),
    [
        (1, w.in_ip(50, bytes(60)), "encrypted IPsec (ESP)"),
        (1, w.ether(0x88E5, b"\x2c" + bytes(60)), "encrypted MACsec"),
        (105, w.wifi(PLAIN, 8, 0x41)[:24] + bytes(range(60)), "encrypted 802.11"),
        (105, w.wifi(PLAIN, 8, 0x05), "fragment of an 802.11 frame"),
        (9, b"\xff\x03\x00\xfd" + bytes(40), "compressed or encrypted PPP"),
        (1, w.ether(0x8847, w.labels(99) + bytes(4) + b"\xaa" * 40), "MPLS pseudowire"),
        (1, w.ether(0x88B5, b"vendor" + PLAIN), "EtherType 0x88b5"),
        (1, w.in_ip(253, b"vendor" + PLAIN[14:]), "IP protocol 253"),
        (148, PLAIN, "link type 148"),
        (1, tls(8883, b"\x17\x03\x03\0\x04abcd"), "MQTT (TLS)"),
        (1, tls(443, b"\x16\x03\x01\0\x09..\0\x05\x04mqtt"), "MQTT (TLS)"),
        (1, w.ether(0x0800, w.ip4(17, bytes(32), 5, 0x2000)), "incomplete IP packet"),
        (1, w.in_udp(4500, bytes(range(1, 80))), "ESP in UDP"),
        (1, w.in_udp(9999, b"\x04\0\0\0" + bytes(60)), "WireGuard"),
        (1, w.in_udp(5247, bytes(8) + udp(TELEGRAM)), "CAPWAP"),
        (1, w.in_udp(9999, b"\x08" + bytes(7) + udp(TELEGRAM)), "UDP port 9999"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_may_hide_telegrams_is_named(link_type, frame, name):
    with TelegramReader(io.BytesIO(pcap([frame], link_type))) as reader:
        assert not list(reader)
    (unread,) = reader.capture.unread.values()
    assert name in unread.cause and unread.remedy and (unread.frame, unread.count) == (1, 1)


def test_unrelated_traffic_is_only_counted():
    noise = random.Random(1).randbytes
    ethernet = [
        *(w.in_udp(port, noise(90)) for port in (53, 123, 443)),
        *(tls(port, b"\x17\x03\x03" + noise(90)) for port in (22, 443)),
        w.in_ip(1, bytes(8) + udp(TELEGRAM)[14:]),
        w.in_udp(2152, bytes.fromhex("32010004 00000000 00010000")),
        w.vxlan(w.ether(0x0806, bytes(28))),
        w.ether(0x8864, bytes.fromhex("11000007000a c021") + bytes(8)),
        w.ether(0x8847, w.labels(13) + b"\x10\0\0\x07" + bytes(24)),
    ]
    radio = [w.radiotap(0, b"\x80" + bytes(60)), w.radiotap(0x40, w.wifi(PLAIN))]
    for data, count in ((pcap(ethernet), len(ethernet)), (pcap(radio, 127), 2)):
        with TelegramReader(io.BytesIO(data)) as reader:
            assert not list(reader)
        assert (reader.capture.unread, reader.skipped.total()) == ({}, count)


def test_damage_to_any_header_never_raises():
    chance, frames = random.Random(2), []
    for name in list(w.TUNNELS)[:-3]:
        for frame in w.tunnelled(name, frames_of(PLAIN, SIX) * 30):
            data = bytearray(frame.data)
            data[chance.randrange(len(data))] = chance.choice([0, 0xFF, chance.randrange(256)])
            frame.data = bytes(data[: chance.choice([None, chance.randrange(len(data))])])
            frames += [frame, frame]
    numbers = [each.frame for each in open_capture(io.BytesIO(w.pcapng_of(frames)))]
    assert numbers == sorted(numbers) and len(numbers) > 1000


def websocket(data, mask=b"", first=0x82):
    size = bytes([len(data)]) if len(data) < 126 else b"\x7e" + pack("!H", len(data))
    masked = bytes(byte ^ mask[n % 4] for n, byte in enumerate(data)) if mask else data
    return bytes([first, size[0] | 0x80 * bool(mask)]) + size[1:] + mask + masked


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 7, 1000])
def test_mqtt_over_websocket_however_it_is_cut(step):
    link, long, mask = Connection(), publish(bytes(range(200))), b"\x01\x02\x03\x04"
    stream = websocket(long[:9], mask, 0x02) + websocket(b"ping", mask, 0x89)
    stream += websocket(long[9:] + publish(b"b"), mask, 0x80)
    frames = [
        link.up(b"GET /x HTTP/1.1\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n"),
        link.down(b"HTTP/1.1 101 Switching Protocols\r\n\r\n"),
        link.up(websocket(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00", mask)),
        link.down(websocket(b"\x20\x02\0\0")),
        *(link.up(stream[at : at + step]) for at in range(0, len(stream), step)),
        link.down(websocket(publish(b"c"))),
    ]
    assert payloads(pcap(frames)) == [bytes(range(200)), b"b", b"c"]


def test_mqtt_over_websocket_joined_late():
    assert payloads(pcap([Connection().up(websocket(publish(b"abc"), b"mask"))])) == [b"abc"]


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (TELEGRAM.hex(" ").upper(), "hex"),
        (b64encode(TELEGRAM).decode() + "\n", "base64"),
        (
            json.dumps({"id": "00ff", "up": {"data": b64encode(TELEGRAM).decode()}}),
            "up.data:base64",
        ),
        (json.dumps({"raw": list(TELEGRAM)}), "raw:bytes"),
    ],
    ids=range(4),
)
def test_a_payload_written_as_text_is_named_and_can_be_unwrapped(text, form):
    link = Connection()
    data = pcap([*link.opening(), link.up(publish(text.encode())), link.up(publish(b"21.5", "t"))])
    with TelegramReader(io.BytesIO(data)) as reader:
        assert not list(reader)
    assert [each.remedy for each in reader.capture.unread.values()] == [f"give --unwrap {form}"]
    unwrapped = TelegramReader(CaptureInput([io.BytesIO(data)], unwrap=form))
    assert [each.telegram.message for each in unwrapped] == ["consent"]

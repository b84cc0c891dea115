import gzip
import io
import os
import re
import subprocess
import sys
import zlib
from contextlib import suppress
from struct import pack

import pytest
from capture.kit import (
    ETHER,
    HOSTS,
    PORTS,
    Connection,
    Trickle,
    block,
    interface,
    option,
    packet,
    payloads,
    pcap,
    publish,
    read,
    section,
    udp,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from matrix import scaled
from scapy.layers.inet import fragment
from scapy.layers.inet6 import IPv6

from railnet.capture import open_capture
from railnet.errors import RailnetError

A, B = udp(b"a"), udp(b"bb")
PCAP = pcap([A, B])
START = section() + interface()
PCAPNG = START + packet(A) + packet(B)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "tick"), [(0xA1B2C3D4, 1000), (0xA1B23C4D, 1)])
def test_pcap_in_each_byte_order_and_resolution(order, magic, tick):
    datagrams, _ = read(pcap([A, B], order=order, magic=magic))
    assert [(d.frame, d.time_ns, d.src, d.dst, d.payload, d.topic) for d in datagrams] == [
        (1, 10**12 + tick, "10.0.0.1:5001", "10.0.0.2:5002", b"a", None),
        (2, 10**12 + 2 * tick, "10.0.0.1:5001", "10.0.0.2:5002", b"bb", None),
    ]


@pytest.mark.parametrize("offset", [100, -100])
def test_the_time_offset_of_an_interface_applies_to_every_packet(offset):
    packets = b"".join(packet(A, seconds * 10**6) for seconds in (200, 201, 202))
    datagrams, _ = read(section() + interface(1, option(14, pack("<q", offset))) + packets)
    assert [d.time_ns for d in datagrams] == [(s + offset) * 10**9 for s in (200, 201, 202)]


def test_each_pcapng_interface_has_its_own_clock_and_link_type():
    raw = bytes(HOSTS / PORTS / b"raw")
    data = [
        START + interface(101, option(9, b"\x8a") + option(14, pack("<q", 100))),
        packet(A, 1500) + packet(raw, 512, 1, option(1, "sp\u00e4t".encode())),
        block(0xBAD, bytes(8)) + block(3, pack("<I", len(A)) + A),
        block(2, pack("<HH4I", 0, 0, 0, 7, len(A), len(A)) + A),
        section(">") + interface(101, option(9, b"\x0c", ">"), ">"),
        packet(raw, 5_000_000_000, order=">"),
    ]
    datagrams, reader = read(b"".join(data))
    assert [(d.frame, d.time_ns, d.payload, d.comment) for d in datagrams] == [
        (1, 1_500_000, b"a", None),
        (2, 100_500_000_000, b"raw", "sp\u00e4t"),
        (4, None, b"a", None),
        (5, 7000, b"a", None),
        (6, 5_000_000, b"raw", None),
    ]
    assert reader.frames == 5


def test_foreign_pcapng_files_have_the_frames_their_notes_list(foreign_captures):
    paths = sorted((foreign_captures / "pcapng").glob("*.pcapng"))
    assert paths
    for path in paths:
        counts = re.findall(r"[ES]PB: (\d+)", path.with_suffix(".txt").read_text())
        _, reader = read(path.read_bytes())
        assert (path.name, reader.frames, reader.warnings) == (path.name, sum(map(int, counts)), [])


def test_foreign_recordings_with_unfilled_checksums(foreign_captures):
    folder = foreign_captures / "rasta"
    expected = {"clean": 74, "retransmit": 78, "timeout": 34, "rasta_from_standard": 6}
    paths = [path for path in folder.glob("*.pcap*") if path.stem in expected]
    assert {path.stem: len(payloads(path.read_bytes())) for path in paths} == expected


@pytest.mark.parametrize("data", [PCAP, PCAPNG, b"61\r\n6262", "61\r\n6262".encode("utf-16")])
@pytest.mark.parametrize("step", [1, 7, 1000])
def test_plain_or_gzipped_and_however_it_arrives(data, step):
    members = gzip.compress(data[:3]) + gzip.compress(data[3:]) + bytes(9)
    for form in (data, gzip.compress(data), members):
        assert [d.payload for d in open_capture(Trickle(form, step))] == [b"a", b"bb"]


@pytest.mark.parametrize("data", [pcap([A]), START + packet(A), b"61\n"])
@pytest.mark.parametrize("zipped", [False, True])
def test_a_frame_on_a_pipe_is_given_before_the_next_arrives(data, zipped):
    if zipped:
        packer = zlib.compressobj(wbits=31)
        data = packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)
    out, into = os.pipe()
    with os.fdopen(out, "rb") as source, os.fdopen(into, "wb", 0) as sink:
        sink.write(data)
        reader = open_capture(source)
        assert reader.live and next(iter(reader)).payload == b"a"


@pytest.mark.slow
def test_a_dash_is_standard_input_and_scapy_stays_unloaded():
    script = (
        "import sys; from railnet.capture import open_capture;"
        "print([d.payload for d in open_capture('-')], 'scapy' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script], input=PCAP)
    assert said.strip() == b"[b'a', b'bb'] False"


@pytest.mark.parametrize(("data", "whole"), [(PCAP, pcap([A])), (PCAPNG, START + packet(A))])
def test_a_file_cut_anywhere_gives_its_whole_frames_and_a_warning(data, whole):
    for size in range(len(whole) + 1, len(data)):
        datagrams, reader = read(data[:size])
        assert [d.payload for d in datagrams] == [b"a"]
        assert "cut off after 1 whole frames" in reader.warnings[0]
    assert "cut off after 0" in read(data[:10])[1].warnings[0]


def test_cut_gzip_gives_what_it_holds():
    datagrams, reader = read(gzip.compress(PCAP)[:-6])
    assert len(datagrams) == 2 and reader.warnings == ["the gzip data is cut off"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PCAP + pack("<4I", 0, 0, 2**32 - 1, 0), "frame 3 claims 4294967295 bytes, over the limit"),
        (PCAPNG + pack("<3I", 6, 2**31, 0), "after frame 2: .* over the limit of 16777216"),
        (PCAPNG + bytes(12), "claims only 0 bytes"),
        (PCAPNG + packet(A)[:-4] + bytes(4), "two lengths differ"),
        (PCAPNG + packet(A, index=3), "interface 3 is not described"),
        (PCAPNG + block(6, pack("<5I", 0, 0, 0, 99, 99)), "a frame claims 99 bytes"),
        (PCAPNG + interface() * 4096, "limit of 4096 interfaces"),
        (gzip.compress(PCAP) + b"rubbish", "gzip data is damaged"),
    ],
    ids=range(8),
)
def test_damage_is_named_after_the_frames_before_it(data, message):
    datagrams = []
    with pytest.raises(RailnetError, match=message):
        datagrams.extend(open_capture(io.BytesIO(data)))
    assert len(datagrams) == 2


def test_a_gzip_bomb_is_refused():
    bomb = gzip.compress(START) + gzip.compress(block(99, bytes(1 << 20))) * 1000
    with pytest.raises(RailnetError, match="limit of 250 times"):
        read(bomb)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04....", "packed with zip"),
        (gzip.compress(gzip.compress(PCAP)), "gzip twice"),
        (b"name: not a capture\n", r"not pcap, pcapng or a hex log \(line 1"),
        (bytes(1 << 20), "over the limit of 524288 characters"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(data, message):
    with pytest.raises(RailnetError, match=message):
        read(data)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "none.pcap", tmp_path):
        with pytest.raises(RailnetError, match=re.escape(f"cannot read {path}: ")):
            open_capture(path)


def mixture():
    link = Connection()
    aliased = publish(b"xyz", properties=b"\x23\x00\x01")
    frames = [*link.opening(5), link.up(aliased[:6]), link.up(aliased[6:] + aliased)]
    frames += [link.down(aliased), Connection(50001).up(publish(b"abc", flags=2)), A]
    frames += [ETHER / IPv6(src="::1", dst="::1") / PORTS / b"six"]
    return [*map(bytes, frames), *map(bytes, fragment(ETHER / HOSTS / PORTS / bytes(30), 16))]


FRAMES = mixture()
SAMPLES = [
    pcap(FRAMES),
    pcap(FRAMES, snap=66),
    section() + interface(1, option(9, b"\x09")) + b"".join(map(packet, FRAMES[-4:])),
    b"2024-01-02T03:04:05.5+01:00 17 2b\n12:00:00 0x17 # x\n20ms 17\n1.5,2b\n",
    gzip.compress(PCAP, mtime=0),
]


@pytest.mark.slow
@settings(max_examples=scaled(100, 400))
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=True), st.binary(max_size=30))
def test_any_damage_ends_in_datagrams_warnings_or_a_refusal(sample, random, tail):
    data = bytearray(sample + tail)
    for _ in range(random.randrange(12)):
        data[random.randrange(len(data))] = random.choice([0, 1, 0xFF, random.randrange(256)])
    with suppress(RailnetError):
        numbers = [datagram.frame for datagram in read(bytes(data))[0]]
        assert numbers == sorted(numbers)

"""zstd, and files that a power cut left filled with zeros."""

import gzip
import io
import random
import sys

import pytest
from capture.kit import Trickle, interface, packet, payloads, pcap, section, udp

from railnet.capture import open_capture
from railnet.errors import RailnetError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TEXTS = [bytes(random.Random(n).choices(range(1, 256), k=40)) for n in range(3)]
FRAMES = [udp(each) for each in TEXTS]
FILES = {
    "pcap": pcap(FRAMES),
    "pcapng": section() + interface() + b"".join(map(packet, FRAMES)),
    "text": b"".join(each.hex().encode() + b"\n" for each in TEXTS),
}
each_file = pytest.mark.parametrize("data", FILES.values(), ids=FILES)


def up_to_zeros(data):
    with open_capture(io.BytesIO(data)) as reader:
        found = [d.payload for d in reader]
    assert sum("ends in zero bytes" in each for each in reader.warnings) == 1
    assert reader.frames <= len(TEXTS)
    return found


@each_file
@pytest.mark.parametrize("step", [1, 1000])
def test_zstd_in_several_frames(data, step):
    packed = zstd.compress(data[:50]) + zstd.compress(data[50:])
    for form in (packed, b"P*M\x18\x04\0\0\0size" + packed):
        assert [d.payload for d in open_capture(Trickle(form, step))] == TEXTS


def test_zstd_that_is_cut_damaged_or_a_bomb():
    reader = open_capture(io.BytesIO(zstd.compress(FILES["pcap"]) + zstd.compress(bytes(99))[:-3]))
    assert len(list(reader)) == 3 and reader.warnings == ["the zstd data is cut off"]
    with pytest.raises(RailnetError, match="zstd data is damaged"):
        payloads(zstd.compress(FILES["pcap"]) + b"rubbish")
    with pytest.raises(RailnetError, match="limit of 250 times"):
        payloads(zstd.compress(b"#\n" + b"#" * 500_000 + (b"\n" + b"#" * 500_000) * 9))


@each_file
@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstd.compress])
def test_a_zero_filled_tail_ends_the_file(data, pack):
    assert up_to_zeros(pack(data + bytes(3 << 20))) == TEXTS
    assert up_to_zeros(pack(data) + bytes(300_001)) == TEXTS


@each_file
def test_zeros_that_start_inside_a_frame_never_give_a_changed_telegram(data):
    for cut in range(len(data) - 80, len(data)):
        assert up_to_zeros(data[:cut] + bytes(4096)) in (TEXTS[:2], TEXTS)


def test_zeros_after_cut_gzip_are_not_unpacked():
    packed = gzip.compress(FILES["pcap"])
    for cut in range(len(packed) - 60, len(packed)):
        assert up_to_zeros(packed[:cut] + bytes(4096)) in (TEXTS[:1], TEXTS[:2], TEXTS)


def test_the_padding_of_the_last_frame_is_no_part_of_the_tail():
    assert up_to_zeros(pcap([udp(b"a").ljust(60, b"\0")]) + bytes(99)) == [b"a"]


@pytest.mark.parametrize("name", ["pcap", "pcapng"])
def test_zeros_with_more_data_after_them_are_damage(name):
    with pytest.raises(RailnetError, match="damaged after frame 3"):
        payloads(FILES[name] + bytes(4096) + FILES[name])

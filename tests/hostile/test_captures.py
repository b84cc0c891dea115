"""Captures that lie about their sizes, or never end."""

import gzip
from itertools import chain
from struct import pack

import pytest

from railnet import Codecs

RAW_IP = pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101)
SECTION = pack("<3IHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
IDLE = Codecs()["sab"].encode("idle")
BULK = bytes(60_000)
MORE_THAN_MEMORY = 7000


def frame(host, protocol, body, fragment=0):
    header = pack("!BxHxxHBBxxII", 0x45, 20 + len(body), fragment, 64, protocol, host, 1)
    return pack("<4I", 1, host, 20 + len(body), 20 + len(body)) + header + body


def new_flow(host):
    return frame(host, 17, pack("!4H", 5001, 5002, 8 + len(IDLE), 0) + IDLE)


def lone_fragment(host):
    return frame(host, 17, BULK, fragment=0x2001)


def unfinished_message(host):
    header = pack("!HHIIBBH4x", 40000, 1883, 0, 0, 0x50, 0x18, 9999)
    return frame(host, 6, header + b"\x30\xff\xff\x3f\x00\x01a" + BULK)


@pytest.mark.parametrize(
    ("start", "limit"),
    [
        (RAW_IP + pack("<4I", 1, 0, 2**32 - 1, 2**32 - 1), "limit of 1048576"),
        (SECTION + pack("<II", 6, 2**32 - 4), "limit of 16777216"),
        (b"17", "limit of 524288 characters"),
    ],
    ids=["pcap record", "pcapng block", "hex line"],
)
def test_a_huge_length_is_not_waited_for(capped, start, limit):
    feed = chain([start], [b"0" * len(BULK)] * MORE_THAN_MEMORY)
    assert limit in capped.refusal("check -", feed=feed)


@pytest.mark.parametrize(
    ("filling", "limit"),
    [(b"\0", "1024 MiB of zero"), (frame(1, 17, BULK), "250")],
    ids=["0", "udp"],
)
@pytest.mark.long
def test_a_gzip_bomb(capped, filling, limit):
    member = gzip.compress(filling * ((1 << 20) // len(filling)))
    (capped.folder / "bomb.gz").write_bytes(gzip.compress(RAW_IP) + member * 4096)
    assert limit in capped.refusal("report bomb.gz")
    assert not list(capped.folder.glob("*.html"))


@pytest.mark.parametrize(
    ("make", "status", "limit"),
    [
        (new_flow, 0, "more than 2048 streams"),
        (lone_fragment, 1, "limit of 8 MiB held at once"),
        (unfinished_message, 1, "16 MiB of unfinished messages"),
    ],
)
@pytest.mark.long
def test_endless_flows_and_fragments_are_forgotten_at_a_named_limit(capped, make, status, limit):
    count = 3000 if make is new_flow else MORE_THAN_MEMORY
    ended, said = capped.run("check -", chain([RAW_IP], map(make, range(count))))
    assert (ended, limit in said) == (status, True), said

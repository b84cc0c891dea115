"""Streams of requests and replies that have different layouts, as Modbus has."""

import struct

import pytest
from shapes import TWO_WAY, codec_of, crc16

from railnet.framing import framers

PDUS = [bytes.fromhex(each) for each in ("1103006b0003", "110306ae4156524340", "1103020007")] * 3
BY_FIELDS = TWO_WAY.replace("framing: {pause: 4ms}", "")
BY_LENGTH = BY_FIELDS.partition("  - {name: crc")[0].replace(
    "  - {name: unit,",
    "  - {name: id, type: u32}\n  - {name: size, type: u16, length_of: {from: unit}}\n"
    "  - {name: unit,",
)


@pytest.mark.parametrize("step", [1, 7, 1000])
@pytest.mark.parametrize(
    ("body", "telegrams"),
    [
        (BY_FIELDS, [each + crc16(each) for each in PDUS]),
        (BY_LENGTH, [struct.pack(">IH", 5, len(each)) + each for each in PDUS]),
    ],
    ids=["by fields", "by length"],
)
def test_both_layouts_are_cut_from_a_stream(body, telegrams, step):
    framer, stream = framers(codec_of("modbus", body))(), b"".join(telegrams)
    pieces = [p for at in range(0, len(stream), step) for p in framer.feed(stream[at : at + step])]
    assert [each.payload for each in pieces + framer.finish()] == telegrams

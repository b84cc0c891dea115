"""Delimiters and stuffing, against bytes that are worked out here."""

from random import Random

import pytest
from shapes import DATA_BY_RAW_CRC, TWO_READINGS, VALID_BOTH_WAYS, codec_of, crc16

from railnet.errors import RailnetError
from railnet.wire.assignments import encode_typed
from railnet.wire.reseal import reseal

POLLED, RAW = codec_of("polled"), codec_of("polled", raw_crc="true")


def faults(codec, wire):
    telegram = codec.decode(bytes.fromhex(wire))
    return [(each.rule, each.offset) for each in telegram.findings]


def escaped(data):
    return b"".join(bytes([0xF0, byte & 15] if byte >= 0xF0 else [byte]) for byte in data)


def test_a_poll_may_have_a_crc_and_keeps_its_form():
    for wire, has_crc in (("fb018340f6", True), ("fb01f6", False)):
        telegram = POLLED.decode_sound(bytes.fromhex(wire))
        assert (telegram.message, telegram.fields["has_crc"]) == ("poll", has_crc)
        assert reseal(POLLED, telegram, {}).hex() == wire
    assert POLLED.encode("poll", {"station": 1}).hex() == "fb018340f6"
    for force in (False, True):
        words = ["station=1", "has_crc=no"]
        assert encode_typed(POLLED, "poll", words, force=force).hex() == "fb01f6"
    assert faults(POLLED, "fb018341f6") == [("bad-code", 2)]
    assert faults(POLLED, "fb0183f6")[0][0] == "bad-length"


@pytest.mark.slow
def test_both_habits_of_escaping_the_crc_are_read_and_the_parameter_says_which_is_sent():
    differing = 0
    for value in range(256):
        body = bytes([0xF3, 0x05, value])
        crc = crc16(b"\xf2" + body)
        wires = [b"\xf2" + escaped(body) + tail + b"\xf6" for tail in (escaped(crc), crc)]
        fields = {"station": 0xF3, "pairs": [{"at": 5, "is": value}]}
        assert [codec.encode("data", fields) for codec in (POLLED, RAW)] == wires
        differing += wires[0] != wires[1]
        for codec, wire in zip((POLLED, RAW, RAW, POLLED), wires * 2, strict=True):
            telegram = codec.decode_sound(wire)
            assert telegram.fields.items() >= fields.items()
            assert telegram == codec.explain(wire)[0]
            assert telegram.payload == wire
    assert differing > 10


@pytest.mark.parametrize(("raw_crc", "data"), DATA_BY_RAW_CRC.items())
def test_a_telegram_that_is_valid_both_ways_is_read_the_way_that_it_is_sent(raw_crc, data):
    codec = codec_of("both", TWO_READINGS, raw_crc=raw_crc)
    assert codec.encode("telegram", {"data": data}) == VALID_BOTH_WAYS
    for telegram in (codec.decode_sound(VALID_BOTH_WAYS), codec.explain(VALID_BOTH_WAYS)[0]):
        assert (telegram.valid, telegram.fields["data"]) == (True, data)


@pytest.mark.parametrize(("raw_crc", "data"), [("false", "01"), ("true", "0102")])
def test_a_telegram_that_is_as_bad_both_ways_is_read_the_way_that_it_is_sent(raw_crc, data):
    telegram = codec_of("both", TWO_READINGS, raw_crc=raw_crc).decode(b"\xf2\1\2\xf0\3\xf6")
    assert [each.rule for each in telegram.findings] == ["bad-code"]
    assert telegram.fields["data"].hex() == data


def test_only_the_crc_may_be_unescaped():
    assert RAW.encode("ack", {"station": 0xF3}).hex() == "f1f003f6"
    assert faults(RAW, "f1f3f6") == [("bad-stuffing", 1)]
    wire = b"\xf2\x01\x05\xf3"
    assert faults(RAW, (wire + crc16(wire)).hex() + "f6") == [("bad-stuffing", 3)]
    assert faults(RAW, "f1f010f6")[0] == ("bad-stuffing", 1)


def test_dle_is_doubled_but_not_in_the_delimiters_or_after_them():
    codec = codec_of("dle")
    wire = bytes.fromhex("1002 101003 4100 42 1003 10")
    assert codec.encode("telegram", {"train": 1003, "place": "A", "count": 0x42}) == wire
    telegram, spans = codec.explain(wire)
    assert (telegram.valid, telegram.fields["train"], telegram.fields["place"]) == (True, 1003, "A")
    places = {span.path: (span.offset, span.size) for span in spans}
    assert [places[name] for name in ("train", "place", "bcc")] == [(2, 3), (5, 2), (10, 1)]
    assert faults(codec, "1002 101003 4100 42 1003 11") == [("bad-code", 10)]
    assert faults(codec, "1002 101003 4100 42 1004 10") == [("bad-constant", 8)]
    assert faults(codec, "1002 1003 4100 42 1003 10") == [("bad-stuffing", 2)]
    delimiters = codec.framing.delimiters
    assert (delimiters.starts, delimiters.end, delimiters.trailer) == ((b"\x10\2",), b"\x10\3", 1)


def test_xor_stuffing_takes_more_escapes_than_it_sends():
    codec, data = codec_of("hdlc"), bytes.fromhex("7e 7d 11 01")
    fcs = crc16(data, 0x8408, 0xFFFF).hex()
    assert codec.encode("telegram", {"data": data}).hex() == f"7e7d5e7d5d7d3101{fcs}7e"
    assert codec.decode_sound(bytes.fromhex(f"7e7d5e7d5d7d317d21{fcs}7e")).fields["data"] == data
    assert faults(codec, f"7e7e7d5d7d3101{fcs}7e") == [("bad-stuffing", 1)]


def test_stuffing_by_a_table():
    codec = codec_of(
        "slip",
        "framing: {end: end, escape: 0xDB, stuffing: {0xC0: 0xDC, 0xDB: 0xDD}}\n"
        "fields: [{name: data, type: bytes}, {name: end, type: u8, const: 0xC0}]",
    )
    assert codec.encode("telegram", {"data": b"\xc0\xdb"}).hex() == "dbdcdbddc0"
    assert codec.decode_sound(bytes.fromhex("dbdcdbddc0")).fields["data"] == b"\xc0\xdb"


@pytest.mark.parametrize("codec", [POLLED, RAW, codec_of("dle"), codec_of("hdlc")])
def test_both_decoders_agree_on_damaged_frames(codec):
    rng, valid = Random(1), 0
    seeds = [codec.encode(message) for message in codec.messages]
    for _ in range(300):
        wire = bytearray(rng.choice(seeds))
        at = rng.randrange(len(wire) + 1)
        wire[at : at + rng.randrange(3)] = rng.choices(
            b"\0\1\x10\x7d\x7e\xf0\xf6", k=rng.randrange(3)
        )
        telegram, spans = codec.explain(bytes(wire))
        assert codec.decode_sound(bytes(wire)) == (telegram if telegram.valid else None)
        assert all(span.offset + span.size <= len(wire) for span in spans)
        valid += telegram.valid
    assert 10 < valid < 290


@pytest.mark.parametrize(
    ("framing", "error"),
    [
        ("start: a", "needs the key 'end'"),
        ("end: z, stuffing: xor", "needs the key 'escape'"),
        ("end: b", "must be a constant"),
        ("start: b, end: z", "must be the first field"),
        ("end: zz", "did you mean 'z'"),
        ("end: z, stuffing: nibble, escape: 0x10", "a second byte of its own"),
        ("end: z, stuffing: {1: 2}, escape: 0x10", "must escape the escape"),
        ("end: z, stuffing: double, escape: 0x10, unescaped: b", "unknown check code"),
        ("size: 4", "take 3 bytes"),
        ("pause: 4", "unit"),
    ],
)
def test_a_mistake_in_the_framing_is_refused(framing, error):
    fields = "{name: a, type: u8, const: 2}, {name: b, type: u8}, {name: z, type: u8, const: 3}"
    with pytest.raises(RailnetError, match=f"mine.yaml:3: framing.*{error}"):
        codec_of("mine", f"framing: {{{framing}}}\nfields: [{fields}]")

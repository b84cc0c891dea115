"""Spans, codes, BCD, padding, directions and requests, against bytes that are worked out here."""

import zlib

import pytest
from shapes import SHAPES, codec_of, codecs_of, crc16

from railnet.errors import RailnetError
from railnet.export.reference import as_markdown
from railnet.wire.fields.codes import CODES

IN_A_CASE = """
byte_order: little
fields:
  - {name: header, type: u8, enum: {poll: 0xFB}}
  - type: switch
    on: header
    cases: {poll: [{name: station, type: u8}, {name: crc, type: check, code: CRC-16/MODBUS OVER}]}
  - {name: end, type: u8, const: 0xF6}
"""
AROUND = """
byte_order: little
fields:
  - {name: n, type: u8}
  - {name: crc, type: check, code: CRC-16/MODBUS, over: all ITSELF}
  - {name: m, type: u8}
"""


def rules(codec, payload):
    telegram = codec.explain(payload)[0]
    assert codec.decode(payload) == telegram
    return [each.rule for each in telegram.findings]


def test_a_span_stays_in_its_case_unless_it_names_a_field_outside():
    whole, part = bytes.fromhex("fb018340f6"), b"\xfb\1" + crc16(b"\1") + b"\xf6"
    stored = codec_of("t", IN_A_CASE.replace(" OVER", ""))
    reaching = codec_of("t", IN_A_CASE.replace(" OVER", ", over: {from: header}"))
    assert [each.encode("poll", {"station": 1}) for each in (stored, reaching)] == [part, whole]
    assert [rules(stored, part), rules(reaching, whole)] == [[], []]
    assert rules(reaching, part) == ["bad-code"]
    assert "would be right from byte 0" in stored.decode(whole).findings[0].text


def test_a_length_in_a_case_covers_later_fields_and_a_code_covers_an_earlier_one():
    codec = codec_of(
        "t",
        """
codes: {add: {sum: add}}
fields:
  - {name: kind, type: u8, enum: {a: 1}}
  - {name: first, type: check, code: add}
  - type: switch
    on: kind
    cases:
      a:
        - {name: size, type: u8, length_of: {from: kind, to: end}}
        - {name: second, type: check, code: add, over: {from: kind}}
  - {name: end, type: u16}
""",
    )
    assert codec.encode("a") == bytes([1, 1, 6, 8, 0, 0])
    assert rules(codec, bytes([1, 1, 6, 8, 0, 0])) == []
    assert rules(codec, bytes([1, 1, 5, 7, 0, 0])) == ["bad-length"]


def test_over_all_warns_of_what_it_leaves_out_and_itself_covers_it():
    [warning] = codecs_of("t", AROUND.replace(" ITSELF", "")).warnings
    assert "t.yaml:7: fields[1].over: `all` covers only the fields before crc" in warning
    for itself, covered in (("skip", b"\1\2"), ("zero", b"\1\0\0\2")):
        codecs = codecs_of("t", AROUND.replace(" ITSELF", f", itself: {itself}"))
        wire = b"\1" + crc16(covered) + b"\2"
        assert (codecs["t"].encode("telegram", {"n": 1, "m": 2}), codecs.warnings) == (wire, [])
        assert [rules(codecs["t"], each) for each in (wire, wire[:3] + b"\3")] == [[], ["bad-code"]]


def test_a_wrong_closing_constant_is_no_wrong_head():
    fields = (
        "{name: a, type: u16, const: 0x1002}, {name: b, type: u8}, {name: z, type: u8, const: 3}"
    )
    codecs = codecs_of("t", f"fields: [{fields}]")
    assert rules(codecs["t"], b"\x10\1\0\3") == ["bad-head"]
    assert [each.rule for each in codecs.recognise(b"\x10\2\0\4").findings] == ["bad-constant"]
    no_start = codec_of("t", "fields: [{name: b, type: u8}, {name: z, type: u8, const: 3}]")
    assert rules(no_start, b"\0\4") == ["bad-constant"]


def test_padding_and_a_second_crc_over_the_inverted_bytes():
    codec = codec_of("padded")
    for data, padding in ((b"", 2), (b"ab", 0), (b"abc", 3)):
        head = b"PD\0\0\7" + bytes([len(data)]) + data
        codes = b"".join(zlib.crc32(bytes(b ^ x for b in head)).to_bytes(4) for x in (0, 255))
        wire = head + bytes(padding) + codes
        assert codec.encode("telegram", {"com_id": 7, "data": data}) == wire
        assert rules(codec, wire) == []
    assert rules(codec, head + b"\0\1\0" + codes) == ["bad-constant"]
    assert rules(codec, head + b"\0\0" + codes) == ["bad-length"]
    assert rules(codec, wire[:-4] + codes[:4]) == ["bad-code"]
    assert (codec.counter_of(codec.decode(wire).fields), codec.framing.several) == ((7,), True)


def test_bcd_in_either_byte_order_and_among_bits():
    codec = codec_of(
        "t",
        """
fields:
  - {name: metres, type: bcd4le, scale: 0.1, max: 900}
  - {type: bits, fields: [{name: flag, type: u4}, {name: digit, type: bcd1}]}
""",
    )
    assert codec.encode("telegram", {"metres": 123.4, "digit": 9}).hex() == "341209"
    assert codec.decode(b"\x34\x12\x09").fields == {"metres": 123.4, "flag": 0, "digit": 9}
    assert rules(codec, b"\x3a\x12\x0f") == ["invalid-value"] * 2
    assert rules(codec, b"\x01\x90\x00") == ["out-of-range"]
    assert codec.encode("telegram", {}, {"metres": "0x123a"}).hex() == "3a1200"
    with pytest.raises(RailnetError, match="digit: 10 does not fit"):
        codec.encode("telegram", {"digit": 10})


def test_terminated_text():
    lines = (
        "{name: lines, type: list, count: 2, fields: [{name: line, type: text, terminator: 0d0a}]}"
    )
    wide = "{name: wide, type: text, encoding: utf-16-be, terminator: '0000'}"
    codec = codec_of("t", f"fields: [{lines}, {wide}]")
    fields = {"lines": [{"line": "abc"}, {"line": ""}], "wide": "\u0100A"}
    wire = b"abc\r\n\r\n\1\0\0A\0\0"
    assert (codec.encode("telegram", fields), codec.decode(wire).fields) == (wire, fields)
    assert rules(codec, b"abc\r") == ["bad-length"]
    with pytest.raises(RailnetError, match="holds its terminator"):
        codec.encode("telegram", {"wide": "a\0b"})


def test_requests_and_replies_have_layouts_of_their_own():
    codec = codec_of("two-way")
    request, reply, write = (
        bytes.fromhex(text) + crc16(bytes.fromhex(text))
        for text in ("1103006b0001", "110302022b", "110600010003")
    )
    assert codec.encode("read", {"unit": 17, "address": 107, "count": 1}) == request
    assert codec.encode("read", {"unit": 17, "direction": "reply", "values": [555]}) == reply
    ways = [codec.decode(each).fields["direction"] for each in (request, reply, write)]
    assert ways == ["request", "reply", "request"]
    assert codec.directed("reply").decode(write).fields["direction"] == "reply"
    assert rules(codec.directed("reply"), request) == ["bad-length"]
    assert rules(codec, reply[:-1] + b"\0") == ["bad-code"]
    [rule] = codec.requests
    keys = [(rule.request_key(t), rule.answer_key(t)) for t in map(codec.decode, (request, reply))]
    assert (keys, rule.within, codec.framing.pause) == (
        [((17,), None), (None, (17,))],
        500_000_000,
        4_000_000,
    )


def test_a_request_is_matched_by_its_field_and_a_broadcast_is_none():
    codec = codec_of("polled")
    [rule] = codec.requests
    poll, broadcast, ack = map(codec.decode, (b"\xfb\2\xf6", b"\xfb\0\xf6", b"\xf1\2\xf6"))
    assert [rule.request_key(each) for each in (poll, broadcast, ack)] == [(2,), None, None]
    assert (rule.answer_key(ack), rule.answer_key(poll), rule.within) == ((2,), None, 10**9)


def test_a_plug_in_code_sees_fields_and_parameters(monkeypatch):
    def mixed(data, fields, parameters):
        return (sum(data) + 256 * fields["count"]) ^ int(parameters["id"], 0)

    body = """
parameters: {id: 0x1000}
codes: {safety: {function: mixed, size: 2}}
fields: [{name: count, type: u8}, {name: state, type: u8}, {name: code, type: check, code: safety}]
"""
    with pytest.raises(RailnetError, match="load its file with --plugin"):
        codec_of("t", body)
    monkeypatch.setattr(CODES, "_own", {"mixed": mixed})
    codec = codec_of("t", body)
    assert codec.encode("telegram", {"count": 2, "state": 3}).hex() == "02031205"
    assert rules(codec, bytes.fromhex("02031205")) == []
    assert rules(codec_of("t", body, id="0x2000"), bytes.fromhex("02031205")) == ["bad-code"]
    with pytest.raises(RailnetError, match="must give a whole number from 0 to 0xffff"):
        codec_of("t", body, id="0x10000").encode("telegram")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("polled", "| poll | station is not 0 | ack, data | 1s | station |"),
        ("polled", "over header to here |  | Only if has_crc is true |"),
        ("dle", "10 as 10 10"),
        ("padded", "counts for each com_id"),
        ("two-way", "When function is read, and direction is reply"),
        ("radio", "Only if q_diff is 1 or 2"),
        ("radio", "raw 127 is unknown"),
    ],
)
def test_the_reference_describes_each_shape(name, text):
    assert text in as_markdown([codec_of(name, SHAPES[name])])

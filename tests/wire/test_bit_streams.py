"""Unaligned bit streams, against bits that are packed here."""

from random import Random

import pytest
from shapes import bits, codec_of, message, packet

from railnet.errors import RailnetError
from railnet.wire.assignments import encode_typed
from railnet.wire.reseal import reseal

RADIO = codec_of("radio")
LINK = packet(5, bits((500, 15), (0, 1), (1, 5), (600, 15), (1, 1), (645, 10)))
SPEED = packet(27, bits((2, 5), (24, 7), (1, 5), (2, 2), (9, 4), (20, 7), (127, 7), (0, 5)))
TEXT = packet(72, bits((2, 8), (0x6F6B, 16)))
GENERAL = message(24, "1" + LINK + packet(44, "10110") + SPEED + TEXT)
REPORT = message(136, bits((68, 13), (-2, 16), (8, 7), (0x0123FFFF, 32)))


def findings(payload):
    return [(each.rule, each.field) for each in RADIO.decode(payload).findings]


def test_packets_with_conditions_and_nested_lists_are_read():
    telegram = RADIO.decode(GENERAL)
    assert (telegram.message, telegram.findings, telegram.fields["t_train"]) == ("general", (), 70)
    link, unknown, speed, text = telegram.fields["packets"]
    assert "nid_c" not in link
    assert link["links"] == [{"d_link": 600, "q_newcountry": True, "nid_c": 645}]
    assert unknown == {"nid_packet": 44, "q_dir": "nominal", "l_packet": 28, "data": "10110"}
    assert [step["v_static"] for step in speed["steps"]] == [120, "unknown"]
    assert speed["steps"][0]["differences"] == [{"q_diff": 2, "nc_diff": 9, "v_diff": 100}]
    assert text["x_text"] == "ok"
    assert RADIO.encode("general", telegram.fields) == GENERAL


def test_nested_lists_and_groups_are_typed_at_the_command_line():
    words = [
        "t_train=70",
        "m_ack=1",
        "packets[0].nid_packet=speed",
        "packets[0].q_dir=nominal",
        "packets[0].steps[0].v_static=120km/h",
        "packets[0].steps[1].v_static=unknown",
        "packets[0].steps[0].differences[0].q_diff=2",
        "packets[0].steps[0].differences[0].nc_diff=9",
        "packets[0].steps[0].differences[0].v_diff=100",
    ]
    for force in (False, True):
        assert encode_typed(RADIO, "general", words, force=force) == message(24, "1" + SPEED)
    words = ["t_train=70", "position.d_ref=-2", "position.v_train=40"]
    assert encode_typed(RADIO, "report", [*words, "position.nid_operational=0123"]) == REPORT
    with pytest.raises(RailnetError, match="absent when q_newcountry is false"):
        encode_typed(RADIO, "general", ["packets[0].nid_c=1"])
    with pytest.raises(RailnetError, match="did you mean 'unknown'"):
        encode_typed(RADIO, "report", ["position.v_train=unkown"])


def test_a_group_is_a_mapping_and_its_fields_have_their_places():
    telegram, spans = RADIO.explain(REPORT)
    position = {"l_packet": 68, "d_ref": -2, "v_train": 40, "nid_operational": "0123"}
    assert (telegram.fields["position"], telegram.findings) == (position, ())
    places = {span.path: (span.offset, span.size) for span in spans}
    assert (places["l_message"], places["position.d_ref"]) == ((1, 2), (7, 3))


def test_padding_may_be_ones():
    assert findings(message(24, "1" + LINK, fill="1")) == []


def test_wrong_lengths_and_values_are_found():
    assert findings(GENERAL[:-1])[0] == ("bad-length", "l_message")
    assert findings(REPORT + b"\0") == [("bad-length", None)]
    assert findings(message(24, "1" + packet(5, LINK[23:] + "0"))) == [("bad-length", None)]
    wrong = message(136, bits((37, 13), (0, 16), (127, 7)))
    assert findings(wrong) == [("bad-length", "position.l_packet")]
    spare = message(136, bits((68, 13), (0, 16), (121, 7), (0x1A3FFFFF, 32)))
    assert findings(spare) == [
        ("invalid-value", "position.nid_operational"),
        ("out-of-range", "position.v_train"),
    ]
    assert reseal(RADIO, RADIO.decode(spare), {}) == spare


def test_the_packet_after_a_short_one_is_still_read():
    telegram = RADIO.decode(message(24, "1" + packet(5, LINK[23:-3]) + TEXT))
    [finding] = telegram.findings
    assert finding.text == "packets[0].links[0].nid_c needs 10 bits, with 7 left"
    assert (finding.offset, telegram.fields["packets"][1]["x_text"]) == (13, "ok")


def test_a_length_below_its_own_header_ends_the_list():
    payload = message(24, "1" + bits((44, 8), (1, 2), (0, 13)) * 50)
    assert findings(payload) == [("bad-length", "packets[0].l_packet")]


@pytest.mark.slow
def test_any_bytes_decode_and_what_is_valid_encodes_to_the_same_fields():
    rng, valid = Random(2), 0
    for _ in range(400):
        seed = rng.choice((GENERAL, REPORT))
        flipped = int.from_bytes(seed) ^ 1 << rng.randrange(8 * len(seed))
        payload = flipped.to_bytes(len(seed))[: rng.choice((None, None, rng.randrange(40)))]
        telegram, spans = RADIO.explain(payload)
        assert all(0 <= span.offset <= span.offset + span.size <= len(payload) for span in spans)
        if telegram.valid:
            valid += 1
            again = RADIO.encode(telegram.message, telegram.fields)
            assert RADIO.decode(again).fields == telegram.fields
    assert 50 < valid < 350


def test_a_huge_count_stops_at_the_end_of_the_bits():
    items = "{name: items, type: list, count_prefix: u32, of: u1}"
    codec = codec_of("many", f"fields: [{{type: bitstream, fields: [{items}]}}]")
    telegram = codec.decode(b"\xff" * 6)
    assert (len(telegram.fields["items"]), telegram.findings[0].rule) == (16, "bad-length")


def test_a_bit_stream_among_bytes_gives_a_size_and_is_under_a_code():
    codec = codec_of(
        "mixed",
        """
codes: {lrc: {sum: xor}}
fields:
  - {name: head, type: u8, const: 2}
  - {type: bitstream, fields: [{name: kind, type: u3}, {name: size, type: u7}]}
  - {name: data, type: bytes, size: size}
  - {name: lrc, type: check, code: lrc}
""",
    )
    wire = bytes([2, 0b101_00000, 0b01_000000, 0x0F, 2 ^ 0xA0 ^ 0x40 ^ 0x0F])
    assert codec.encode("telegram", {"kind": 5, "data": b"\x0f"}) == wire
    assert codec.decode_sound(wire).fields["data"] == b"\x0f"


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ("{name: a, type: list, of: u3}", "like padding"),
        ("{name: a, type: u3, optional: true}", "like padding"),
        ("{name: a, type: bitstring}, {name: b, type: u1}", "must come last"),
        ("{name: a, type: check, code: crc8}", "cannot go inside"),
        ("{name: a, type: u16le}", "cannot go inside"),
        ("{name: n, type: u5, unit: bits}, {name: a, type: text, size: n}", "counts bits"),
        ("{name: n, type: u5}, {name: a, type: bitstring, size: n, when: n}", "worked out too"),
        ("{name: a, type: list, count: 9, fields: [{type: padding, multiple: 1}]}", "fixed size"),
        ("loop", "contain itself"),
        ("lop", "did you mean 'loop'"),
    ],
)
def test_a_bit_stream_that_could_not_be_read_is_refused(fields, error):
    body = f"layouts: {{loop: [loop]}}\nfields: [{{type: bitstream, fields: [{fields}]}}]"
    with pytest.raises(RailnetError, match=error):
        codec_of("mine", body)


def test_a_list_is_not_read_beyond_what_the_length_field_can_say():
    whole = bits((24, 8), (100, 10), (7, 32), (1, 1)) + packet(44, "1") * 20_000 + "00000"
    telegram = codec_of("radio").decode(int(whole, 2).to_bytes(len(whole) // 8))
    assert telegram.findings[0].text == "l_message says 100 bytes, but there are 60007"
    assert len(telegram.fields["packets"]) == 339


def test_the_longest_message_is_read_whole():
    telegram = codec_of("radio").decode(message(24, "1" + packet(44, "1") * 338))
    assert telegram.valid and len(telegram.fields["packets"]) == 338


def test_a_right_length_is_not_blamed_for_spare_bytes():
    telegram = codec_of("radio").decode(message(136, bits((36, 13), (0, 16), (127, 7), (0, 8))))
    assert telegram.findings[0].text == "l_message says 12 bytes, but its fields take 11"

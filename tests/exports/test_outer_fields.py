"""Items that depend on fields outside their list, and telegrams that no field names."""

from random import Random

import pytest
from shapes import bits, codec_of

from railnet import RailnetError
from railnet.capture import Flow
from railnet.export.scapy_layers import scapy_layers
from railnet.export.wireshark import lua_dissector
from railnet.fuzz.cases.shapes import RandomValues

# IEC 60870-5-104 in part: the type and SQ of an ASDU give the layout of all its objects.
APDU = """
byte_order: little
fields:
  - {name: start, type: u8, const: 0x68}
  - {name: length, type: u8, length_of: {from: control}}
  - {name: control, type: bits, fields: [{name: sent, type: u31}, {name: bare, type: bool}]}
  - type: layer
    unless: bare
    fields:
      - {name: kind, type: u8, enum: {single: 1, scaled: 11}, role: message}
      - {type: bits, fields: [{name: sq, type: bool}, {name: number, type: u7}]}
      - name: objects
        type: list
        count: number
        fields:
          - {name: address, type: u24, unless: sq}
          - type: switch
            on: kind
            cases: {single: [{name: state, type: u8}], scaled: [{name: level, type: i16}]}
"""
NESTED = """
layouts:
  cell:
    - {name: base, type: i5}
    - {name: more, type: u7, when: {width: 9}}
    - {name: extra, type: u3, when: marked}
fields:
  - type: bitstream
    fields:
      - {name: width, type: u4}
      - name: rows
        type: list
        count_prefix: u3
        fields: [{name: marked, type: bool}, {name: cells, type: list, count: 1, fields: cell}]
      - name: last
        type: group
        fields:
          - {name: width, type: u4}
          - {name: marked, type: bool}
          - {name: cell, type: group, fields: cell}
      - {name: tail, type: u4, when: {width: [2, 9]}}
"""
SINGLES = bytes.fromhex("68 0e 02000000 01 02 010000 01 020000 00")
LEVELS = bytes.fromhex("68 0a 02000000 0b 82 feff 0300")
BARE = bytes.fromhex("68 04 07000000")
ROWS = bits((9, 4), (2, 3), (0, 1), (-3, 5), (70, 7), (1, 1), (4, 5), (71, 7), (5, 3))
TABLE = int(ROWS + bits((0, 4), (0, 1), (6, 5), (1, 4), (0, 6)), 2).to_bytes(7)


@pytest.mark.parametrize(
    ("body", "payload", "expected"),
    [
        (APDU, SINGLES, {"objects": [{"address": 1, "state": 1}, {"address": 2, "state": 0}]}),
        (APDU, LEVELS, {"objects": [{"level": -2}, {"level": 3}]}),
        (APDU, BARE, {"sent": 3, "bare": True}),
        (
            NESTED,
            TABLE,
            {
                "rows": [
                    {"marked": False, "cells": [{"base": -3, "more": 70}]},
                    {"marked": True, "cells": [{"base": 4, "more": 71, "extra": 5}]},
                ],
                "last": {"width": 0, "marked": False, "cell": {"base": 6}},
            },
        ),
    ],
)
def test_the_nearest_field_of_that_name_decides(body, payload, expected):
    codec = codec_of("outer", body)
    telegram = codec.decode(payload)
    assert telegram.valid
    assert {name: telegram.fields[name] for name in expected} == expected
    assert codec.encode(telegram.message, telegram.fields) == payload
    assert bytes(scapy_layers([codec])["outer"](payload).copy().reseal()) == payload


def test_a_field_that_an_outer_one_keeps_out_is_refused():
    with pytest.raises(RailnetError, match="absent when sq is true"):
        codec_of("outer", APDU).encode("single", {"sq": True, "objects": [{"address": 1}]})


def test_a_size_cannot_come_from_outside_the_item():
    item = "[{name: a, type: u8}, {name: b, type: bytes, size: n}]"
    with pytest.raises(RailnetError, match="n is outside this item or group"):
        codec_of(
            "outer", f"fields: [{{name: n, type: u8}}, {{name: l, type: list, fields: {item}}}]"
        )


def test_scapy_items_follow_their_packet():
    layer = scapy_layers([codec_of("outer", APDU)])["outer"]
    made = layer(sent=1, kind="scaled", sq=True, objects=[{"level": -2}, {"level": 3}])
    assert bytes(made) == LEVELS
    assert "level" in made.show(dump=True) and "state" not in made.show(dump=True)
    read = layer(SINGLES)
    read.objects[1].state = 7
    assert bytes(read) == SINGLES[:-1] + b"\7"


@pytest.mark.parametrize("body", [APDU, NESTED])
def test_random_items_agree_with_the_outer_fields(body):
    codec, random = codec_of("outer", body), Random(1)
    for name, [selectors] in [*codec.messages.items()] * 40:
        fields = RandomValues(random, {}).mapping(codec.layout, selectors)
        telegram = codec.decode(codec.encode(name, fields))
        assert (telegram.valid, telegram.message) == (True, name)


@pytest.mark.slow
def test_wireshark_reads_outer_fields(tshark):
    script = lua_dissector([codec_of("apdu", APDU), codec_of("table", NESTED)])
    sent = [(1, SINGLES), (1, LEVELS), (2, TABLE)]
    frames = [(Flow(("10.0.0.1", 40000), ("10.0.0.2", 41000 + to)), data) for to, data in sent]
    names = "apdu.objects.address apdu.objects.level table.rows.cells.more table.last.cell.base"
    options = [f"-erailnet_{name}" for name in names.split()]
    options += ["-dudp.port==41001,railnet_apdu", "-dudp.port==41002,railnet_table"]
    rows = tshark(script, frames, "-Tfields", *options).splitlines()
    assert rows == ["1,2\t\t\t", "\t-2,3\t\t", "\t\t70,71\t6"]


def test_messages_behind_a_condition_on_a_number_can_be_encoded():
    kind = "{name: kind, type: u8, enum: {on: 7}, role: message, when: n}"
    codec = codec_of("outer", f"fields: [{{name: n, type: u8}}, {kind}]")
    assert {name: codec.encode(name) for name in codec.messages} == {
        "on": b"\1\7",
        "telegram": b"\0",
    }

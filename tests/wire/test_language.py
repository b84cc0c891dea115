"""The definition language, against bytes that are laid out here by hand."""

import hmac
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matrix import scaled

from railnet.errors import RailnetError
from railnet.wire import Codecs

VENDOR = Path(__file__).with_name("vendor.yaml")
vendor = Codecs([VENDOR], {"vendor.key": "hex:00ff"})["vendor"]


def modbus(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def framed(kind, body):
    covered = (2 + len(body)).to_bytes(2, "big") + bytes([7, kind]) + body
    return b"VX" + covered + modbus(covered) + b"\x03"


INNER = b"\x04hi\x01"
EXAMPLES = {
    "status": (
        # Bits: urgent 1, mode 101, trim -2 as ffe; 0xdffe, low byte first.
        framed(
            1, bytes.fromhex("83ff 010203 05 fedf") + struct.pack("<f", 1.5) + b"A1__\x01\xab\xcd"
        ),
        {
            "temperature": -12.5,
            "position": 0x010203,
            "lamps": ["red", "green"],
            "urgent": True,
            "mode": "on",
            "trim": -2,
            "volts": 1.5,
            "unit_name": "A1",
            "has_extra": True,
            "extra": b"\xab\xcd",
        },
    ),
    "names": (
        framed(2, b"\x02" + b"\x01\x02\xe9t" + b"\x09\x00" + b"tail"),
        {
            "entries": [
                {"id": 1, "label_length": 2, "label": "ét"},
                {"id": 9, "label_length": 0, "label": ""},
            ],
            "rest": b"tail",
        },
    ),
    "samples": (framed(3, bytes.fromhex("02 ffff 0200 0708")), {"first": [-1, 2], "more": [7, 8]}),
    "signed": (framed(4, INNER + hmac.digest(b"\x00\xff", INNER, "sha1")[:4]), {"note": "hi"}),
    "nothing": (framed(5, b""), {}),
}
PAYLOADS = [payload for payload, _ in EXAMPLES.values()]


def rules(payload, codec=vendor):
    return [(f.rule, f.field, f.offset) for f in codec.decode(payload).findings]


@pytest.mark.parametrize("message", EXAMPLES)
def test_decodes_and_encodes_the_worked_bytes(message):
    payload, fields = EXAMPLES[message]
    for telegram in (vendor.decode_sound(payload), vendor.explain(payload)[0]):
        assert (telegram.message, telegram.findings) == (message, ())
        assert {name: telegram.fields[name] for name in fields} == fields
    assert vendor.encode(message, fields) == payload
    assert vendor.encode(message, telegram.fields) == payload


@pytest.mark.parametrize("message", EXAMPLES)
def test_defaults_alone_make_a_sound_telegram(message):
    assert rules(vendor.encode(message)) == []


@pytest.mark.parametrize(
    ("message", "force", "finding"),
    [
        ("nothing", {"magic": "VY"}, ("bad-head", "magic", 0)),
        ("nothing", {"size": 3}, ("bad-length", "size", 2)),
        ("nothing", {"crc": 0}, ("bad-code", "crc", 6)),
        ("nothing", {"end": 4}, ("bad-constant", "end", 8)),
        ("nothing", {"kind": 9}, ("reserved-value", "kind", 5)),
        ("status", {"kind": 77}, ("invalid-value", "kind", 5)),
        ("status", {"temperature": 85.1}, ("out-of-range", "temperature", 6)),
        ("status", {"lamps": 2}, ("invalid-value", "lamps", 11)),
        ("status", {"mode": 1}, ("invalid-value", "mode", 12)),
        ("status", {"unit_name": b"\xff"}, ("invalid-value", "unit_name", 18)),
        ("names", {"entries": [{}], "entries[0].id": 0}, ("out-of-range", "entries[0].id", 7)),
        ("names", {"entries": [{}] * 5}, ("out-of-range", "entries", 7)),
        ("names", {"entries_count": 1}, ("bad-length", "entries[0].id", 7)),
        ("signed", {"mac": "00000000"}, ("bad-code", "mac", 8)),
        ("signed", {"lrc": 1}, ("bad-code", "lrc", 7)),
    ],
)
def test_one_fault_gives_one_finding_with_field_and_offset(message, force, finding):
    assert rules(vendor.encode(message, force=force)) == [finding]


def test_a_cut_off_telegram_gives_what_could_be_read():
    telegram = vendor.decode(EXAMPLES["status"][0][:14])
    assert (telegram.message, telegram.fields["temperature"]) == ("status", -12.5)
    assert telegram.findings[0].rule == "bad-length"


def test_a_mac_without_a_key_is_not_verified_rather_than_wrong():
    telegram = Codecs([VENDOR])["vendor"].decode(EXAMPLES["signed"][0])
    assert [(f.rule, f.severity) for f in telegram.findings] == [("not-verified", "info")]
    assert telegram.valid


def test_parameters_change_defaults_and_codes():
    codec = Codecs([VENDOR], {"Vendor.Station": "0x10", "vendor.outer": "none"})["vendor"]
    assert codec.encode("nothing") == b"VX\x00\x02\x10\x05\x03"


def test_values_may_be_given_as_typed():
    typed = {
        "Temperature": "-12.5 C",
        "position": "0x010203",
        "lamps": "red,GREEN",
        "urgent": "yes",
    }
    typed |= {"mode": "ON", "trim": "-2", "volts": "1.5", "unit-name": "A1"}
    typed |= {"has_extra": "true", "extra": "AB:CD"}
    assert vendor.encode("STATUS", typed) == EXAMPLES["status"][0]


@pytest.mark.parametrize(
    ("message", "fields", "error"),
    [
        ("statsu", {}, "did you mean 'status'"),
        ("status", {"temprature": 1}, "no field 'temprature'; did you mean 'temperature'"),
        ("status", {"temperature": 90}, "above the maximum of 85"),
        ("status", {"trim": 2048}, "trim: 2048 does not fit; 12 bits hold -2048 to 2047"),
        ("status", {"position": 1.5}, "not a whole number"),
        ("status", {"position": "0017"}, "leading zero"),
        ("status", {"lamps": ["blue"]}, "unknown flag 'blue'"),
        ("status", {"unit_name": "too long"}, "takes 4 bytes, not 8"),
        ("status", {"volts": 1e300}, "volts: too large"),
        ("names", {"entries": [{"id": 0}]}, r"entries\[0\].id is 0, below"),
        ("names", {"entries": 3}, "is a list"),
        ("samples", {"more": [1, 256]}, r"more\[1\]: 256 does not fit"),
    ],
)
def test_encoding_names_the_field_at_fault(message, fields, error):
    with pytest.raises(RailnetError, match=error):
        vendor.encode(message, fields)


@st.composite
def near_misses(draw):
    """Worked examples with bytes changed, added or taken out; some are sealed again."""
    data = bytearray(draw(st.sampled_from(PAYLOADS)))
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return (
        framed(data[5], bytes(data[6:-3])) if len(data) > 6 and draw(st.booleans()) else bytes(data)
    )


@pytest.mark.slow
@settings(max_examples=scaled(300, 1500))
@given(near_misses() | st.binary(max_size=40))
def test_the_quick_and_the_thorough_decoder_agree_and_never_raise(payload):
    thorough, spans = vendor.explain(payload)
    assert repr(vendor.decode_sound(payload)) == repr(thorough if thorough.valid else None)
    assert all(0 <= span.offset <= span.offset + span.size <= len(payload) for span in spans)


@pytest.mark.parametrize(
    ("code", "check"),
    [
        ("{crc: CRC-32/ISO-HDLC}", "cbf43926"),
        ("{crc: crc16-xmodem}", "31c3"),
        ("{crc: {width: 32, polynomial: 0xEE5B42FD}}", "0e7c650a"),
        ("{crc: {width: 16, polynomial: 0x8005, reflect_in: true}}", "bb3d"),
        ("{crc: CRC-15/CAN}", "059e"),
        ("{sum: add}", "dd"),
        ("{sum: negate, size: 2}", "fe23"),
        ("{sum: xor}", "31"),
    ],
)
def test_check_values(tmp_path, code, check):
    path = tmp_path / "c.yaml"
    path.write_text(
        f"format: 1\nname: c\ncodes: {{mine: {code}}}\n"
        "fields: [{name: data, type: text}, {name: code, type: check, code: mine}]"
    )
    payload = Codecs([path])["c"].encode("telegram", {"data": "123456789"})
    assert payload == b"123456789" + bytes.fromhex(check)

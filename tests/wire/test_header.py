"""The role lookup and the sealer that every tool shares."""

import pytest

from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codecs


def codec_of(tmp_path, *fields):
    path = tmp_path / "own.yaml"
    path.write_text("format: 1\nname: own\nfields:\n" + "".join(f"  - {f}\n" for f in fields))
    return Codecs([path])["own"]


@pytest.mark.parametrize(
    ("keys", "tick", "is_assumed"),
    [
        ("", MILLISECOND, True),
        (", scale: 10", 10 * MILLISECOND, True),
        (", unit: ticks", MILLISECOND, True),
        (", unit: S, scale: 0.5", SECOND // 2, False),
    ],
)
def test_a_stamp_counts_milliseconds_unless_it_has_a_unit_of_time(tmp_path, keys, tick, is_assumed):
    stamp = f"{{name: sent, type: u16, role: timestamp{keys}}}"
    header = codec_of(tmp_path, stamp, "{name: back, type: u16, role: echo}").header
    assert header["timestamp"].tick == tick
    assert header["echo"].unit == header["timestamp"].unit
    assert ["own.sent has no unit of time" in note for note in header.notes] == [True] * is_assumed


def test_a_counter_wraps_between_its_limits(tmp_path):
    header = codec_of(
        tmp_path,
        "{name: number, type: u8, role: sequence, min: 1, max: 99}",
        "{name: sender, type: text, size: 2, role: source}",
    ).header
    assert [header["sequence"].value(raw) for raw in (0, 1, 99, 100)] == [99, 1, 99, 1]
    assert header.read({"number": 7, "sender": "AB"}) == {"sequence": 7, "source": 0x4142}


def test_a_check_code_seals_in_its_own_byte_order(tmp_path):
    check = "{name: crc, type: check, code: CRC-16/MODBUS, byte_order: little}"
    field = codec_of(tmp_path, "{name: data, type: bytes}", check).fields()[-1]
    assert field.seal(b"123456789") == bytes.fromhex("374b")

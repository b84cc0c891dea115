import zlib

import pytest

from railnet.systems.axle import Occupancy, Sensor, Word
from railnet.systems.axle.crossing import Barriers, Phase
from railnet.wire import Codecs

AXLE = Codecs()["axle"]
ENVELOPE = {
    "source": 7,
    "destination": 9,
    "sequence": 258,
    "timestamp": 1000,
    "echo": 16,
    "held": 5,
}
COUNTS = {"up": 65535, "down": 12, "restarts": 3, "faults": 1, "sensor": "covered"}
CROSSING = {
    "phase": "overstay",
    "barriers": "lowered",
    "low_approach": "clear",
    "road": "disturbed",
    "high_approach": "occupied",
    "restorations": 200,
}
SAMPLES = [
    ("counts", COUNTS, "01 ffff 000c 03 01 01"),
    ("sections", {"below": "clear", "above": "none"}, "02 01 00"),
    ("poll", {"below": "occupied", "above": "disturbed"}, "03 02 03"),
    ("block", {"word": "train-sent", "line": "occupied", **COUNTS}, "04 05 02 ffff 000c 03 01 01"),
    ("crossing", CROSSING, "05 04 02 01 03 02 c8"),
    ("acknowledge", {}, "06"),
]


def wrapped(body):
    body = bytes.fromhex(body)
    data = bytes.fromhex(f"5241 01 {25 + len(body):04x} 0007 0009 0102 000003e8 00000010 0005")
    return data + body + zlib.crc32(data + body).to_bytes(4)


@pytest.mark.parametrize(("message", "fields", "body"), SAMPLES)
def test_bytes_worked_out_without_the_codec(message, fields, body):
    assert AXLE.encode(message, ENVELOPE | fields) == wrapped(body)
    telegram = AXLE.decode(wrapped(body))
    assert (telegram.message, telegram.findings) == (message, ())
    assert (ENVELOPE | fields).items() <= telegram.fields.items()


def test_the_samples_cover_every_message_and_every_field_is_described():
    assert [message for message, _, _ in SAMPLES] == list(AXLE.messages)
    assert [field.name for field in AXLE.fields() if not field.doc] == []


@pytest.mark.parametrize("body", ["00", "07", "01 0000 0000 00 00 04", "04 07 01 0000 0000 000000"])
def test_a_value_with_no_meaning_is_an_error(body):
    assert not AXLE.decode(wrapped(body)).valid


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("word", Word),
        ("sensor", Sensor),
        ("phase", Phase),
        ("barriers", Barriers),
        ("line", [*Occupancy, "none"]),
    ],
)
def test_the_devices_know_exactly_the_values_on_the_wire(name, members):
    field = next(field for field in AXLE.fields() if field.name == name)
    assert set(field.enum) == set(members)

import hmac

import pytest

from railnet.wire import Codecs

CODEC = Codecs()["cbtc"]
ENVELOPE = {
    "source": 7,
    "destination": 1,
    "sequence": 258,
    "timestamp": 1000,
    "echo": 9,
    "held": 20,
}
LOCATION = {
    "front": 1234.56,
    "error": 1.5,
    "speed": 16.67,
    "train_length": 60.0,
    "direction": "down",
    "mode": "restricted",
    "integrity": True,
}
RESTRICTION = {
    "low": 400.0,
    "high": 500.0,
    "speed": 8.33,
    "mode": "manual",
    "front_only": False,
    "service_brake": True,
    "failed_circuit": True,
}
LIMIT = {"limit": -10.0, "direction": "up", "service_brake": True, "limit_type": "buffer-circuit"}
CIRCUIT = {"status": "nrb", "occupied": False, "car": True, "lost": True}
TRAIN = {"train": 7, "front": 0.01, "speed": 0.02, "mode": "manual", "silent": True}

# Each body is worked out by hand from the layout: centimetres, big-endian, first bit highest.
WORKED = {
    "registration": (LOCATION | {"overhang": 2.0}, "01 0001e240 0096 0683 0258 d0 14"),
    "location-report": (LOCATION, "02 0001e240 0096 0683 0258 d0"),
    "deregistration": ({"integrity": False}, "03 00"),
    "movement-authority": (
        LIMIT | {"located_at": 2.56, "restrictions": [RESTRICTION]},
        "11 00000100 fffffc18 46 01 00009c40 0000c350 0341 58",
    ),
    "standby": ({"reason": "roll-call"}, "12 02"),
    "border": (
        CIRCUIT | LIMIT | {"passing": True, "vehicles": [0, 7], "offered": 3, "accepted": 4},
        "21 6e 02 0000 0007 0003 0004 fffffc18 46 00",
    ),
    "ats-command": ({"number": 513, "order": "reset-memory", "circuit": 5}, "31 0201 03 05"),
    "zone-status": (
        {"answered": 513, "answer": "not-swept", "circuits": [CIRCUIT], "trains": [TRAIN]},
        "32 0201 04 01 6a 01 0007 00000001 0002 38",
    ),
}


def sealed(body, key=b"railnet-lab-key"):
    body = bytes.fromhex(body)
    length = 21 + len(body) + 8
    data = bytes.fromhex(f"5243 01 {length:04x} 0007 0001 0102 000003e8 00000009 0014") + body
    return data + hmac.digest(key, data, "sha256")[:8]


def holds(decoded, wanted):
    if isinstance(wanted, dict):
        return all(holds(decoded[key], value) for key, value in wanted.items())
    if isinstance(wanted, list):
        return all(holds(*pair) for pair in zip(decoded, wanted, strict=True))
    return decoded == wanted


@pytest.mark.parametrize("message", CODEC.messages)
def test_every_message_against_worked_bytes(message):
    fields, body = WORKED[message]
    assert CODEC.encode(message, ENVELOPE | fields) == sealed(body)
    telegram = CODEC.decode(sealed(body))
    assert (telegram.message, telegram.findings) == (message, ())
    assert holds(telegram.fields, fields)


def test_another_key_is_not_accepted():
    codec = Codecs().with_settings({"cbtc.key": "ours"})["cbtc"]
    assert codec.decode(sealed("12 02", b"ours")).valid
    assert [each.rule for each in codec.decode(sealed("12 02")).findings] == ["bad-code"]


@pytest.mark.parametrize(
    ("body", "rule"),
    [
        ("02 0001e240 0096 0683 0258 70", "invalid-value"),
        ("02 0001e240 0096 ffff 0258 d0", "out-of-range"),
        ("02 0001e240 0096 0683 0258 d1", "bad-constant"),
    ],
)
def test_signed_nonsense_is_found(body, rule):
    assert [each.rule for each in CODEC.decode(sealed(body)).findings] == [rule]


def test_every_field_is_documented():
    assert [each.name for each in CODEC.fields() if not each.doc] == []

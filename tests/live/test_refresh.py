from random import Random

import pytest

from railnet.links import ACCEPTED, START_UP, SafetyLink
from railnet.links.refresh import Refresher
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codecs

CYCLE = 20 * MILLISECOND
SAB = Codecs()["sab"]
OLD = {"source": 1, "destination": 2, "sequence": 65534, "timestamp": 7, "echo": 99, "held": 3}
METER = """
format: 1
name: meter
fields:
  - {name: head, type: u16, const: 0x4D54}
  - {name: counter, type: u8, role: sequence, min: 1, max: 200}
  - {name: clock, type: u16, role: timestamp, scale: 10, unit: UNIT}
  - {name: sum, type: check, code: add}
codes:
  add: {sum: add, size: 1}
"""


def meter(tmp_path, unit):
    (tmp_path / "meter.yaml").write_text(METER.replace("UNIT", unit))
    return Codecs([tmp_path / "meter.yaml"])["meter"]


def converse(refresher, receiver, telegram, cycles):
    outcomes = []
    for now in (cycle * CYCLE for cycle in cycles):
        receiver.expire(now)
        outcomes.append(receiver.receive(refresher.renew(telegram, now), now)[0])
        reply = receiver.send("idle", {}, now + MILLISECOND)
        refresher.hear(reply, now + 2 * MILLISECOND)
    return outcomes


@pytest.mark.parametrize("code", ["crc32", "mac"])
def test_a_receiver_accepts_one_stale_telegram_over_and_over(code):
    codec = Codecs(settings={"sab.code": code, "sab.key": "k"})["sab"]
    old = codec.decode(codec.encode("consent", OLD))
    receiver = SafetyLink(codec, 2, 1, Random(1))
    assert receiver.receive(old.payload, 0)[0] == "stale"
    outcomes = converse(Refresher.following(codec, old, 0), receiver, old, range(50))
    assert outcomes == [START_UP] + [ACCEPTED] * 49


def test_it_starts_up_again_after_the_receiver_restarts():
    old = SAB.decode(SAB.encode("consent", OLD))
    refresher, receiver = Refresher.following(SAB, old, 0), SafetyLink(SAB, 2, 1, Random(1))
    converse(refresher, receiver, old, range(5))
    receiver.restart()
    assert converse(refresher, receiver, old, range(5, 8)) == ["stale", ACCEPTED, ACCEPTED]
    assert converse(refresher, receiver, old, range(100, 102)) == [START_UP, ACCEPTED]


def test_only_the_receivers_stamp_is_echoed():
    refresher = Refresher.following(SAB, SAB.decode(SAB.encode("idle", OLD)), 0)
    assert refresher.hear(SAB.encode("idle", {"source": 2, "destination": 1, "timestamp": 5}), 0)
    assert not refresher.hear(SAB.encode("idle", {"source": 3, "destination": 1}), 0)
    assert not refresher.hear(b"noise", 0)
    header = refresher.header(CYCLE)
    assert header == {"sequence": 65534, "timestamp": 27, "echo": 5, "held": 20}


def test_a_wrong_value_stays_wrong_and_damage_is_not_sealed_over():
    wrong = SAB.decode(SAB.encode("idle", OLD, {"word": 0x16}))
    renewed = SAB.decode(Refresher(SAB, sequence=9).renew(wrong, 0))
    assert [each.rule for each in renewed.findings] == ["invalid-value"]
    assert (renewed.fields["word"], renewed.fields["sequence"]) == (0x16, 9)
    damaged = SAB.decode(SAB.encode("idle", OLD, {"code": 0}))
    assert Refresher(SAB).renew(damaged, 0) is None


def test_new_telegrams_take_the_next_numbers():
    refresher = Refresher(SAB, sequence=65535)
    sent = [SAB.decode(refresher.send("consent", {"source": 7}, 0)).fields for _ in range(2)]
    assert [(each["sequence"], each["source"]) for each in sent] == [(65535, 7), (0, 7)]


def test_any_definition_with_roles_is_renewed(tmp_path):
    codec = meter(tmp_path, "ms")
    old = codec.decode(bytes.fromhex("4d54 c8 0005 6e"))
    refresher = Refresher.following(codec, old, 0)
    assert refresher.renew(old, SECOND) == bytes.fromhex("4d54 c8 0069 d2")
    assert refresher.renew(old, 2 * SECOND) == bytes.fromhex("4d54 01 00cd 6f")


def test_a_stamp_with_no_unit_of_time_counts_milliseconds(tmp_path):
    assert Refresher(meter(tmp_path, "turns")).header(SECOND)["clock"] == 1000

from random import Random

import pytest

from railnet.links import ACCEPTED, START_UP, CodecForger, SafetyLink
from railnet.systems.sab.coincidence import Coincidence
from railnet.units import MILLISECOND as MS
from railnet.wire import Codecs

SAB = Codecs()["sab"]


class Pair:
    def __init__(self, codec=SAB, disabled=()):
        self.a = SafetyLink(codec, 1, 2, Random(1))
        self.b = SafetyLink(codec, 2, 1, Random(2), disabled)
        self.now = 0

    def from_a(self, **fields):
        return self.a.send("consent", fields, self.now)

    def to(self, end, payload):
        end.expire(self.now)
        return end.receive(payload, self.now)[0]

    def to_b(self, payload):
        before = vars(self.b).copy()
        expired = self.b.expire(self.now)
        outcome = self.to(self.b, payload)
        if outcome not in (ACCEPTED, START_UP) and not expired:
            assert vars(self.b) == before, "a rejection changed the receiver's state"
        return outcome

    def cycles(self, count):
        outcomes = []
        for _ in range(count):
            self.now += 20 * MS
            outcomes.append(self.to_b(self.from_a()))
            self.to(self.a, self.b.send("idle", {}, self.now))
        return outcomes


@pytest.fixture
def pair():
    pair = Pair()
    assert pair.cycles(3) == [START_UP, ACCEPTED, ACCEPTED]
    return pair


def test_repetition(pair):
    payload = pair.from_a()
    assert [pair.to_b(payload), pair.to_b(payload)] == [ACCEPTED, "repeated"]


def test_deletion_is_borne_until_the_time_out(pair):
    pair.from_a()
    assert pair.to_b(pair.from_a()) == ACCEPTED
    assert not pair.b.expire(pair.now + 100 * MS)
    assert pair.b.expire(pair.now + 100 * MS + 1)
    assert not pair.b.up


@pytest.mark.parametrize(
    "fields", [{"source": 9}, {"destination": 9}, {"source": 2, "destination": 1}]
)
def test_insertion(pair, fields):
    assert pair.to_b(pair.from_a(**fields)) == "wrong-address"


def test_resequencing(pair):
    first, second = pair.from_a(), pair.from_a()
    assert [pair.to_b(second), pair.to_b(first)] == [ACCEPTED, "out-of-order"]
    assert pair.to_b(pair.from_a(sequence=5000)) == "sequence-jump"


def test_corruption(pair):
    assert pair.to_b(pair.from_a()[:-1] + b"\0") == "bad-code"


@pytest.mark.parametrize(("delay", "outcome"), [(100, ACCEPTED), (101, "stale")])
def test_delay(pair, delay, outcome):
    payload = pair.from_a()
    pair.now += delay * MS
    assert pair.to_b(payload) == outcome


def test_a_slow_telegram_is_believed_no_longer_than_the_reaction_time(pair):
    payload, sent = pair.from_a(), pair.now
    pair.now += 70 * MS
    assert pair.to_b(payload) == ACCEPTED
    assert pair.b.expire(sent + pair.b.reaction_time)


@pytest.mark.parametrize("settings", [{}, {"sab.key": "ours"}])
def test_masquerade_is_stopped_by_the_mac_and_not_by_the_crc(pair, settings):
    forged = CodecForger(SAB).masquerade(pair.from_a(), Random(1))
    assert SAB.decode(forged).message != "consent"
    assert pair.to_b(forged) == ACCEPTED

    keyed = Pair(Codecs(settings={"sab.code": "mac", **settings})["sab"])
    assert keyed.cycles(2)[-1] == ACCEPTED
    assert (
        keyed.to_b(CodecForger(keyed.a.codec).masquerade(keyed.from_a(), Random(1))) == "bad-code"
    )


def test_an_inserted_telegram_is_well_formed_but_from_a_stranger(pair):
    assert pair.to_b(CodecForger(SAB).insert(pair.from_a(), Random(1))) == "wrong-address"


def test_counters_wrap():
    pair = Pair()
    pair.a.sequence = 65530
    pair.a.clock_origin = pair.b.clock_origin = 2**32 - 150
    assert set(pair.cycles(20)[1:]) == {ACCEPTED}
    assert pair.a.sequence == 14


def test_a_restarted_peer_is_accepted_again(pair):
    pair.a.restart()
    assert (
        pair.cycles(10)
        == ["out-of-order"] * 2 + ["repeated"] + ["late-start-up"] * 2 + [START_UP] + [ACCEPTED] * 4
    )


@pytest.mark.parametrize("receiver_restarts", [False, True])
def test_a_replayed_start_up_is_not_accepted(receiver_restarts):
    pair, recording = Pair(), []
    for _ in range(10):
        pair.now += 20 * MS
        recording.append(pair.from_a())
        pair.to_b(recording[-1])
        pair.to(pair.a, pair.b.send("idle", {}, pair.now))
    pair.now += 101 * MS
    if receiver_restarts:
        pair.b.restart()
        pair.now = 0
    for payload in recording:
        pair.now += 20 * MS
        assert pair.to_b(payload) != ACCEPTED
    assert pair.cycles(15)[-1] == ACCEPTED


def test_a_defence_can_be_switched_off():
    pair = Pair(disabled=["sequence"])
    pair.cycles(2)
    payload = pair.from_a()
    assert [pair.to_b(payload), pair.to_b(payload)] == [ACCEPTED, ACCEPTED]


def test_coincidence():
    hear = Coincidence().hear
    assert [hear(word) for word in "aaaabaaa"] == [None, None, "a", "a", None, None, None, "a"]

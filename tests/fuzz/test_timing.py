"""Healthy equipment passes however its replies are timed, and faulty equipment still fails."""

from functools import partial

import pytest
import receivers
from fuzz_lab import MS, OK, Barrier, VirtualLine, fuzzing
from matrix import each_once

from railnet import Codecs
from railnet.fuzz.answers import INVALID_ANSWER
from railnet.fuzz.matching import ReplyMatcher
from railnet.fuzz.peer import SentMessage

LINES = {
    "jittery": {"delay": lambda rng: rng.randint(0, 30 * MS)},
    "slow": {"delay": lambda rng: rng.randint(600 * MS, 900 * MS)},
    "stalling": {"delay": lambda rng: 400 * MS if rng.random() < 0.05 else MS},
    "lossy": {"loss": 0.2, "delay": lambda rng: rng.randint(0, 5 * MS)},
    "never restarted": {"restartable": False, "delay": lambda rng: rng.randint(0, 30 * MS)},
}


@pytest.mark.slow
@pytest.mark.parametrize(("line", "returns_number"), each_once(LINES, [False, True]))
def test_healthy_equipment_passes(line, returns_number, tmp_path):
    line = VirtualLine(partial(Barrier, "", returns_number), **LINES[line])
    result = fuzzing(line, tmp_path, accepted="result == ok").run(420)
    assert (result.verdict, result.failures) == ("passed", [])
    assert "accepted" in result.oracles and result.kinds["learned"] > 100


@pytest.mark.parametrize("sends_two", [True, False])
def test_a_late_reply_makes_the_waits_longer_but_a_second_reply_does_not(sends_two):
    codec = Codecs()["sab"]
    matcher, reply = ReplyMatcher(codec, 100 * MS), codec.decode(codec.encode("idle"))

    def send(now, *, is_answered):
        sent = SentMessage(b"", None, now, None)
        matcher.expect(sent)
        if is_answered:
            assert matcher.match(reply, now + MS) is sent
            sent.answer = INVALID_ANSWER

    send(0, is_answered=True)
    if sends_two:
        matcher.match(reply, MS)
    send(10 * MS, is_answered=False)
    send(20 * MS, is_answered=True)
    limit = matcher.limit
    assert matcher.match(reply, 21 * MS) is None
    assert (matcher.limit == limit) == sends_two


class Station(receivers.Sound):
    def __call__(self, payload):
        self.receive(payload, self.now // MS)

    def tick(self):
        return self.report(self.now // MS)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["jittery", "lossy"])
def test_healthy_cyclic_equipment_passes(line, tmp_path):
    result = fuzzing(VirtualLine(Station, cycle=20 * MS, **LINES[line]), tmp_path, "sab").run(300)
    assert (result.verdict, result.failures) == ("passed", [])
    assert "accepted" in result.oracles


def test_replies_that_come_unasked_show_no_acceptance(tmp_path):
    class Chatty(Barrier):
        def tick(self):
            return self.reply(0, OK)

    line = VirtualLine(partial(Chatty, "", False), cycle=20 * MS)
    result = fuzzing(line, tmp_path, accepted="result == ok").run(150)
    assert not result.failures and "accepted" not in result.oracles
    assert any("unasked" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("returns_number", [True, False])
def test_a_wrong_acceptance_is_confirmed_through_jitter(returns_number, tmp_path):
    line = VirtualLine(partial(Barrier, "repeat", returns_number), **LINES["jittery"])
    (failure,) = fuzzing(line, tmp_path, accepted="result == ok").run(600).failures
    assert (failure.fault.allow, failure.confirmed) == ("repeated", True)


def test_a_spare_field_and_a_login_with_any_number_are_notes(tmp_path):
    result = fuzzing(VirtualLine(Barrier), tmp_path, accepted="result == ok").run(200)
    assert result.verdict == "passed"
    assert "ignores what is in spare" in "".join(result.notes)
    assert "any sequence number" in "".join(result.notes)


def test_a_hang_that_does_not_come_back_is_a_doubt(tmp_path):
    stalls = [100]

    class Stalling(Barrier):
        def __call__(self, data):
            if stalls and self.own - 500 > stalls[0]:
                self.stalled = stalls.pop()
            return None if hasattr(self, "stalled") else super().__call__(data)

    result = fuzzing(VirtualLine(Stalling), tmp_path).run(100)
    assert (result.verdict, result.failures) == ("inconclusive", [])
    assert [each.fault.oracle for each in result.doubts] == ["hang"]

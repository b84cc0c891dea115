"""A run passes only if the target was shown to take telegrams, and nothing was left unjudged."""

from functools import partial
from pathlib import Path

import pytest
import receivers
from fuzz_lab import BAD_VALUE, MS, OK, WRONG_STATE, Barrier, Crash, VirtualLine, fuzzing

from railnet.cli.output.fuzzing import junit_report
from railnet.errors import RailnetError
from railnet.fuzz import Fuzzing


class Refusing(Barrier):
    def obey(self, kind, body):
        return WRONG_STATE


class Deaf(Barrier):
    def __call__(self, data):
        return None

    def tick(self):
        return self.reply(0, OK)


class DeafStation(receivers.Sound):
    def __call__(self, payload):
        return None

    def tick(self):
        return self.report(self.now // MS)


class Careless(Barrier):
    def obey(self, kind, body):
        return OK


class Locked(Barrier):
    def obey(self, kind, body):
        return OK if (kind, body) == (1, b"") else BAD_VALUE


def saved(failure):
    return Path(failure.capture).with_suffix(".json")


@pytest.mark.parametrize(
    "device, cycle, options, reason",
    [
        (Refusing, 0, {}, "every reply was a refusal"),
        (Barrier, 0, {"accepted": "ticket == 5"}, "no reply matched --accepted"),
        (partial(Deaf, "", False), 100 * MS, {}, "may hear nothing"),
        (DeafStation, 20 * MS, {"codec": "sab"}, "no valid telegram was accepted"),
    ],
    ids=["refusing", "wrong --accepted", "deaf", "no echo"],
)
def test_a_target_that_takes_nothing_is_not_passed(device, cycle, options, reason, tmp_path):
    result = fuzzing(VirtualLine(device, cycle=cycle), tmp_path, **options).run(40)
    assert result.verdict == "inconclusive" and reason in result.unreached
    assert reason in junit_report(result)


def test_a_missing_login_is_a_note_and_a_refused_one_is_not_passed(tmp_path):
    run = fuzzing(VirtualLine(Locked), tmp_path)
    result = run.run(100)
    (note,) = (each for each in result.notes if "only ever refused" in each)
    assert result.verdict == "passed" and "timers" in note and "ping" not in note
    run.opening = tmp_path / "opening"
    run.opening.write_text("login user=nobody")
    assert "opening was always refused" in run.run(20).unreached


@pytest.mark.slow
def test_an_ok_to_every_wrong_value_is_a_doubt(tmp_path):
    result = fuzzing(VirtualLine(Careless), tmp_path).run(60)
    assert (result.verdict, result.failures) == ("inconclusive", [])
    assert [each.fault.oracle for each in result.doubts] == ["accepted"]


@pytest.mark.slow
@pytest.mark.parametrize("returns_number", [True, False])
def test_late_replies_of_a_target_that_drops_wrong_values_are_no_doubt(returns_number, tmp_path):
    class Dropping(Barrier):
        def reply(self, number, result):
            return super().reply(number, result) if result == OK else None

    def delay(rng):
        return 100 * MS if rng.random() < 0.05 else rng.randint(0, 30 * MS)

    line = VirtualLine(partial(Dropping, "", returns_number), delay)
    assert fuzzing(line, tmp_path).run(300).verdict == "passed"


class OffByOne(Barrier):
    def obey(self, kind, body):
        is_over = kind == 5 and len(body) == 4 and 701 in map(int.from_bytes, (body[:2], body[2:]))
        return OK if is_over else super().obey(kind, body)


@pytest.mark.slow
def test_a_wrong_acceptance_does_not_pass_when_it_is_sent_again(tmp_path):
    run = fuzzing(VirtualLine(OffByOne), tmp_path)
    failure = run.run(1500, stopped=(tmp_path / "failures").exists).failures[0]
    (tmp_path / "result.json").unlink()
    assert run.run(2).verdict == "inconclusive"
    assert [(each.case, each.fault) for each in run.run(150).failures] == [(0, failure.fault)]
    assert fuzzing(VirtualLine(Barrier), tmp_path).rerun(saved(failure))[::2] == (None, True)
    assert fuzzing(VirtualLine(Refusing), tmp_path).rerun(saved(failure))[::2] == (None, False)
    lossy = fuzzing(VirtualLine(OffByOne, loss=0.2), tmp_path)
    assert all(lossy.rerun(saved(failure))[0] for _ in range(10))


def test_each_earlier_crash_is_reported_again(tmp_path):
    class Brittle(Barrier):
        def obey(self, kind, body):
            if (kind, body) in ((3, b""), (6, b"")):
                raise Crash
            return super().obey(kind, body)

    run = fuzzing(VirtualLine(Brittle), tmp_path, give_up=10**6)
    first = {each.trigger for each in run.run(150).failures}
    assert len(first) > 1 and {each.trigger for each in run.run(len(first)).failures} == first


def test_no_cause_is_named_when_the_run_ends_before_it_is_found(tmp_path):
    crashes = []

    class Tiring(Barrier):
        def __call__(self, data):
            if self.own > 560:
                crashes.append(data)
                raise Crash
            return super().__call__(data)

    (failure,) = fuzzing(VirtualLine(Tiring), tmp_path).run(99, stopped=lambda: crashes).failures
    assert (failure.confirmed, failure.cause) == (True, "")


async def awaited(payload):
    raise Crash


def yielding(payload):
    yield payload


@pytest.mark.parametrize("receiver", [awaited, yielding])
def test_a_receiver_whose_code_would_not_run_is_refused(receiver, tmp_path):
    with pytest.raises(RailnetError, match="runs none of its code"):
        Fuzzing(codec="sab", receiver=receiver, out=tmp_path).run(5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_loss_does_not_make_a_login_look_like_a_faulty_sequence_check(seed, tmp_path):
    line = VirtualLine(partial(Barrier, "", False), lambda rng: rng.randint(0, 5 * MS), loss=0.2)
    assert fuzzing(line, tmp_path, seed=seed).run(100).verdict == "passed"


def test_a_late_reply_just_before_the_end_is_still_refuted(tmp_path):
    lies = []

    class LateOnce(Barrier):
        def __call__(self, data):
            reply = super().__call__(data)
            if reply is None and not lies:
                lies.append(reply := self.reply(0, OK))
            return reply

    run = fuzzing(VirtualLine(partial(LateOnce, "", False)), tmp_path, accepted="result == ok")
    result = run.run(100, stopped=lambda: lies)
    assert not result.doubts and "probably late" in "".join(result.notes)

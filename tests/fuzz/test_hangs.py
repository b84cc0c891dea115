"""A hang that cannot be repeated is a doubt. A second one fails the run."""

import time

import pytest
from fuzz_lab import Barrier, VirtualLine, fuzzing

from railnet.fuzz import Fuzzing
from railnet.units import SECOND


class Mishaps:
    """Comes due once after each of these cases, so that no replay meets it again."""

    def __init__(self, cases):
        self.cases, self.is_due = cases, False

    def progress(self, case):
        if case in self.cases:
            self.is_due = True

    def take(self):
        was_due, self.is_due = self.is_due, False
        return was_due


def stalling_run(folder, cases, stall, **line):
    mishaps = Mishaps(cases)

    class Stalling(Barrier):
        wakes = 0

        def __call__(self, data):
            if mishaps.take():
                self.wakes = self.now + stall
            return super().__call__(data) if self.now >= self.wakes else None

    run = fuzzing(VirtualLine(Stalling, **line), folder, patience=SECOND)
    return run.run(60, progress=mishaps.progress)


def hangs(found):
    return [(each.fault.oracle, each.confirmed, each.hits) for each in found]


def test_one_hang_of_a_device_is_a_doubt(tmp_path):
    result = stalling_run(tmp_path, [20], 1000 * SECOND)
    assert (result.verdict, result.failures) == ("inconclusive", [])
    assert hangs(result.doubts) == [("hang", False, 1)]


def test_the_second_hang_of_a_device_fails_the_run(tmp_path):
    result = stalling_run(tmp_path, [20, 40], 1000 * SECOND)
    assert (result.verdict, result.doubts) == ("failed", [])
    assert hangs(result.failures) == [("hang", False, 2)]


def test_pauses_of_a_device_that_cannot_be_restarted_stay_one_doubt(tmp_path):
    result = stalling_run(tmp_path, [20, 40], 3 * SECOND // 2, restartable=False)
    assert (result.verdict, result.failures) == ("inconclusive", [])
    assert hangs(result.doubts) == [("hang", False, 2)]


@pytest.mark.slow
def test_the_second_slow_call_in_this_process_fails_the_run(tmp_path):
    mishaps = Mishaps([10, 20])

    class Receiver:
        def __call__(self, payload):
            if mishaps.take():
                time.sleep(60)

    run = Fuzzing(codec="sab", out=tmp_path, receiver=Receiver, patience=SECOND)
    result = run.run(30, progress=mishaps.progress)
    assert (result.verdict, result.doubts) == ("failed", [])
    assert hangs(result.failures) == [("hang", False, 2)]

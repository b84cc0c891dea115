"""The fuzzer is told the codec and nothing else."""

import itertools
import json
import shlex
import socket
import sys
import time

import pytest
import receivers
from matrix import sampled, scaled
from ports import free_port

from railnet import read_telegrams
from railnet.fuzz import Fuzzing
from railnet.units import MILLISECOND, SECOND

pytestmark = pytest.mark.slow

# Receiver: the failure, and the fewest telegrams that show it.
DEFECTS = {
    "CorrectsErrors": ("accepted: invalid-value word", 1),
    "TakesReservedWords": ("accepted: reserved-value word", 1),
    "TwofoldCoincidence": ("invariant: coincidence", 2),
    "HoldsItsOutput": ("invariant: coincidence", 3),
    "TrustsTheLength": ("crash", 1),
    "IgnoresTrailingBytes": ("accepted: bad-length", 1),
    "ChecksHalfTheCode": ("accepted: bad-code", 1),
    "StopsAtTheWrap": ("liveness: counter wrap", 0),
    "TakesRepeats": ("accepted: repeated", 1),
    "TakesOldNumbers": ("accepted: out-of-order", 1),
    "TakesStale": ("accepted: stale", 1),
    "TakesAnyDestination": ("accepted: wrong-address", 1),
    "LoopsOnServiceBits": ("hang", 1),
    "ReflectsTheBadWord": ("invalid-reply", 1),
    "RunsOutOfLog": ("crash", 4),
}


def fuzzing(tmp_path, **options):
    # Only a receiver that really hangs gets so little patience that a busy machine could use it up.
    is_hasty = "to" in options or options["receiver"] is receivers.LoopsOnServiceBits
    patience = (500 if is_hasty else 20_000) * MILLISECOND
    return Fuzzing(codec="sab", out=tmp_path, patience=patience, give_up=1, **options)


def as_process(name, *more):
    port = free_port(socket.SOCK_DGRAM)
    command = shlex.join([sys.executable, "-S", receivers.__file__, name, str(port), *more])
    return {"to": f"udp://127.0.0.1:{port}", "command": command}


def assert_found(result, name):
    key, fewest = DEFECTS[name]
    assert result.verdict == "failed"
    for failure in result.failures:
        assert failure.fault.key.startswith(key)
        assert failure.confirmed
        assert len(failure.telegrams) == fewest


@pytest.mark.parametrize("name", DEFECTS)
def test_each_defect_is_found_and_nothing_else(name, tmp_path):
    cases = 1000 if name == "ChecksHalfTheCode" else scaled(200, 1000)
    assert_found(fuzzing(tmp_path, receiver=getattr(receivers, name)).run(cases), name)


def test_one_slow_call_is_a_doubt_and_no_failure(tmp_path):
    calls = itertools.count()

    def receive(payload):
        if next(calls) == 30:
            time.sleep(60)

    result = Fuzzing(codec="sab", out=tmp_path, receiver=receive, patience=SECOND).run(50)
    assert (result.verdict, result.failures, len(result.doubts)) == ("inconclusive", [], 1)


@pytest.mark.parametrize(
    "name",
    sampled(
        ["CorrectsErrors", "TrustsTheLength", "StopsAtTheWrap", "TakesStale", "LoopsOnServiceBits"],
        "TrustsTheLength",
        "TakesStale",
    ),
)
def test_defects_are_found_in_another_process(name, tmp_path):
    assert_found(fuzzing(tmp_path, **as_process(name)).run(150), name)


def test_a_defect_is_found_in_a_device_that_answers_in_cycles(tmp_path):
    result = fuzzing(tmp_path, **as_process("TakesAnyDestination", "cyclic")).run(70)
    assert_found(result, "TakesAnyDestination")


@pytest.mark.long
def test_a_crash_is_traced_to_its_cause_when_nothing_is_waited_for(tmp_path):
    result = fuzzing(tmp_path, wait=False, **as_process("RunsOutOfLog")).run(2000)
    assert_found(result, "RunsOutOfLog")
    assert "IndexError" in result.failures[0].fault.text


@pytest.mark.parametrize("seed", sampled([1, 2], 1))
def test_the_sound_receiver_passes(seed, tmp_path):
    cases = scaled(600, 2000)
    result = fuzzing(tmp_path, receiver=receivers.Sound, seed=seed).run(cases)
    assert (result.verdict, result.failures) == ("passed", [])
    assert result.outcomes["accepted"] > result.outcomes["rejected"] > cases // 2
    assert all(result.messages.values()) and all(result.fields.values())


@pytest.mark.parametrize("more, cases", [((), scaled(150, 400)), (("cyclic",), 60)])
def test_the_sound_receiver_passes_in_another_process(more, cases, tmp_path):
    result = Fuzzing(codec="sab", out=tmp_path, **as_process("Sound", *more)).run(cases)
    assert (result.verdict, result.failures) == ("passed", [])
    assert "accepted" in result.oracles


def test_the_printed_command_reproduces_a_failure_until_it_is_mended(cli, tmp_path):
    flawed = f"{receivers.__file__}:CorrectsErrors"
    found = cli("fuzz", "--codec", "SAB", "--call", flawed, "--cases", 50, "--format", "json")
    assert found.status == 1
    (failure,) = json.loads(found.out)["failures"]

    damaged = [each.telegram for each in read_telegrams(failure["capture"]) if each.findings]
    assert [each.findings[0].rule for each in damaged] == ["invalid-value"]

    again = cli(*shlex.split(failure["command"])[1:])
    assert again.status == 1 and failure["fault"]["text"] in again.out
    mended = cli(*shlex.split(failure["command"].replace("CorrectsErrors", "Sound"))[1:])
    assert mended.status == 0 and "PASSED" in mended.out
    alone = cli("fuzz", "--codec", "sab", "--call", flawed, "--case", failure["case"])
    assert alone.status == 1 and failure["fault"]["text"] in alone.out

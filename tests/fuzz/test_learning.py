"""From the definition alone, the fuzzer reaches bugs that lie behind a login."""

import json
import socket
import subprocess
from functools import partial
from pathlib import Path

import pytest
from fuzz_lab import DEFINITION, OLD, Barrier, Crash, VirtualLine, fuzzing
from matrix import sampled, scaled
from ports import free_port

from railnet import Codecs
from railnet.fuzz import Fuzzing

pytestmark = pytest.mark.slow

# Bug: what its failure says, and the telegrams that it needs.
BUGS = {
    "overflow": ("the size of the telegram: 41 bytes fails, and 40 does not", 1),
    "range": ("barrier is 6, above the maximum of 5", 3),
    "equal": ("equals", 3),
    "magic": ("closing is 437", 3),
    "sequence": ("this sequence of valid telegrams", 5),
    "twice": ("this sequence of valid telegrams", 5),
    "wrap": ("refuses valid telegrams when sequence wraps (reply result=old)", None),
    "leak": ("refuses reserve for good (reply result=full)", None),
}


def first_failure(bug, out):
    run = fuzzing(VirtualLine(partial(Barrier, bug)), out)
    return run, run.run(4000, stopped=(out / "failures").exists)


@pytest.mark.parametrize("bug", sampled(BUGS, "overflow", "range", "twice", "wrap", "leak"))
def test_a_deep_bug_is_found_named_and_rerun(bug, tmp_path):
    (text, length), (run, result) = BUGS[bug], first_failure(bug, tmp_path)
    (failure,) = result.failures
    assert failure.confirmed and text in f"{failure.fault.text} {failure.cause}"
    assert length in (None, failure.length)
    saved = Path(failure.capture).with_suffix(".json")
    assert run.rerun(saved)[0].key == failure.fault.key
    assert fuzzing(VirtualLine(Barrier), tmp_path).rerun(saved)[0] is None


@pytest.mark.long
def test_a_leak_is_found_though_another_bug_keeps_the_runs_short(tmp_path, monkeypatch):
    class Frail(Barrier):
        def reply(self, number, result):
            if result == OLD:
                raise Crash
            return super().reply(number, result)

    def make():
        device = Frail("leak")
        device.buffers = 250
        return device

    monkeypatch.setattr("railnet.fuzz.endurance._SOAK", 2000)
    monkeypatch.setattr("railnet.fuzz.learning.learner._REPEATS", 10**6)
    monkeypatch.setattr("railnet.fuzz.known._MAX_OF_A_KIND", 1)
    monkeypatch.setattr("railnet.fuzz.inquiry._SHRINK_SECONDS", 0)
    run = fuzzing(VirtualLine(make), tmp_path, give_up=10**6)
    result = run.run(4000, stopped=lambda: any(tmp_path.glob("failures/*liveness.json")))
    assert "exhaustion" in [each.fault.allow for each in result.failures + result.doubts]


def test_a_table_that_fills_and_can_be_emptied_is_no_exhaustion(tmp_path):
    result = fuzzing(VirtualLine(Barrier), tmp_path).run(scaled(1000, 3000))
    assert (result.verdict, result.failures) == ("passed", [])
    assert any("full" in each.result for each in result.transitions)
    assert {"state=idle", "state=locked", "state=unlocked"} <= set(result.states)


def test_a_later_run_goes_on_from_the_corpus_and_repeats_the_failures(tmp_path):
    run, first = first_failure("equal", tmp_path)
    (tmp_path / "result.json").unlink()
    assert json.loads((tmp_path / "corpus.json").read_text())["format"] == 1
    assert [each.cause for each in run.run(2).failures] == [first.failures[0].cause]
    mended = fuzzing(VirtualLine(Barrier), tmp_path).run(210)
    assert mended.verdict == "passed"
    assert mended.learned["sequences"] >= first.learned["sequences"] > 20


@pytest.mark.long
def test_python_coverage_leads_through_comparisons_that_no_reply_shows(tmp_path):
    def receive(data):
        if len(data) == 12 and data[5] == 5:  # noqa: SIM102
            if int.from_bytes(data[6:8]) == 51234:  # noqa: SIM102
                if int.from_bytes(data[8:10]) == 40321:
                    raise OverflowError

    (tmp_path / "b.yaml").write_text(DEFINITION)
    run = Fuzzing(
        codec="barrier", codecs=Codecs([tmp_path / "b.yaml"]), receiver=receive, out=tmp_path
    )
    result = run.run(2000, stopped=(tmp_path / "failures").exists)
    assert "OverflowError" in result.failures[0].fault.text


STAIRS = r"""
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
    struct sockaddr_in at = {AF_INET, htons(atoi(words[1])), {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof at;
    int port = socket(AF_INET, SOCK_DGRAM, 0);
    volatile int depth;
    unsigned char in[2000];
    if (bind(port, (void *)&at, size)) return 2;
    for (;;) {
        if (recvfrom(port, in, sizeof in, 0, (void *)&at, &size) == 4 && in[0] == 0x53) {
            if (in[1] == 23) { depth = 1; if (in[2] == 11) { depth = 2; if (in[3] == 29) {
                fputs("the third stair\n", stderr);
                abort();
            } } }
        }
        sendto(port, "OK", 2, 0, (void *)&at, size);
    }
}
"""


@pytest.mark.long
def test_afl_coverage_leads_through_comparisons_that_no_reply_shows(cli, program, tmp_path):
    Path("stairs.c").write_text(STAIRS)
    subprocess.run([program("afl-cc"), "-O0", "-o", "stairs", "stairs.c"], check=True)
    fields = "".join(f"  - {{name: {name}, type: u8, max: 63}}\n" for name in "abc")
    Path("s.yaml").write_text(
        f"format: 1\nname: s\nfields:\n  - {{name: head, type: u8, const: 0x53}}\n{fields}"
    )
    port = free_port(socket.SOCK_DGRAM)
    target = "--to", f"udp://127.0.0.1:{port}", "--run", f"./stairs {port}"
    outcome = cli("fuzz", "--codec", "s", "--codec-file", "s.yaml", *target, "--give-up", 1)
    assert outcome.status == 1 and "branches of code" in outcome.out
    assert "a = 23, b = 11, c = 29" in outcome.out and "| the third stair" in outcome.out

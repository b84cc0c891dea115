"""Steps that happen each time, and conditions that compare two states."""

from pathlib import Path

import pytest
from runs import Run

from railnet.errors import RailnetError

LINE = """
format: 1
duration: 80s
set: {sab.cycle: 250ms, sab.timeout: 1s}
tracks: {line: {length: 200m}}
trains:
  T1: {at: 90m, length: 20m}
  T2: {at: 50m, length: 20m}
devices: {A: {type: sab-station, at: 100m}, B: {type: sab-station, at: 150m}}
links: {f: {between: [A, B]}}
timeline:
"""
WORKED = """
  - {%(key)s: B.block == free, do: B give-consent}
  - {%(key)s: A.block == consent-received, do: A open-signal}
  - {%(key)s: B.block == train-arrived, do: B confirm-arrival}
"""


@pytest.mark.parametrize(("key", "arrived"), [("when", False), ("whenever", True)])
def test_whenever_serves_every_train(key, arrived):
    run = Run(LINE + WORKED % {"key": key}).finish()
    assert (run["T1"]["arrived"], run["T2"]["arrived"], run.broken) == (True, arrived, set())


def test_a_condition_that_stays_true_triggers_once():
    run = Run(LINE + "  - {whenever: T1.present, at: 1s, after: 1s, say: here}").to("9s")
    assert [event.time for event in run.of_kind("say")] == [2e9]


def test_rules_that_trigger_each_other_let_time_pass():
    rules = """
  - {whenever: A.supply == 24V, do: A supply 25V, say: up}
  - {whenever: A.supply == 25V, do: A supply 24V}
"""
    assert len(Run(LINE + rules).to("990ms").of_kind("say")) == 20


def test_when_and_whenever_together_are_refused():
    with pytest.raises(RailnetError, match="not both"):
        Run(LINE + "  - {when: T1.present, whenever: T1.present, say: x}")


def holds(condition):
    return Run(LINE + "  []").emulation.subjects.condition(condition)()


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        ("T2.position < T1.rear", True),
        ("T2.position >= T1.rear", False),
        ("T2.position == T1.rear - 20m", True),
        ("T1.rear > T2.position + 0.03 km", False),
        ("A.block == B.block", True),
        ("A.block != B.block", False),
        ("A.link == f.A.up", True),
        ("f.A.sent <= f.B.sent - 1", False),
    ],
)
def test_two_states_are_compared(condition, truth):
    assert holds(condition) is truth


@pytest.mark.parametrize(
    ("condition", "why"),
    [
        ("T1.speed < T2.position", "different units"),
        ("A.block == T1.speed", "only one is a number"),
        ("A.block < B.block", "no order"),
        ("A.block == B.link", "no value in common"),
        ("A.block == B.block + 1", "B.block is not a number"),
        ("T1.rear > T2.position + 5", "unit"),
        ("T1.rear > T2.positon", "did you mean 'position'"),
    ],
)
def test_a_comparison_that_means_nothing_is_refused(condition, why):
    with pytest.raises(RailnetError, match=why):
        holds(condition)


def test_an_unmet_comparison_shows_both_sides():
    run = Run(LINE + "  []\nexpect: [always: T2.position > T1.rear]").to("1s")
    assert "T2.position is 50m, T1.rear is 70m" in run.unmet[0]


def test_a_run_names_the_steps_that_never_happened(cli):
    steps = """
  - {at: 1s, do: f cut 1s}
  - {at: 1s, after: 2s, do: [A restart, f cut]}
  - {when: f.up, do: B give-consent}
  - {whenever: T1.position > 150m, do: B restart}
"""
    Path("s.yaml").write_text(LINE.replace("80s", "2s") + steps)
    outcome = cli("run", "s.yaml", "-q")
    assert outcome.status == 0
    assert (
        "Timeline: 2 steps never happened\n"
        "  at 3s: A restart, f cut\n"
        "  whenever T1.position > 150m: B restart\n"
    ) in outcome.out

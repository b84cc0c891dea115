"""The table of failures, and the options for recovery."""

import pytest

from railnet.systems.cbtc import Circuit, Options, Order, Span
from railnet.systems.cbtc.circuits import TRANSITIONS, Cue, Status
from railnet.systems.cbtc.failures import Failures


def after(*cues, **options):
    failures, circuit = Failures(Options(**options), lambda *_: None), Circuit("C", Span(0, 100))
    for cue in cues:
        failures.apply(circuit, cue, "", 0)
    return failures, circuit


def test_only_the_operator_brings_a_circuit_back_to_normal():
    cues = {cue for (_, cue), status in TRANSITIONS.items() if status is Status.NORMAL}
    assert cues == {Cue.RESET, Cue.DECLARE_REPAIRED}


def test_every_status_can_be_reached_and_left():
    assert {status for status, _ in TRANSITIONS} == set(TRANSITIONS.values()) == set(Status)


@pytest.mark.parametrize("memory", [True, False])
@pytest.mark.parametrize(
    ("kind", "fails", "works"),
    [
        ("arb", Cue.OCCUPIED_BY_NOTHING, Cue.REPORTS_VACANT),
        ("nrb", Cue.TRAIN_UNSEEN, Cue.REPORTS_TRAIN),
    ],
)
def test_memory_keeps_the_restriction_until_it_is_reset(kind, fails, works, memory):
    failures, circuit = after(fails, **{f"{kind}_memory": memory})
    assert failures.carry_out(Order.RESET_MEMORY, circuit, 0) == "wrong-status"
    failures.apply(circuit, works, "", 0)
    assert circuit.status == (f"{kind}-memory" if memory else "normal")
    assert (circuit.restriction(failures.options, 20) is not None) == memory
    failures.carry_out(Order.RESET_MEMORY, circuit, 0)
    assert circuit.status == "normal"


@pytest.mark.parametrize(
    ("option", "occupied", "answer"),
    [
        ("any-time", False, "done"),
        ("while-occupied", False, "not-occupied"),
        ("while-occupied", True, "done"),
    ],
)
def test_when_an_nrb_memory_may_be_reset(option, occupied, answer):
    failures, circuit = after(Cue.TRAIN_UNSEEN, Cue.REPORTS_TRAIN, nrb_reset=option)
    circuit.occupied = occupied
    assert failures.carry_out(Order.RESET_MEMORY, circuit, 0) == answer
    assert circuit.failed == (answer != "done")


@pytest.mark.parametrize(("provided", "status"), [(True, "declared-failed"), (False, "normal")])
def test_declaring_a_failure_is_an_option(provided, status):
    failures, circuit = after(declaration=provided)
    failures.carry_out(Order.DECLARE_FAILED, circuit, 0)
    assert circuit.status == status


def test_restricted_authority_ends_with_the_arb():
    failures, circuit = after(Cue.OCCUPIED_BY_NOTHING)
    assert failures.carry_out(Order.GRANT_AUTHORITY, circuit, 0) == "done"
    failures.apply(circuit, Cue.REPORTS_VACANT, "", 0)
    assert circuit.restricted_authority
    failures.carry_out(Order.RESET_MEMORY, circuit, 0)
    failures.apply(circuit, Cue.OCCUPIED_BY_NOTHING, "", 0)
    assert not circuit.restricted_authority


def test_no_authority_is_given_over_an_nrb_or_where_operation_is_forbidden():
    failures, circuit = after(Cue.TRAIN_UNSEEN)
    assert failures.carry_out(Order.GRANT_AUTHORITY, circuit, 0) == "wrong-status"
    failures, circuit = after(Cue.OCCUPIED_BY_NOTHING, arb_operation="forbidden")
    assert failures.carry_out(Order.GRANT_AUTHORITY, circuit, 0) == "not-provided"

"""The table of failures, and the options for recovery."""

import pytest

from railnet.systems.cbtc import AtsOrder, Circuit, Options, TrackSpan
from railnet.systems.cbtc.circuits import TRANSITIONS, CircuitEvent, Status
from railnet.systems.cbtc.failures import Failures


def after(*cues, **options):
    failures, circuit = (
        Failures(Options(**options), lambda *_: None),
        Circuit("C", TrackSpan(0, 100)),
    )
    for cue in cues:
        failures.apply(circuit, cue, "", 0)
    return failures, circuit


def test_only_the_operator_brings_a_circuit_back_to_normal():
    cues = {cue for (_, cue), status in TRANSITIONS.items() if status is Status.NORMAL}
    assert cues == {CircuitEvent.RESET, CircuitEvent.DECLARE_REPAIRED}


def test_every_status_can_be_reached_and_left():
    assert {status for status, _ in TRANSITIONS} == set(TRANSITIONS.values()) == set(Status)


@pytest.mark.parametrize("memory", [True, False])
@pytest.mark.parametrize(
    ("kind", "fails", "works"),
    [
        ("arb", CircuitEvent.OCCUPIED_BY_NOTHING, CircuitEvent.REPORTS_VACANT),
        ("nrb", CircuitEvent.TRAIN_UNSEEN, CircuitEvent.REPORTS_TRAIN),
    ],
)
def test_memory_keeps_the_restriction_until_it_is_reset(kind, fails, works, memory):
    failures, circuit = after(fails, **{f"{kind}_memory": memory})
    assert failures.carry_out(AtsOrder.RESET_MEMORY, circuit, 0) == "wrong-status"
    failures.apply(circuit, works, "", 0)
    assert circuit.status == (f"{kind}-memory" if memory else "normal")
    assert (circuit.restriction(failures.options, 20) is not None) == memory
    failures.carry_out(AtsOrder.RESET_MEMORY, circuit, 0)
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
    failures, circuit = after(
        CircuitEvent.TRAIN_UNSEEN, CircuitEvent.REPORTS_TRAIN, nrb_reset=option
    )
    circuit.occupied = occupied
    assert failures.carry_out(AtsOrder.RESET_MEMORY, circuit, 0) == answer
    assert circuit.failed == (answer != "done")


@pytest.mark.parametrize(("provided", "status"), [(True, "declared-failed"), (False, "normal")])
def test_declaring_a_failure_is_an_option(provided, status):
    failures, circuit = after(declaration=provided)
    failures.carry_out(AtsOrder.DECLARE_FAILED, circuit, 0)
    assert circuit.status == status


def test_restricted_authority_ends_with_the_arb():
    failures, circuit = after(CircuitEvent.OCCUPIED_BY_NOTHING)
    assert failures.carry_out(AtsOrder.GRANT_AUTHORITY, circuit, 0) == "done"
    failures.apply(circuit, CircuitEvent.REPORTS_VACANT, "", 0)
    assert circuit.restricted_authority
    failures.carry_out(AtsOrder.RESET_MEMORY, circuit, 0)
    failures.apply(circuit, CircuitEvent.OCCUPIED_BY_NOTHING, "", 0)
    assert not circuit.restricted_authority


def test_no_authority_is_given_over_an_nrb_or_where_operation_is_forbidden():
    failures, circuit = after(CircuitEvent.TRAIN_UNSEEN)
    assert failures.carry_out(AtsOrder.GRANT_AUTHORITY, circuit, 0) == "wrong-status"
    failures, circuit = after(CircuitEvent.OCCUPIED_BY_NOTHING, arb_operation="forbidden")
    assert failures.carry_out(AtsOrder.GRANT_AUTHORITY, circuit, 0) == "not-provided"

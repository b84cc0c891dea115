"""Changes the status of track circuits, on observations and on the operator's orders."""

from collections.abc import Callable
from enum import StrEnum

from railnet.systems.cbtc.circuits import ARB_STATUSES, TRANSITIONS, Circuit, CircuitEvent, Status
from railnet.systems.cbtc.options import Options


class AtsOrder(StrEnum):
    """An operator's order about a track circuit."""

    NONE = "none"
    GRANT_AUTHORITY = "grant-authority"
    CANCEL_AUTHORITY = "cancel-authority"
    RESET_MEMORY = "reset-memory"
    DECLARE_FAILED = "declare-failed"
    DECLARE_REPAIRED = "declare-repaired"


class Answer(StrEnum):
    """The zone's answer to an order."""

    NONE = "none"
    DONE = "done"
    NO_SUCH_CIRCUIT = "no-such-circuit"
    WRONG_STATUS = "wrong-status"
    NOT_SWEPT = "not-swept"
    NOT_OCCUPIED = "not-occupied"
    NOT_PROVIDED = "not-provided"


_NOW_IT = {
    Status.NORMAL: "is back to normal",
    Status.ARB: "is ARB",
    Status.ARB_MEMORY: "stays restricted until its ARB memory is reset",
    Status.NRB: "is NRB",
    Status.NRB_MEMORY: "stays restricted until its NRB memory is reset",
    Status.DECLARED_FAILED: "is failed",
}
_CUES = {
    AtsOrder.RESET_MEMORY: (CircuitEvent.RESET, "the operator has reset its memory"),
    AtsOrder.DECLARE_FAILED: (CircuitEvent.DECLARE_FAILED, "the operator declares it so"),
    AtsOrder.DECLARE_REPAIRED: (CircuitEvent.DECLARE_REPAIRED, "the operator declares it repaired"),
}


class Failures:
    """Applies events and orders to the status of track circuits."""

    def __init__(self, options: Options, announce: Callable[[Circuit, str, int], None]) -> None:
        self.options = options
        self.announce = announce

    def apply(self, circuit: Circuit, cue: CircuitEvent, why: str, now: int) -> bool:
        """False, and nothing changes, when the table has no such row."""
        if (status := TRANSITIONS.get((circuit.status, cue))) is None:
            return False
        options = self.options
        kept = {Status.ARB_MEMORY: options.arb_memory, Status.NRB_MEMORY: options.nrb_memory}
        if not kept.get(status, True):
            status = TRANSITIONS[status, CircuitEvent.RESET]
        circuit.status, circuit.failed_at = status, now
        circuit.stray = circuit.in_doubt = False
        circuit.presumed |= circuit.failed
        circuit.lost &= circuit.failed
        circuit.restricted_authority &= status in ARB_STATUSES
        if cue is CircuitEvent.REPORTS_VACANT:
            circuit.vehicles.clear()
        self.announce(circuit, f"{_NOW_IT[status]}: {why}", now)
        return True

    def presume(self, circuit: Circuit, vehicles: set[int], heading: int, now: int) -> None:
        """Nothing can show that all of a train which does not report has left a failed circuit."""
        was_empty = not circuit.vehicles
        circuit.vehicles |= vehicles
        circuit.presumed = True
        if was_empty:
            circuit.heading = heading
            text = "is presumed to hold a car"
            if circuit.restricted_authority:
                text += "; Restricted Authority is cancelled"
            circuit.restricted_authority = False
            self.announce(circuit, text, now)

    def carry_out(self, order: AtsOrder, circuit: Circuit, now: int) -> Answer:
        options = self.options
        if order in (AtsOrder.GRANT_AUTHORITY, AtsOrder.CANCEL_AUTHORITY):
            return self._set_authority(circuit, order is AtsOrder.GRANT_AUTHORITY, now)
        if order is not AtsOrder.RESET_MEMORY and not options.declaration:
            return Answer.NOT_PROVIDED
        resets_nrb = order is AtsOrder.RESET_MEMORY and circuit.status is Status.NRB_MEMORY
        if resets_nrb and options.nrb_reset == "while-occupied" and not circuit.occupied:
            return Answer.NOT_OCCUPIED
        return Answer.DONE if self.apply(circuit, *_CUES[order], now) else Answer.WRONG_STATUS

    def _set_authority(self, circuit: Circuit, granted: bool, now: int) -> Answer:
        if self.options.arb_operation == "forbidden" or not self.options.restricted_authority:
            return Answer.NOT_PROVIDED
        if circuit.status not in ARB_STATUSES:
            return Answer.WRONG_STATUS
        if granted and circuit.vehicles:
            return Answer.NOT_SWEPT
        if granted != circuit.restricted_authority:
            circuit.restricted_authority = granted
            self.announce(circuit, f"{'has' if granted else 'loses its'} Restricted Authority", now)
        return Answer.DONE

"""Lineside signals: one at the entry to each track circuit, and those of interlockings."""

from typing import NamedTuple

from railnet.signalling.device import Aspect as Aspect
from railnet.systems.cbtc.circuits import Circuit
from railnet.systems.cbtc.terms import direction_name
from railnet.systems.cbtc.tracking import Tracker


class InterlockingSignal(NamedTuple):
    """A signal that an operator clears. At stop it ends the authority of a train."""

    position: float
    direction: int


def signal_name(circuit: Circuit, way: int) -> str:
    return f"{circuit.name}-{direction_name(way)}"


def aspects(tracker: Tracker, way: int) -> list[Aspect]:
    """One for each circuit. Reports count too, so that a train on an NRB is protected."""
    circuits = tracker.circuits
    taken = [
        record.body if record.location.direction == way else record.body.hull(record.authority)
        for record in tracker.records.values()
        if not record.silent or record.location.direction != way
    ]
    closed = [_is_closed(each) or any(map(each.span.overlaps, taken)) for each in circuits]
    border = tracker.borders.get(way)
    beyond = bool(border and border.circuit and (not border.up or _is_closed(border.circuit)))
    following = [*closed[1:], beyond] if way > 0 else [beyond, *closed[:-1]]
    proceed = [Aspect.YELLOW if there else Aspect.GREEN for there in following]
    return [Aspect.RED if here else each for here, each in zip(closed, proceed, strict=True)]


def _is_closed(circuit: Circuit) -> bool:
    return circuit.occupied or circuit.failed or bool(circuit.vehicles)

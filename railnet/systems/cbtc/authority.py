"""Everything ahead of a train that ends its movement authority."""

from collections.abc import Iterable, Iterator

from railnet.systems.cbtc.circuits import Circuit
from railnet.systems.cbtc.register import TrainRecord
from railnet.systems.cbtc.signals import InterlockingSignal
from railnet.systems.cbtc.terms import LimitType, Mode, Restriction, TrackSpan
from railnet.systems.cbtc.tracking import Tracker

Obstacle = tuple[float, LimitType]


def trains_ahead(
    record: TrainRecord, others: Iterable[TrainRecord], zone: TrackSpan, *, has_circuits: bool
) -> Iterator[Obstacle]:
    """With track circuits, they say where an unproved train is; without, it stays where it was."""
    way = record.location.direction
    for other in others:
        if other is record or not record.heads_for(other):
            continue
        if other.location.direction != way:
            yield other.granted, LimitType.OPPOSING_AUTHORITY
        if not other.silent:
            yield other.body.entry(way), LimitType.TRAIN
        last = other.proved.entry(way)
        if other.unproved and not has_circuits and (zone.exit(way) - last) * way > 0:
            yield last, LimitType.SILENT_TRAIN if other.silent else LimitType.TRAIN


def circuits_ahead(record: TrainRecord, tracker: Tracker) -> Iterator[Obstacle]:
    way = record.location.direction
    for index, circuit in enumerate(tracker.circuits):
        if not (circuit.vehicles or circuit.in_doubt) or _is_passed(circuit.span, record):
            continue
        owners = [tracker.records.get(address) for address in circuit.vehicles]
        if not (circuit.in_doubt or any(not each or record.heads_for(each) for each in owners)):
            continue
        if circuit.failed:
            yield _buffer(circuit, tracker.beside(index, -way), way)
        elif circuit.in_doubt or None in owners:
            yield _unknown_vehicle(circuit, record)
        else:
            for owner in filter(None, owners):
                if record.heads_for(owner):
                    yield _known_train(circuit, owner, way)
    border = tracker.borders.get(way)
    if border and border.circuit and border.circuit.failed and border.circuit.car:
        yield _buffer(border.circuit, tracker.circuits[0 if way < 0 else -1], way)


def _known_train(circuit: Circuit, owner: TrainRecord, way: int) -> Obstacle:
    """A train that runs the same way may be followed into its circuit, up to its proved rear."""
    entry = circuit.span.entry(way)
    last = owner.proved.entry(way) if owner.location.direction == way else entry
    kind = LimitType.SILENT_TRAIN if owner.silent else LimitType.TRAIN
    return max(entry * way, last * way) * way, kind


def entrances_ahead(record: TrainRecord, tracker: Tracker) -> Iterator[Obstacle]:
    """A train that is not heard may have entered on a circuit that another already occupies."""
    if not tracker.circuits:
        return
    for side, index in ((-1, 0), (1, -1)):
        circuit = tracker.circuits[index]
        if (
            side not in tracker.borders
            and circuit.occupied
            and not _is_passed(circuit.span, record)
        ):
            yield _unknown_vehicle(circuit, record)


def signals_ahead(record: TrainRecord, at_stop: Iterable[InterlockingSignal]) -> Iterator[Obstacle]:
    for position, direction in at_stop:
        behind = _is_passed(TrackSpan(position, position), record)
        if direction == record.location.direction and not behind:
            yield position, LimitType.SIGNAL_AT_STOP


def closed_ahead(record: TrainRecord, restrictions: Iterable[Restriction]) -> Iterator[Obstacle]:
    for each in restrictions:
        if each.mode is Mode.RESTRICTED and not _is_passed(each.span, record):
            yield each.span.entry(record.location.direction), LimitType.FAILED_CIRCUIT


def _unknown_vehicle(circuit: Circuit, record: TrainRecord) -> Obstacle:
    entry = circuit.span.entry(record.location.direction)
    shared = record.location.distance_to(entry) < 0
    return entry, LimitType.SHARED_CIRCUIT if shared else LimitType.UNEQUIPPED_TRAIN


def _buffer(failed: Circuit, before: Circuit | None, way: int) -> Obstacle:
    if before is None:
        return failed.span.entry(way), LimitType.FAILED_CIRCUIT
    return before.span.entry(way), LimitType.BUFFER_CIRCUIT


def _is_passed(span: TrackSpan, record: TrainRecord) -> bool:
    location = record.location
    return location.distance_to(span.exit(location.direction)) < -2 * location.error

"""How far a zone controller lets each train go, and everything ahead that ends its authority."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from railnet.systems.cbtc.border import Border
from railnet.systems.cbtc.circuits import Circuit
from railnet.systems.cbtc.register import Register, TrainRecord
from railnet.systems.cbtc.signals import Aspect, InterlockingSignal
from railnet.systems.cbtc.terms import (
    FOR_FAILURES,
    AuthorityLimit,
    LimitType,
    Mode,
    Restriction,
    TrackSpan,
)
from railnet.systems.cbtc.territory import Territory
from railnet.systems.cbtc.tracking import SIDES, Tracker

Obstacle = tuple[float, LimitType]
_PAST_THE_EXIT = 2000.0
"""How far an authority runs on past the end of the track, so that no train brakes for it."""


class LimitFinder:
    """Finds each train's limit of authority. The zone keeps what it is given up to date."""

    def __init__(
        self,
        territory: Territory,
        tracker: Tracker,
        register: Register,
        borders: Mapping[str, Border],
        signals: Mapping[str, Aspect],
        restrictions: Sequence[Restriction],
    ) -> None:
        self._territory, self._options = territory, tracker.options
        self._tracker, self._register = tracker, register
        self._borders, self._signals, self._restrictions = borders, signals, restrictions

    def controls(self, record: TrainRecord) -> bool:
        span, exits, front = self._territory.span, self._territory.exits, record.location.front
        return (front >= span.low or -1 in exits) and (front < span.high or 1 in exits)

    def all_restrictions(self) -> list[Restriction]:
        theirs = (each for border in self._borders.values() for each in border.restrictions)
        return [*self._restrictions, *theirs]

    def _obstacles(self, record: TrainRecord) -> Iterator[Obstacle]:
        others, span = self._register.records.values(), self._territory.span
        yield from trains_ahead(record, others, span, has_circuits=bool(self._tracker.circuits))
        yield from circuits_ahead(record, self._tracker)
        yield from closed_ahead(record, self.all_restrictions())
        if self._register.unheard:
            yield from entrances_ahead(record, self._tracker)
        if interlocking := self._territory.interlocking:
            at_stop = (s for name, s in interlocking.items() if self._signals[name] is Aspect.RED)
            yield from signals_ahead(record, at_stop)

    def grant(self, record: TrainRecord) -> AuthorityLimit:
        way = record.location.direction
        limits = [self._short_of(each, way) for each in self._obstacles(record)]
        # Of two equal limits give the train: a driver may pass a failed circuit on sight.
        limit = min(
            [*limits, self._limit_at_edge(record, way)],
            key=lambda each: (each.position * way, each.type in FOR_FAILURES),
        )
        record.grant(limit.position)
        return limit

    def _short_of(self, obstacle: Obstacle, way: int) -> AuthorityLimit:
        position, kind = obstacle
        gentle = kind in FOR_FAILURES and self._options.brake == "service"
        return AuthorityLimit(round(position - way * self._options.margin, 2), kind, way, gentle)

    def _limit_at_edge(self, record: TrainRecord, way: int) -> AuthorityLimit:
        edge = self._territory.span.exit(way)
        if way in self._territory.exits:
            return AuthorityLimit(edge + way * _PAST_THE_EXIT, LimitType.EXIT, way)
        border = next((each for each in self._borders.values() if each.side == way), None)
        if border is None:
            return self._short_of((edge, LimitType.END_OF_TERRITORY), way)
        if border.accepted == record.address and border.limit and border.limit.direction == way:
            return border.limit
        return self._short_of((edge, LimitType.ZONE_BORDER), way)

    def offer(self, side: int) -> int:
        """The train with nothing between it and the border."""
        edge = self._territory.span.exit(side)
        for record in self._register.records.values():
            outward = record.location.direction == side and self.controls(record)
            beyond = ((at - edge) * side >= 0 for at, _ in self._obstacles(record))
            if outward and not record.silent and all(beyond):
                return record.address
        return 0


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
        yield _buffer(border.circuit, tracker.end_circuit(way), way)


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
    for side in SIDES:
        circuit = tracker.end_circuit(side)
        is_entrance = side not in tracker.borders
        if is_entrance and circuit.occupied and not _is_passed(circuit.span, record):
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

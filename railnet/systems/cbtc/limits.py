"""How far a zone controller lets each train go."""

from collections.abc import Iterator, Mapping, Sequence

from railnet.systems.cbtc.authority import (
    Obstacle,
    circuits_ahead,
    closed_ahead,
    entrances_ahead,
    signals_ahead,
    trains_ahead,
)
from railnet.systems.cbtc.border import Border
from railnet.systems.cbtc.register import Register, TrainRecord
from railnet.systems.cbtc.signals import Aspect
from railnet.systems.cbtc.terms import FOR_FAILURES, AuthorityLimit, LimitType, Restriction
from railnet.systems.cbtc.territory import Territory
from railnet.systems.cbtc.tracking import Tracker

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

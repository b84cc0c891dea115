"""Driving on sight: what a driver does about other trains where no signal protects against them.

Positions here are measured along the driver's own direction, so ahead is always higher.
"""

from collections.abc import Iterator, Sequence
from math import inf

from railnet.emulator.track import Span, Spot, Stretch
from railnet.emulator.train import SIGNAL_MARGIN, Train


def along(direction: int, spans: Sequence[Span]) -> Sequence[Span]:
    """The spans in the order in which a train meets them."""
    return spans if direction > 0 else [(-high, -low) for low, high in reversed(spans)]


def must_pass(train: Train, opposing: Train) -> bool:
    """Whether a train is going further than the place where an opposing one will stand."""
    stands_at = opposing.front if opposing.held else opposing.destination
    if train.destination is None or stands_at is None:
        return True
    return (train.destination - stands_at) * train.direction > 0


def rooms_ahead(train: Train, trains: Sequence[Train]) -> Iterator[float]:
    """The distance to each other train that is ahead on the same rails."""
    front = train.front * train.direction
    for other in trains:
        near, far = _ends(other, train.direction)
        for start, end in along(train.direction, train.track.shared_with(other.track)):
            if other is not train and near < end and far > max(start, front):
                yield max(near, start) - front


def _ends(train: Train, direction: int) -> Span:
    near = train.low if direction > 0 else -train.low - train.length
    return near, near + train.length


class OnSight:
    """Stops the trains of one line short of each other, and clear of turnouts that others need.

    A driver trusts the signals, and so does not look for trains in the stretches that they protect.
    """

    def __init__(self) -> None:
        self.protected: dict[int, list[Stretch]] = {1: [], -1: []}
        """For each direction of travel."""
        self.unlocked: set[tuple[Stretch, int]] = set()
        """Those of them in which nothing locks the direction of traffic."""

    def drive(self, trains: Sequence[Train]) -> None:
        for train in trains:
            if train.cab_signalled or (train.held and not train.speed):
                continue
            for other in trains:
                if other is not train and (room := self._room(train, other)) < inf:
                    train.keep_below(0, room - SIGNAL_MARGIN)

    def _room(self, train: Train, other: Train) -> float:
        """How far the train may go, as far as this other train matters."""
        way = train.direction
        front, (near, far) = train.front * way, _ends(other, way)
        if far <= front and other.track is train.track:
            return inf
        horizon = front + train.horizon
        # An opposing train also needs the rails on which it would stop.
        needed = near - other.stopping_distance if other.direction != way else near
        for start, end in along(way, train.track.shared_with(other.track)):
            if start > horizon or end <= front:
                continue
            if front <= start and self._gives_way(train, other, (start, end)):
                return start - front
            on_span = (needed if front > start else near) < end and far > max(start, front)
            if on_span and (edge := max(needed, start)) < horizon:
                first_axle = edge + other.spec.overhang
                return inf if self._is_protected(train, other, first_axle) else edge - front
        return inf

    def _gives_way(self, train: Train, other: Train, shared: Span) -> bool:
        """At the turnout where shared rails begin, the train with less room to stop goes first."""
        way, (start, end) = train.direction, shared
        near, far = _ends(other, way)
        spare = start - train.front * way - train.stopping_distance
        if other.direction == way:
            is_coming = far <= start and other.speed > 0
            theirs = start - far - other.stopping_distance
        elif far <= start or self._has_signals(train, (start, near)):
            return False
        elif near < end:
            to = train.destination
            only_shunts = to is not None and to * way < start + train.length
            return must_pass(train, other) and not only_shunts
        else:
            is_coming, theirs = other.speed > 0, near - end - other.stopping_distance
        return is_coming and (theirs, other.name) < (spare, train.name)

    def _has_signals(self, train: Train, span: Span) -> bool:
        rails = Stretch(train.track, *along(train.direction, [span])[0])
        return any(map(rails.overlaps, self._stretches(train, opposing=True)))

    def _stretches(self, train: Train, *, opposing: bool) -> Iterator[Stretch]:
        for each in self.protected[train.direction]:
            if not (opposing and (each, train.direction) in self.unlocked):
                yield each

    def _is_protected(self, train: Train, other: Train, position: float) -> bool:
        """A train that set off inside a stretch has not passed its signal."""
        at = position * train.direction
        return any(
            each.low < at < each.high
            and not each.low < train.set_off_at < each.high
            and Spot(each.track, at).lies_on(train.track)
            for each in self._stretches(train, opposing=other.direction != train.direction)
        )

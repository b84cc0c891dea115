"""The station side of a block end: its entry signal, and the trains that its operator takes."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any

from railnet.emulator.driver import along, must_pass
from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.symbols import SignalSymbol
from railnet.emulator.track import Spot, Stretch
from railnet.emulator.train import SIGNAL_MARGIN, Train


class Yard:
    """The tracks behind one end of a block line, as far as the station's other end.

    The station's own interlocking works the entry signal. It uses no link, so it is modelled as
    knowing where the trains are.
    """

    def __init__(
        self, owner: AnyEquipment, spot: Spot, far: Spot, has_consented: Callable[[], bool]
    ) -> None:
        """`far` is the station at the other end of the line."""
        self.spot = spot
        self.inward = 1 if spot.position > far.position else -1
        self.cleared_for: Train | None = None
        self._owner = owner
        self._world = owner.world
        self._far = far
        self._line = Stretch(spot.track, *sorted((spot.position, far.position)))
        self._has_consented = has_consented
        self._refuse_loops_on_line()

    def _refuse_loops_on_line(self) -> None:
        for track in self._world.tracks.values():
            on_line = Stretch(track, 0, track.length).overlaps(self._line)
            if track.rejoins < inf and on_line and not self.spot.lies_on(track):
                raise self._owner.place.error(
                    f"trains on {track.name} would go round this station's signals; put it "
                    f"outside the loop, which is from {track.turnout:g}m to {track.rejoins:g}m"
                )

    @cached_property
    def _others(self) -> list["Yard"]:
        yards = (getattr(each, "yard", None) for each in self._owner.site.equipment.values())
        return [
            each
            for each in yards
            if isinstance(each, Yard)
            and each is not self
            and each.spot.track.line == self.spot.track.line
        ]

    @cached_property
    def _far_yard(self) -> "Yard":
        return next(y for y in self._others if y.spot == self._far and y.inward != self.inward)

    def _other_end(self, train: Train) -> "Yard | None":
        """Where the next block line begins, on this train's route."""
        ends = (
            each
            for each in self._others
            if each.inward != self.inward
            and self._depth(each.spot.position) >= 0
            and each.spot.lies_on(train.track)
        )
        return min(ends, key=lambda each: self._depth(each.spot.position), default=None)

    def _depth(self, position: float) -> float:
        """How far inside the entry signal."""
        return (position - self.spot.position) * self.inward

    # Signals

    @property
    def aspect(self) -> str:
        return "red" if self.cleared_for is None else "green"

    def state(self) -> dict[str, Any]:
        return {"entry_open": self.cleared_for is not None}

    def symbol(self) -> SignalSymbol:
        name = f"{self._owner.name} entry"
        return SignalSymbol(
            name, self.aspect, self.spot, direction=self.inward, event=("entry", "")
        )

    def command_trains(self, now: int, *, exit_open: bool, approach: float) -> None:
        """Work the entry signal for a train within `approach` metres, and direct the drivers."""
        trains = self._world.on_line(self.spot.track)
        before = self.cleared_for
        # It never returns to stop before a train that is running towards it.
        if not (before and before.speed and before.distance_to(self.spot.position) >= 0):
            self.cleared_for = self._train_to_take(approach) if trains else None
        if self.cleared_for is not before:
            train = self.cleared_for
            text = f"entry signal clears for {train.name}" if train else "entry signal at stop"
            self._owner.device.tell(now, "entry", text, detail=not train, aspect=self.aspect)
        for train in trains:
            if train.direction == self.inward:
                if train is not self.cleared_for:
                    train.stop_at_signal(self.spot)
            elif not exit_open and len(self._world.tracks) > 1:
                self._wait_clear_of_turnouts(train)

    def _train_to_take(self, approach: float) -> Train | None:
        nearest = None
        for train in self._world.on_line(self.spot.track):
            if train.direction == self.inward and self.spot.lies_on(train.track):
                distance = train.distance_to(self.spot.position)
                if 0 <= distance < approach:
                    nearest, approach = train, distance
        is_due = nearest and nearest.will_pass(self.spot) and self._has_room_for(nearest)
        return nearest if is_due else None

    def _route(self, train: Train) -> Stretch:
        """To the end of a loop or the next exit signal; with neither, one train's length."""
        own, entry = train.track, self.spot.position * self.inward
        loop_ends = (
            start - entry
            for track in self._world.tracks.values()
            for start, _ in along(self.inward, own.shared_with(track))
            if start > entry
        )
        other_end = self._other_end(train)
        ends = [*loop_ends, *([self._depth(other_end.spot.position)] if other_end else ())]
        length = min(ends) if other_end else min([*ends, train.length + 2 * SIGNAL_MARGIN])
        if train.destination is not None:
            length = min(length, self._depth(train.destination))
        return Stretch(own, *along(self.inward, [(entry, entry + length)])[0])

    def _has_room_for(self, train: Train) -> bool:
        route = self._route(train)
        taken = [each.body for each in self._world.on_line(train.track) if each is not train]
        for yard in self._others:
            if yard.cleared_for is not None and yard.cleared_for is not train:
                taken.append(yard._route(yard.cleared_for))
        return not any(route.overlaps(each) for each in taken)

    def _wait_clear_of_turnouts(self, train: Train) -> None:
        """A train waits for the exit signal in its loop, if an opposing one is still to come."""
        way, signal = train.direction, self.spot.position * train.direction
        front = train.front * way
        if front > signal or not self.spot.lies_on(train.track):
            return
        for other in self._world.trains.values():
            if other.direction == way or other.arrived_at is not None or other.rear * way < front:
                continue
            for start, end in along(way, train.track.shared_with(other.track)):
                if front <= start <= signal <= end and self._contains(start * way, train):
                    train.keep_below(0, start - front - SIGNAL_MARGIN)

    def _contains(self, position: float, train: Train) -> bool:
        other_end = self._other_end(train)
        return other_end is None or self._depth(position) <= self._depth(other_end.spot.position)

    # What the operators agree by telephone

    def next_departure(self) -> Train | None:
        """The first train that wants the line, once it is in the station or signalled into it."""
        trains = (
            train
            for train in self._world.trains_to_pass(self.spot, -self.inward)
            if (end := self._other_end(train)) is None
            or end.cleared_for is train
            or self._contains(train.front, train)
        )
        return min(trains, key=lambda train: self._depth(train.front), default=None)

    def accepts_train(self) -> bool:
        """Whether the far station has a train to send, which need not wait there for a crossing."""
        if (train := self._far_yard.next_departure()) is None:
            return False
        opposing = (
            each
            for each in self._world.on_line(train.track)
            if each.direction != self.inward
            and self._depth(each.front) > self._depth(self._far.position)
            and must_pass(train, each)
        )
        return not any(self._must_wait(train, each) for each in opposing)

    def _must_wait(self, train: Train, opposing: Train) -> bool:
        """The two could cross before this station, and cannot be sure to cross in it or later."""
        way, entry = self.inward, self.spot.position * self.inward
        places = [y.spot.position for y in (self, *self._others) if y._expects(opposing)]
        theirs = min(position * way for position in (opposing.front, *places))
        loops = along(way, train.track.apart_from(opposing.track))
        ends = [end for start, end in loops if start < theirs and end > train.front * way]
        if not any(end <= entry for end in ends):
            return False
        can_cross_later = any(end > entry for end in ends)
        return not (can_cross_later and (opposing.held or self._has_room_for(train)))

    def _expects(self, train: Train) -> bool:
        """The train has been given the line to this station, and has not left yet."""
        return (
            self._has_consented()
            and self._far_yard.next_departure() is train
            and not self._world.trains_in(self._line)
        )

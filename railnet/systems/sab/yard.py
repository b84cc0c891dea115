"""The station side of a block end: its entry signal, and the trains that its operator takes."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

from railnet.emulator.driver import along, must_pass
from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.symbols import SignalSymbol
from railnet.emulator.track import Spot, Stretch, Track
from railnet.emulator.train import SIGNAL_MARGIN, Train


class _Route(NamedTuple):
    """One track's way through a station. Distances are from the entry signal."""

    other_end: "Yard | None"
    """Where the next block line begins."""
    depth: float
    loop_end: float
    last_turnouts: list[tuple[Track, float]]
    """Each other track that joins it on the way out, and the position of that turnout."""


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

    @cached_property
    def _routes(self) -> dict[str, _Route]:
        """For each track that passes this end of the station."""
        tracks = self._world.tracks
        return {
            name: self._survey(each) for name, each in tracks.items() if self.spot.lies_on(each)
        }

    def _survey(self, own: Track) -> _Route:
        depths = {
            each: self._depth(each.spot.position)
            for each in self._others
            if each.inward != self.inward and each.spot.lies_on(own)
        }
        ends = (each for each in depths if depths[each] >= 0)
        other_end = min(ends, key=depths.__getitem__, default=None)
        depth = depths[other_end] if other_end else inf
        entry, loop_end, last_turnouts = self.spot.position * self.inward, inf, []
        for track in self._world.tracks.values():
            for start, end in along(self.inward, own.shared_with(track)):
                if start > entry:
                    loop_end = min(loop_end, start - entry)
                elif entry <= end < entry + depth:
                    last_turnouts.append((track, end * self.inward))
        return _Route(other_end, depth, loop_end, last_turnouts)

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
            elif not exit_open and train.track.name in self._routes:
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

    def _entry_route(self, train: Train) -> Stretch:
        """To the end of a loop or the next exit signal; with neither, one train's length."""
        own, entry = train.track, self.spot.position * self.inward
        route = self._routes[own.name]
        length = route.depth if route.other_end else train.length + 2 * SIGNAL_MARGIN
        length = min(length, route.loop_end)
        if train.destination is not None:
            length = min(length, self._depth(train.destination))
        return Stretch(own, *along(self.inward, [(entry, entry + length)])[0])

    def _has_room_for(self, train: Train) -> bool:
        route = self._entry_route(train)
        taken = [each.body for each in self._world.on_line(train.track) if each is not train]
        for yard in self._others:
            if yard.cleared_for is not None and yard.cleared_for is not train:
                taken.append(yard._entry_route(yard.cleared_for))
        return not any(route.overlaps(each) for each in taken)

    def _wait_clear_of_turnouts(self, train: Train) -> None:
        """A train waits for the exit signal in its loop, if an opposing one is still to come."""
        for track, turnout in self._routes[train.track.name].last_turnouts:
            room = train.distance_to(turnout)
            if 0 <= room < train.horizon and any(
                other.track is track
                and other.direction != train.direction
                and other.arrived_at is None
                and train.distance_to(other.rear) >= 0
                for other in self._world.trains.values()
            ):
                train.keep_below(0, room - SIGNAL_MARGIN)

    # What the operators agree by telephone

    def next_departure(self) -> Train | None:
        """The first train that wants the line, once it is in the station or signalled into it."""
        trains = []
        for train in self._world.trains_to_pass(self.spot, -self.inward):
            other_end, depth, *_ = self._routes[train.track.name]
            if self._depth(train.front) <= depth or (other_end and other_end.cleared_for is train):
                trains.append(train)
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

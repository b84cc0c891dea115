"""The ground truth: tracks and the trains on them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import TypeVar

from railnet.documents import Place, look_up
from railnet.emulator.driver import OnSight
from railnet.emulator.schema import LinesideSpec, TrackSpec, TrainSpec
from railnet.emulator.track import Spot, Stretch, Track
from railnet.emulator.train import Train
from railnet.errors import suggest
from railnet.signalling import Event

T = TypeVar("T")
_NAME = re.compile(r"[^\W\d][\w-]{0,39}")


def named(name: str, table: Mapping[str, T], kind: str, place: Place) -> T:
    return look_up(name, table, kind, place)[1]


def check_name(name: str, place: Place) -> None:
    if not _NAME.fullmatch(name):
        raise place.error("a name is a letter, then up to 39 letters, digits, - or _")


class World:
    """The real positions of the tracks and trains."""

    def __init__(
        self,
        tracks: Mapping[str, TrackSpec],
        trains: Mapping[str, TrainSpec],
        top: Place,
        tell: Callable[[Event], None],
    ) -> None:
        self.tracks: dict[str, Track] = {}
        for name, spec in tracks.items():
            self.tracks[name] = self._lay_track(name, spec, top / "tracks" / name)
        self.trains: dict[str, Train] = {}
        for name, train in trains.items():
            place = top / "trains" / name
            track = self.spot(train, place).track
            if train.to is not None:
                self.on_track(track, train.to, place / "to")
                if train.to != train.at and (train.to > train.at) != (train.direction == "up"):
                    raise (place / "to").error(f"is behind a train that runs {train.direction}")
            self.trains[name] = Train(name, train, track, tell)
        self.present: list[Train] = []
        self._by_line: dict[str, list[Train]] = {}
        self._on_sight = {track.line: OnSight() for track in self.tracks.values()}
        self._kept_out: set[Train] = set()
        self._due = sorted(self.trains.values(), key=lambda train: train.spec.enters)

    def _lay_track(self, name: str, spec: TrackSpec, place: Place) -> Track:
        if spec.branches_from is None:
            return Track(name, spec.length or 0, spec.speed)
        parent = named(spec.branches_from, self.tracks, "earlier track", place / "branches_from")
        if spec.rejoins is None:
            return Track(name, spec.length or 0, spec.speed, parent, spec.at or 0)
        self.on_track(parent, spec.rejoins, place / "rejoins")
        if spec.length not in (None, parent.length):
            raise (place / "length").error(f"leave this out: the loop is as long as {parent.name}")
        return Track(
            name, parent.length, parent.speed, parent, spec.at or 0, spec.rejoins, spec.speed
        )

    def track(self, name: str | None, place: Place) -> Track:
        """The track of this name; it may be left out where there is only one main track."""
        if name is not None:
            return named(name, self.tracks, "track", place / "track")
        mains = [track for track in self.tracks.values() if track.parent is None]
        if len(mains) != 1:
            raise place.error(f"needs the key 'track'; {suggest('', self.tracks)}")
        return mains[0]

    def spot(self, spec: LinesideSpec | TrainSpec, place: Place) -> Spot:
        return self.on_track(self.track(spec.track, place), spec.at, place / "at")

    @staticmethod
    def on_track(track: Track, position: float, place: Place) -> Spot:
        try:
            track.check_position(position)
        except ValueError as error:
            raise place.error(str(error)) from None
        return Spot(track, position)

    def on_line(self, track: Track) -> Sequence[Train]:
        """The trains present on this track, or on tracks that are joined to it."""
        return self._by_line.get(track.line, ())

    def _enter(self, train: Train) -> None:
        self.present.append(train)
        self._by_line.setdefault(train.track.line, []).append(train)

    def trains_in(self, stretch: Stretch) -> list[Train]:
        """The trains with an axle in the stretch."""
        return [
            train
            for train in self.on_line(stretch.track)
            if stretch.low - train.length < train.low < stretch.high  # A quick first test.
            and train.wheelbase.overlaps(stretch)
        ]

    def protect(self, stretch: Stretch, direction: int, *, opposing: bool = True) -> None:
        """Declare that a signal guards the stretch, so that drivers do not run on sight in it.

        With `opposing=False` they still look for trains that come towards them.
        """
        on_sight = self._on_sight[stretch.track.line]
        if stretch not in on_sight.protected[direction]:
            on_sight.protected[direction].append(stretch)
        if not opposing:
            on_sight.unlocked.add((stretch, direction))

    def stop_trains_at(self, signal: Spot, direction: int) -> None:
        """Show a stop aspect, for the coming step, to the trains that run in this direction."""
        for train in self.on_line(signal.track):
            if train.direction == direction:
                train.stop_at_signal(signal)

    def trains_to_pass(self, spot: Spot, direction: int) -> list[Train]:
        """The trains that are not held and are on their way past the spot, in this direction."""
        return [
            train
            for train in self.on_line(spot.track)
            if train.direction == direction and not train.held and train.will_pass(spot)
        ]

    def train_will_pass(self, spot: Spot, direction: int) -> bool:
        return bool(self.trains_to_pass(spot, direction))

    def admit(self, now: int) -> None:
        """Bring in the trains that are due, and wagons that were left behind."""
        for train in self.present:
            while train.uncoupled:
                wagon = train.uncoupled.pop()
                while wagon.name in self.trains:
                    wagon.name += "+"
                self.trains[wagon.name] = wagon
                self._enter(wagon)
        if self._due and self._due[0].spec.enters <= now:
            for train in [each for each in self._due if each.spec.enters <= now]:
                if not train.spec.enters or self._has_room(train, now):
                    self._due.remove(train)
                    train.present, train.entered_at = True, now
                    self._enter(train)
                    train.tell(now, f"is at {train.front:.0f} m", kind="position")

    def _has_room(self, train: Train, now: int) -> bool:
        """A train enters only where it and the trains around it can stop short of each other."""
        rails = train.rails_needed
        for other in self.on_line(train.track):
            if other.rails_needed.overlaps(rails):
                if train not in self._kept_out:
                    self._kept_out.add(train)
                    train.tell(now, f"waits to enter until {other.name} is clear", kind="waiting")
                return False
        return True

    def move(self, now: int) -> None:
        for line, trains in self._by_line.items():
            if len(trains) > 1:
                self._on_sight[line].drive(trains)
        for train in self.present:
            train.move(now)

    def dismiss(self) -> None:
        """Called after the sensors were read, so that they see a train's last axle go."""
        for train in [train for train in self.present if not train.present]:
            self.present.remove(train)
            self._by_line[train.track.line].remove(train)

    def collisions(self) -> Iterator[tuple[Train, Train]]:
        return (
            (one, other)
            for trains in self._by_line.values()
            for one, other in combinations(trains, 2)
            if -other.length < other.low - one.low < one.length and one.body.overlaps(other.body)
        )

"""The rails that a set of counting points encloses, and the trains that are really on them."""

from collections.abc import Iterator, Mapping

from railnet.documents import Place
from railnet.emulator.equipment import Breach, ReactionTimer
from railnet.emulator.restoration import is_safely_empty
from railnet.emulator.track import Spot, Stretch, Track
from railnet.emulator.train import Train
from railnet.emulator.world import World
from railnet.systems.axle.section import Occupancy, Section
from railnet.units import format_duration

NOT_CLEAR_UNDER_TRAIN = "no-clear-under-train"


def _refuse_loose_ends(
    routes: Mapping[Track, list[str]], ends: Mapping[str, Spot], place: Place
) -> None:
    """`routes` has the ends that each track passes, from low to high."""
    first, *others = sorted(ends, key=lambda name: ends[name].position)
    through = [met for met in routes.values() if len({ends[name].position for name in met}) > 1]
    reached = {first}
    for _ in others:
        reached.update(*(met for met in through if reached.intersection(met)))
    if apart := [name for name in others if name not in reached]:
        raise place.error(f"no rails lead from {first} to {apart[0]}")
    for track, met in routes.items():
        if len(met) > 2:
            raise place.error(f"{met[1]} is inside the section, between {met[0]} and {met[2]}")
        if len(met) == 1:
            raise place.error(f"a train on {track.name} would leave the section uncounted")


class Extent:
    """The rails of one counted section: each route through it has a low and a high end."""

    def __init__(self, ends: Mapping[str, Spot], world: World, place: Place) -> None:
        if len(ends) < 2:
            raise place.error("a section needs at least two different counting points")
        self._world = world
        names = sorted(ends, key=lambda name: ends[name].position)
        routes = {
            track: [name for name in names if ends[name].lies_on(track)]
            for track in world.tracks.values()
        }
        _refuse_loose_ends(routes, ends, place)
        self.inward: dict[str, int] = {}
        self.stretches: list[Stretch] = []
        for track, (low, high) in ((t, met) for t, met in routes.items() if met):
            for name, inward in ((low, 1), (high, -1)):
                if self.inward.setdefault(name, inward) != inward:
                    raise place.error(f"{name} is inside the section")
            stretch = Stretch(track, ends[low].position, ends[high].position)
            if not any(stretch.is_same_rails(each) for each in self.stretches):
                self.stretches.append(stretch)
        self.inward = {name: self.inward[name] for name in names}
        self._lag = ReactionTimer()

    def trains(self) -> list[Train]:
        return [train for each in self.stretches for train in self._world.trains_in(each)]

    def axles_at_start(self) -> int:
        return sum(
            any(self._holds(each, train, offset) for each in self.stretches)
            for train in self._world.trains.values()
            if not train.spec.enters
            for offset in train.axles
        )

    @staticmethod
    def _holds(stretch: Stretch, train: Train, offset: float) -> bool:
        # Compared as `Train.axles_past` does, so that an axle right on a point counts once.
        between = stretch.low - train.low < offset <= stretch.high - train.low
        return between and Spot(stretch.track, train.low + offset).lies_on(train.track)

    def is_safely_empty(self) -> bool:
        return all(is_safely_empty(self._world, each) for each in self.stretches)

    def needs_restoring(self, section: Section) -> bool:
        """Whether it is really empty, but `section` will not show clear by itself."""
        stuck = section.state != Occupancy.CLEAR and not section.hindrance()
        return stuck and self.is_safely_empty()

    def check(
        self,
        subject: str,
        clear: bool,
        now: int,
        allowed: int,
        tested: set[str] | None = None,
        trains: list[Train] | None = None,
    ) -> Iterator[Breach]:
        """The invariant is added to `tested` once a train has been here for `allowed`.

        A caller that has `trains()` already may give it.
        """
        untested = tested is not None and NOT_CLEAR_UNDER_TRAIN not in tested
        if trains is None:
            trains = self.trains() if clear or untested else []
        if untested and self._lag.exceeded(f"train in {subject}", bool(trains), now, allowed):
            assert tested is not None
            tested.add(NOT_CLEAR_UNDER_TRAIN)
        if self._lag.exceeded(subject, clear and bool(trains), now, allowed):
            text = (
                f"{subject} has shown clear under {trains[0].name} "
                f"for more than {format_duration(allowed)}"
            )
            yield Breach(NOT_CLEAR_UNDER_TRAIN, subject, text)

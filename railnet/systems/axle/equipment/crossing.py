"""The level crossing in the world: the lengths of its approaches, and its warning time."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil, inf

from railnet.documents import Place
from railnet.emulator.equipment import Breach, Equipment
from railnet.emulator.schema import DeviceSpec, LinesideSpec
from railnet.emulator.symbols import CrossingSymbol, Symbol
from railnet.emulator.track import Spot, Track
from railnet.emulator.train import Train
from railnet.signalling import Event
from railnet.systems.axle import CrossingMonitor, LevelCrossing, Road
from railnet.systems.axle.crossing import SECTIONS
from railnet.systems.axle.equipment.extent import NOT_CLEAR_UNDER_TRAIN
from railnet.systems.axle.equipment.points import PointEquipment
from railnet.systems.axle.equipment.sections import EvaluatingEquipment
from railnet.units import NEVER, SECOND, Distance, Duration, format_duration

ROAD_WARNED = "road-closed-in-time"

# The road user who needs longest: a long vehicle that has just passed the lights at a crawl.
VEHICLE_LENGTH, VEHICLE_SPEED, RESERVE = 24.0, 8 / 3.6, 10 * SECOND
MARGIN = 10.0
"""Metres added to an approach, since a train's front is ahead of its first axle."""


class LevelCrossingSpec(LinesideSpec, tag="level-crossing"):
    """The keys of a level crossing. `at` is the middle of the road."""

    points: list[str]
    """Four on each track that crosses the road."""
    carriageway: Distance = Distance(15)
    """How far a vehicle goes from the lights until it is clear of the track."""
    warning_time: Duration | None = None
    reclosing: Duration = Duration(90 * SECOND)
    """How long a train may take over the departure section before the road closes again."""
    barriers: Duration | None = None
    """They come down this long after the lights start; without this there are none."""


class CrossingEquipment(EvaluatingEquipment[LevelCrossingSpec, LevelCrossing]):
    """A level crossing, with the invariant that the road closes in time."""

    spec_type = LevelCrossingSpec
    speaks = {"counting-point": "axle", "crossing-monitor": "axle"}
    invariants = (ROAD_WARNED, NOT_CLEAR_UNDER_TRAIN)

    def build(self) -> LevelCrossing:
        spec = self.spec
        self.spot = self.world.spot(spec, self.place)
        to_clear = round((spec.carriageway + VEHICLE_LENGTH) / VEHICLE_SPEED) * SECOND
        self.warning_time = to_clear + RESERVE if spec.warning_time is None else spec.warning_time
        if spec.barriers is not None and spec.barriers >= self.warning_time:
            warning = format_duration(self.warning_time)
            raise (self.place / "barriers").error(f"must be less than the warning time, {warning}")
        self._closed_at: int | None = -NEVER
        return LevelCrossing(self.name, reclosing=spec.reclosing, barrier_delay=spec.barriers)

    def commission(self) -> None:
        place = self.place / "points"
        routes = self._routes(self.find_points(self.spec.points, place), place)
        self._roads = [Spot(track, self.spot.position) for track in routes]
        self._lines = list({track.line: track for track in routes}.values())
        self._crossed = {name for name, t in self.world.tracks.items() if self._crosses_road(t)}
        prefixes = {track: f"{track.name}_" if len(routes) > 1 else "" for track in routes}
        self.lay_out(
            {
                prefixes[track] + name: (list(pair), place)
                for track, points in routes.items()
                for name, pair in zip(SECTIONS, pairwise(points), strict=True)
            }
        )
        if len(routes) > 1:
            self.device.set_tracks({t.name: [prefixes[t] + n for n in SECTIONS] for t in routes})
        for road, points in zip(self._roads, routes.values(), strict=True):
            for point in (points[0], points[-1]):
                self._check_approach(road, point, place)

    def _routes(
        self, points: list[PointEquipment], place: Place
    ) -> dict[Track, list[PointEquipment]]:
        """The four points of each track that crosses the road, from low to high."""
        routes: dict[Track, list[PointEquipment]] = {}
        at = self.spot.position
        points.sort(key=lambda point: point.spot.position)
        for track in self.world.tracks.values():
            met = [point for point in points if point.spot.lies_on(track)]
            fits = len(met) == 4 and met[1].spot.position < at < met[2].spot.position
            if fits and met not in routes.values():
                routes[track] = met
        used = [point for met in routes.values() for point in met]
        if not used or any(used.count(point) != 1 for point in points):
            raise place.error(
                "needs four counting points of its own for each track, two on each side of the road"
            )
        if not any(self.spot.lies_on(track) for track in routes):
            raise place.error(f"are not on the crossing's track, {self.spot.track.name}")
        return routes

    def _check_approach(self, road: Spot, point: PointEquipment, place: Place) -> None:
        speed = max(track.speed for track in self.world.tracks.values() if road.lies_on(track))
        time = self.warning_time + self.device.links[point.name].reaction_time
        needed = ceil(speed * time / SECOND + MARGIN)
        if (distance := abs(point.spot.position - road.position)) < needed:
            raise place.error(
                f"{point.name} is {distance:g}m from the road, but a warning of "
                f"{format_duration(self.warning_time)} at line speed needs {needed}m"
            )

    def observe(self, event: Event) -> None:
        if event.kind == "crossing":
            if event.data["state"] == Road.OPEN:
                self._closed_at = None
            elif self._closed_at is None:
                self._closed_at = event.time

    def check(self, now: int) -> Iterator[Breach]:
        yield from super().check(now)
        for track in self._lines:
            for train in self.world.on_line(track):
                if train.track.name in self._crossed and (text := self._too_late_for(train, now)):
                    yield Breach(ROAD_WARNED, f"{self.name} {train.name}", text)

    def _crosses_road(self, track: Track) -> bool:
        """A loop runs beside its line, so it does even with no points. A branch may turn away."""
        beside = self._main_rails(track)
        return any(self._main_rails(road.track) is beside for road in self._roads)

    def _main_rails(self, track: Track) -> Track:
        """The main track or branch that this one is, or is a loop of, at the road."""
        owner = track.owner_at(self.spot.position)
        return self._main_rails(owner.parent) if owner.parent and owner.rejoins < inf else owner

    def _too_late_for(self, train: Train, now: int) -> str | None:
        distance = train.distance_to(self.spot.position)
        if -train.length <= distance <= 0:
            self.tested.add(ROAD_WARNED)
        if self._closed_at is None:
            if -train.length <= distance <= train.speed * self.warning_time / SECOND:
                return (
                    f"{self.name} is open with {train.name} {max(distance, 0):.0f} m from the road"
                )
        elif -train.length <= distance <= 0 and now - self._closed_at < self.warning_time:
            closed_for = format_duration(now - self._closed_at)
            return f"{train.name} is on the road only {closed_for} after {self.name} closed"
        return None

    def symbols(self) -> Iterator[Symbol]:
        road, barriers = self.state()["road"], self.device.barriers
        for spot in self._roads:
            yield CrossingSymbol(
                self.name, road, spot, barriers, note=f"road {road}", event=("crossing", "")
            )
        yield from super().symbols()


class CrossingMonitorSpec(DeviceSpec, tag="crossing-monitor"):
    """The keys of a crossing monitor."""


class MonitorEquipment(Equipment[CrossingMonitorSpec, CrossingMonitor]):
    """The station's indication of its level crossings."""

    spec_type = CrossingMonitorSpec

    def build(self) -> CrossingMonitor:
        return CrossingMonitor(self.name)

    def commission(self) -> None:
        if not self.peers:
            raise self.place.error("needs a link to a level crossing")

    def warning(self) -> str:
        return "alarm" if any(self.state()["alarm"].values()) else ""

"""How the driver of an unequipped train reads the signals, and what they must never show."""

from collections.abc import Iterator, Mapping

from railnet.emulator.equipment import Breach
from railnet.emulator.track import Spot
from railnet.emulator.train import Train
from railnet.emulator.world import World
from railnet.systems.cbtc import Aspect, Circuit, ZoneController, signal_name
from railnet.systems.cbtc.equipment.driver import drive_on_sight
from railnet.systems.cbtc.equipment.rails import TrackCircuit

CLEAR_CIRCUIT = "no-proceed-into-occupied-circuit"
ON_SIGHT_SPEED = 25 / 3.6
_STOPS_SHORT = 10.0
"""Leaves room for the overhang of a train whose last axle is just past the signal."""
_AT_SIGNAL = _STOPS_SHORT + 5
"""A driver does not stop on the spot."""


class Lineside:
    """Stops unequipped trains at red signals, and drives them on sight over failed circuits."""

    def __init__(self, zone: ZoneController, world: World) -> None:
        self._zone = zone
        self._world = world
        self._called_on: dict[Train, Circuit] = {}

    def direct(self, train: Train) -> None:
        zone, way = self._zone, train.direction
        if way not in zone.territory.signalled:
            return
        for circuit in zone.circuits[::way]:
            distance = train.distance_to(circuit.span.entry(way))
            if train.distance_to(circuit.span.exit(way)) < 0:
                continue
            on_sight = train in self._called_on
            at_signal = distance < _AT_SIGNAL and (on_sight or not train.speed)
            if circuit.failed and (distance < 0 or at_signal):
                self._called_on[train] = circuit
            elif on_sight and circuit.failed:
                continue
            elif distance >= 0 and zone.signals[signal_name(circuit, way)] is Aspect.RED:
                train.stop_at_signal(Spot(train.track, circuit.span.entry(way)), _STOPS_SHORT)
                break
        if through := self._called_on.get(train):
            train.keep_below(ON_SIGHT_SPEED)
            drive_on_sight(train, self._world)
            if train.distance_to(through.span.exit(way)) < 0:
                del self._called_on[train]


class AspectWatch:
    """Reports a signal that shows proceed into a track circuit with a vehicle on it."""

    def __init__(self, zone: ZoneController, border_time: int) -> None:
        self._zone = zone
        ways = zone.territory.signalled
        self._signals = {c.name: [signal_name(c, way) for way in ways] for c in zone.circuits}
        self._allowed = zone.tracker.settling
        # An NRB is found only when a report shows a train on it, or a train vanishes on it.
        self._allowed_on_nrb = 2 * self._allowed + zone.tracker.report_gap + border_time
        self._since: dict[tuple[str, bool], int] = {}

    def check(self, occupants: Mapping[TrackCircuit, list[Train]], now: int) -> Iterator[Breach]:
        before, self._since = self._since, {}
        for rails, trains in occupants.items():
            nrb = rails.fault == "nrb"
            if nrb and not (trains := [t for t in trains if self._has_vanished(t, occupants)]):
                continue
            for name in self._signals[rails.name]:
                if (aspect := self._zone.signals[name]) is not Aspect.RED:
                    since = self._since[name, nrb] = before.get((name, nrb), now)
                    if now - since > (self._allowed_on_nrb if nrb else self._allowed):
                        text = f"signal {name} shows {aspect} with {trains[0].name} on {rails.name}"
                        yield Breach(CLEAR_CIRCUIT, f"{self._zone.name} {name}", text)

    def _has_vanished(self, train: Train, occupants: Mapping[TrackCircuit, list[Train]]) -> bool:
        """All its wheels are on circuits of this zone that do not show it."""
        wheels, span = train.wheelbase, self._zone.territory.span
        under = (rails for rails, trains in occupants.items() if train in trains)
        inside = span.low <= wheels.low and wheels.high <= span.high
        return inside and all(rails.fault == "nrb" for rails in under)

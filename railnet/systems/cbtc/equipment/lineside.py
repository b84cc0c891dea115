"""How the driver of an unequipped train reads the signals."""

from railnet.emulator.train import Train
from railnet.emulator.world import World
from railnet.systems.cbtc import Aspect, Circuit, ZoneController, signal_name
from railnet.systems.cbtc.equipment.driver import drive_on_sight

ON_SIGHT_SPEED = 25 / 3.6
_STOPS_SHORT = 10.0
"""Leaves room for the overhang of a train whose last axle is just past the signal."""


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
            at_signal = distance < _STOPS_SHORT + 5 and (on_sight or not train.speed)
            if circuit.failed and (distance < 0 or at_signal):
                self._called_on[train] = circuit
            elif on_sight and circuit.failed:
                continue
            elif distance >= 0 and zone.signals[signal_name(circuit, way)] is Aspect.RED:
                train.keep_below(0, distance - _STOPS_SHORT)
                break
        if through := self._called_on.get(train):
            train.keep_below(ON_SIGHT_SPEED)
            drive_on_sight(train, self._world)
            if train.distance_to(through.span.exit(way)) < 0:
                del self._called_on[train]

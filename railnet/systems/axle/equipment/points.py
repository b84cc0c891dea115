"""Wheel sensors on the rail, and the counting point."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from typing import TypeVar

from railnet.emulator.details import Detail
from railnet.emulator.equipment import Equipment
from railnet.emulator.schema import LinesideSpec
from railnet.emulator.symbols import SensorSymbol, Symbol
from railnet.emulator.track import Spot
from railnet.emulator.train import Train
from railnet.systems.axle import CountingDevice, CountingPoint, Sensor
from railnet.systems.axle.equipment.drawing import counting_details
from railnet.text import counted

SENSOR_REACH = 0.2
"""A wheel within this many metres covers the sensor."""

S = TypeVar("S", bound=LinesideSpec)
D = TypeVar("D", bound=CountingDevice)


class SensorEquipment(Equipment[S, D]):
    """Equipment whose device has a wheel sensor at `at`."""

    _untold = 0

    @cached_property
    def spot(self) -> Spot:
        return self.world.spot(self.spec, self.place)

    def sense(self, now: int) -> None:
        near = [train for train in self.world.on_line(self.spot.track) if self._is_near(train)]
        if near or self.device.reading.sensor == Sensor.COVERED:
            covered = any(self._covers(train) for train in near)
            for axles in [train.axles_past(self.spot) for train in near] or [0]:
                self._untold += self.device.sense(axles, covered, now)
        # One line for a train, once it has passed or stopped, rather than one for each axle.
        if self._untold and not any(train.moved for train in near):
            axles, self._untold = self._untold, 0
            way = "up" if axles > 0 else "down"
            text = f"counted {counted(abs(axles), 'axle')} {way}"
            self.device.tell(now, "axles", text, axles=abs(axles), direction=way)

    def _is_near(self, train: Train) -> bool:
        reach = abs(train.moved) + SENSOR_REACH
        offset = self.spot.position - train.low
        return -reach <= offset <= train.length + reach and self.spot.lies_on(train.track)

    def _covers(self, train: Train) -> bool:
        offset = self.spot.position - train.low
        first = bisect_left(train.axles, offset - SENSOR_REACH)
        return first < len(train.axles) and train.axles[first] <= offset + SENSOR_REACH


class CountingPointSpec(LinesideSpec, tag="counting-point"):
    """The keys of a counting point."""


class PointEquipment(SensorEquipment[CountingPointSpec, CountingPoint]):
    """A counting point on the track."""

    spec_type = CountingPointSpec

    def build(self) -> CountingPoint:
        return CountingPoint(self.name)

    def commission(self) -> None:
        self.world.spot(self.spec, self.place)

    def symbols(self) -> Iterator[Symbol]:
        reading = self.device.reading
        failed = reading.sensor in (Sensor.FAILED, Sensor.SELF_CHECK)
        state = reading.sensor if failed else f"\u2190{reading.down} {reading.up}\u2192"
        yield SensorSymbol(self.name, state, self.spot, failed, in_report=False)

    def details(self) -> Iterator[Detail]:
        return counting_details(self.state())

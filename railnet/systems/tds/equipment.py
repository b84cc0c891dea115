"""The EULYNX axle counter and its interlocking in the world."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, TypeVar

from msgspec import Meta

from railnet.documents import Place, Spec
from railnet.emulator.details import Detail
from railnet.emulator.equipment import AnyEquipment, Breach, Equipment
from railnet.emulator.schema import DeviceSpec, LinkSpec
from railnet.emulator.script import placed
from railnet.emulator.symbols import Symbol
from railnet.emulator.train import STEP
from railnet.emulator.world import named
from railnet.errors import suggest
from railnet.links.rasta import Endpoint
from railnet.signalling import fault_action
from railnet.systems.axle import SETTLE, CountingPoint, Occupancy
from railnet.systems.axle.equipment.drawing import counting_details, section_symbols
from railnet.systems.axle.equipment.extent import NOT_CLEAR_UNDER_TRAIN, Extent
from railnet.systems.axle.equipment.points import CountingPointSpec, PointEquipment
from railnet.systems.tds import AxleCounter, Interlocking, SectionStatus
from railnet.systems.tds.startup import SciPhase
from railnet.text import find, parse_hex
from railnet.units import Distance, Duration
from railnet.wire import Codec

RastaId = Annotated[int, Meta(ge=0, le=0xFFFFFFFF)]
Byte = Annotated[int, Meta(ge=0, le=0xFF)]
_MAX_NAME = 20
"""The size of a name in an SCI header."""
_MAX_CHECKSUM = 255
"""Its length is sent in one byte."""


class SensorSpec(Spec):
    """The keys of a wheel sensor."""

    at: Distance
    track: str | None = None


class CounterSpec(DeviceSpec, tag="tds-counter"):
    """The keys of a EULYNX axle counter."""

    points: dict[str, SensorSpec]
    """Its wheel sensors, which are wired to it."""
    sections: dict[str, list[str]]
    id: RastaId = 0x62
    sci_name: str = "TDS01"
    version: Byte = 1
    checksum: str = ""
    """In hex, for the answer to the version check."""
    settle: Duration = Duration(SETTLE)


class InterlockingSpec(DeviceSpec, tag="tds-interlocking"):
    """The keys of a EULYNX interlocking."""

    id: RastaId = 0x61
    sci_name: str = "IXL01"
    version: Byte = 1


S = TypeVar("S", CounterSpec, InterlockingSpec)
D = TypeVar("D", AxleCounter, Interlocking)


class _RastaEquipment(Equipment[S, D]):
    """Each link to its one peer is a channel of the same connection."""

    reports_tests = True

    @abstractmethod
    def attach(self, endpoint: Endpoint, peer: AnyEquipment) -> None:
        """Give the device its end of the connection."""

    def connect(self, port: str, peer: AnyEquipment, codec: Codec, link: LinkSpec) -> None:
        if link.disable:
            raise ValueError("RaSTA's defences cannot be disabled")
        if not self.peers:
            random = self.site.random(self.name, "rasta")
            self.attach(Endpoint(codec, self.spec.id, peer.spec.id, random), peer)
        elif peer.name not in self.peers:
            raise ValueError(f"{self.name} is already linked to {next(iter(self.peers))}")
        elif _parameters(codec) != _parameters(self.device.line.endpoint.codec):
            raise ValueError("the channels of one connection need the same parameters")
        self.device.line.add_channel(port)

    def commission(self) -> None:
        _check_name(self.spec.sci_name, self.place / "sci_name")
        if not self.peers:
            raise self.place.error("needs a link for each RaSTA channel, and has none")


def _parameters(codec: Codec) -> list[Any]:
    return [codec.parameters.get(name) for name in codec.parameters.declared]


def _check_name(name: str, place: Place) -> None:
    if not 0 < len(name) <= _MAX_NAME or max(name) > "\xff" or name.endswith("_"):
        raise place.error(
            f"an SCI name is 1 to {_MAX_NAME} Latin-1 characters, and does not end in _"
        )


class CounterEquipment(_RastaEquipment[CounterSpec, AxleCounter]):
    """An axle counter with its wheel sensors on the track."""

    spec_type = CounterSpec
    speaks = {"tds-interlocking": "rasta"}
    invariants = (NOT_CLEAR_UNDER_TRAIN,)

    def build(self) -> AxleCounter:
        spec = self.spec
        with placed(self.place / "checksum"):
            if len(checksum := parse_hex(spec.checksum)) > _MAX_CHECKSUM:
                raise ValueError(f"takes at most {_MAX_CHECKSUM} bytes")
        counter = AxleCounter(
            self.name, spec.sci_name, version=spec.version, checksum=checksum, settle=spec.settle
        )
        self.points = {name: self._point(name, each) for name, each in spec.points.items()}
        self.extents = {name: self._extent(name, ends) for name, ends in spec.sections.items()}
        if not self.extents:
            raise (self.place / "sections").error("needs at least one section")
        for name, extent in self.extents.items():
            counter.add_section(name, extent.inward, extent.axles_at_start())
        for name in self.points.keys() - counter.feeds.keys():
            raise (self.place / "points" / name).error("bounds no section")
        return counter

    def _point(self, name: str, where: SensorSpec) -> PointEquipment:
        spec = CountingPointSpec(at=where.at, track=where.track)
        return PointEquipment(name, spec, 0, self.site, self.place / "points" / name)

    def _extent(self, name: str, ends: list[str]) -> Extent:
        place = self.place / "sections" / name
        _check_name(name, place)
        points = [named(each, self.points, "point", place) for each in ends]
        return Extent({point.name: point.spot for point in points}, self.world, place)

    def attach(self, endpoint: Endpoint, peer: AnyEquipment) -> None:
        self.device.attach(endpoint)

    def sense(self, now: int) -> None:
        for point in self.points.values():
            if point.device.deadline <= now:
                point.device.advance(now)
            point.sense(now)
            for event in point.device.events:
                self.device.tell(now, event.kind, f"{point.name} {event.text}", **event.data)
            point.device.events.clear()
        self.device.count({name: each.device.reading for name, each in self.points.items()}, now)

    def check(self, now: int) -> Iterator[Breach]:
        for name, extent in self.extents.items():
            clear = self.device.sections[name].state == Occupancy.CLEAR
            yield from extent.check(f"{name} at {self.name}", clear, now, STEP, self.tested)

    def choices(self) -> Mapping[str, Iterable[str]]:
        return {"section": ["", *self.extents], "point": self.points}

    def symbols(self) -> Iterator[Symbol]:
        for point in self.points.values():
            yield from point.symbols()
        yield from section_symbols(self.extents, self.state())

    def details(self) -> Iterator[Detail]:
        return counting_details(self.state(), self.device.sections.values())

    def _sensor(self, point: str, now: int) -> CountingPoint | None:
        if (name := find(point, self.points)) is None:
            self.device.tell(now, "refused", f"no point {point!r}; {suggest(point, self.points)}")
        return None if name is None else self.points[name].device

    @fault_action
    def fail_sensor(self, now: int, point: str) -> None:
        """Break a sensor in a way that the counter notices."""
        if sensor := self._sensor(point, now):
            sensor.fail_sensor(now)

    @fault_action
    def repair(self, now: int, point: str) -> None:
        """Mend a sensor; it counts again after its self-check."""
        if sensor := self._sensor(point, now):
            sensor.repair(now)

    @fault_action
    def miss_axles(self, now: int, point: str, axles: int = 1) -> None:
        """Let the next axles pass a sensor uncounted."""
        if sensor := self._sensor(point, now):
            sensor.miss_axles(now, axles)


class InterlockingEquipment(_RastaEquipment[InterlockingSpec, Interlocking]):
    """An interlocking, with the invariant that it shows no occupied section as vacant."""

    spec_type = InterlockingSpec
    invariants = (NOT_CLEAR_UNDER_TRAIN,)

    def build(self) -> Interlocking:
        return Interlocking(self.name, self.spec.sci_name, version=self.spec.version)

    def attach(self, endpoint: Endpoint, peer: AnyEquipment) -> None:
        assert isinstance(peer, CounterEquipment)
        self._counter, self._extents = peer.device, peer.extents
        self._allowed = endpoint.settings.t_max + endpoint.settings.t_h
        self.device.attach(endpoint, peer.spec.sci_name, list(peer.extents))

    def check(self, now: int) -> Iterator[Breach]:
        for name, extent in self._extents.items():
            vacant = self.device.status(name) == SectionStatus.VACANT
            yield from extent.check(
                f"{name} at {self.name}", vacant, now, self._allowed, self.tested
            )

    def restoration(self) -> Iterator[str]:
        for name, extent in self._extents.items():
            connected = self.device.phase == SciPhase.ESTABLISHED
            if connected and extent.needs_restoring(self._counter.sections[name]):
                yield f"{self.name} force-clear fc-u {name}"

    def choices(self) -> Mapping[str, Iterable[str]]:
        return {"section": self._extents}

    def symbols(self) -> Iterable[Symbol]:
        return section_symbols(self._extents, self.state())


EQUIPMENT = [CounterEquipment, InterlockingEquipment]

"""The section evaluator in the world."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

from railnet.documents import Place
from railnet.emulator.details import Detail
from railnet.emulator.equipment import Breach, Equipment
from railnet.emulator.schema import DeviceSpec
from railnet.emulator.symbols import Symbol
from railnet.systems.axle import SETTLE, Occupancy, SectionEvaluator
from railnet.systems.axle.equipment.drawing import counting_details, section_symbols
from railnet.systems.axle.equipment.extent import NOT_CLEAR_UNDER_TRAIN, Extent
from railnet.systems.axle.equipment.points import PointEquipment
from railnet.units import Duration

S = TypeVar("S", bound=DeviceSpec)
D = TypeVar("D", bound=SectionEvaluator)


class EvaluatingEquipment(Equipment[S, D]):
    """Equipment whose device judges sections from the telegrams of counting points."""

    reports_tests = True
    extents: dict[str, Extent]

    def find_points(self, names: list[str], place: Place) -> list[PointEquipment]:
        points = [self.site.find(name, PointEquipment, place) for name in names]
        for point in points:
            if point.name not in self.peers:
                raise place.error(f"needs a link between {self.name} and {point.name}")
            if points.count(point) > 1:
                raise place.error(f"names {point.name} twice")
        return points

    def lay_out(self, sections: Mapping[str, tuple[list[PointEquipment], Place]]) -> None:
        self.extents = {}
        self._allowed: dict[str, int] = {}
        for name, (points, place) in sections.items():
            extent = Extent({point.name: point.spot for point in points}, self.world, place)
            self.extents[name] = extent
            self._allowed[name] = max(self.device.links[p.name].reaction_time for p in points)
            self.device.add_section(name, extent.inward, extent.axles_at_start())
        for name, peer in self.peers.items():
            if isinstance(peer, PointEquipment) and name not in self.device.feeds:
                raise self.place.error(f"is linked to {name}, which bounds none of its sections")

    def check(self, now: int) -> Iterator[Breach]:
        for name, extent in self.extents.items():
            clear = self.device.sections[name].state == Occupancy.CLEAR
            subject = f"{name} at {self.name}"
            yield from extent.check(subject, clear, now, self._allowed[name], self.tested)

    def restoration(self) -> Iterator[str]:
        for name, extent in self.extents.items():
            if extent.needs_restoring(self.device.sections[name]):
                yield f"{self.name} restore {name}"

    def choices(self) -> Mapping[str, Iterable[str]]:
        return {"section": ["", *self.extents]}

    def symbols(self) -> Iterable[Symbol]:
        return section_symbols(self.extents, self.state())

    def details(self) -> Iterator[Detail]:
        return counting_details(self.state(), self.device.sections.values())


class SectionEvaluatorSpec(DeviceSpec, tag="section-evaluator"):
    """The keys of a section evaluator."""

    sections: dict[str, list[str]]
    polled: bool = False
    """Its points share a bus, and each sends only when it is polled."""
    self_check: bool = False
    """Restores two neighbouring sections by itself when their outer points prove them empty."""
    settle: Duration = Duration(SETTLE)
    """How long the counts must stay unchanged before a section clears."""


class EvaluatorEquipment(EvaluatingEquipment[SectionEvaluatorSpec, SectionEvaluator]):
    """A section evaluator with the sections that the scenario gives it."""

    spec_type = SectionEvaluatorSpec
    speaks = {"counting-point": "axle"}
    invariants = (NOT_CLEAR_UNDER_TRAIN,)

    def build(self) -> SectionEvaluator:
        return SectionEvaluator(self.name, polled=self.spec.polled, settle=self.spec.settle)

    def commission(self) -> None:
        place = self.place / "sections"
        if not self.spec.sections:
            raise place.error("needs at least one section")
        self.lay_out(
            {
                name: (self.find_points(points, place / name), place / name)
                for name, points in self.spec.sections.items()
            }
        )
        if self.spec.self_check:
            self.device.enable_self_check()
        if self.spec.polled:
            self._share_bus()

    def _share_bus(self) -> None:
        """Each point gets its own slot of the cycle."""
        for slot, (port, point, _, _) in enumerate(self.connections):
            link = self.device.links[point.name]
            self.device.connect(port, point.name, link, slot * link.cycle // len(self.connections))
            point.device.polled_on[port] = self.name

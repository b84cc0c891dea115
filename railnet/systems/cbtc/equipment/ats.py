"""The ATS in its control centre: it is given the line's map, and an operator's desk."""

from collections.abc import Callable, Iterator
from typing import Any

from railnet.emulator.details import AlarmList, Detail, general, seconds, shown
from railnet.emulator.equipment import Equipment
from railnet.emulator.schema import DeviceSpec
from railnet.signalling import Event, action, sealed_action
from railnet.systems.cbtc import Ats, AtsOrder, Indication
from railnet.systems.cbtc.circuits import Status
from railnet.systems.cbtc.equipment.carborne import CarborneEquipment
from railnet.systems.cbtc.equipment.choices import on_circuits
from railnet.systems.cbtc.equipment.drawing import circuit_table
from railnet.systems.cbtc.equipment.zone import ZoneEquipment
from railnet.text import counted, find

_WHEN_SOUND = {
    Status.ARB_MEMORY: AtsOrder.RESET_MEMORY,
    Status.NRB_MEMORY: AtsOrder.RESET_MEMORY,
    Status.DECLARED_FAILED: AtsOrder.DECLARE_REPAIRED,
}


class AtsSpec(DeviceSpec, tag="ats"):
    """The keys of an ATS. It supervises the zones that it is linked to."""


class AtsEquipment(Equipment[AtsSpec, Ats]):
    """An ATS with the map of its zones, and the operator's commands."""

    spec_type = AtsSpec
    speaks = {"zone-controller": "cbtc"}

    def build(self) -> Ats:
        self._alarms: dict[str, tuple[str, str]] = {}
        return Ats(self.name)

    def commission(self) -> None:
        zones = [each for each in self.peers.values() if isinstance(each, ZoneEquipment)]
        if len({zone.track.name for zone in zones}) != 1:
            raise self.place.error("needs links to the zone controllers of one track")
        edges = [edge for zone in zones for edge in (zone.span.low, zone.span.high)]
        entrances = {edge for edge in edges if edges.count(edge) == 1}
        for zone in sorted(zones, key=lambda each: each.span.low):
            circuits = []
            for number, (name, span) in enumerate(zone.device.territory.circuits.items(), 1):
                if find(name, [each.name for each in self.device.line]):
                    raise self.place.error(f"two of its zones have a circuit named {name}")
                entrance = bool(entrances & {span.low, span.high})
                circuits.append(Indication(name, zone.name, number, entrance))
            cabs = [each for each in zone.peers.values() if isinstance(each, CarborneEquipment)]
            self.device.supervise(zone.name, circuits, {c.address: c.train.name for c in cabs})

    def actions(self) -> dict[str, Callable[..., Any]]:
        return on_circuits(super().actions(), [each.name for each in self.device.line])

    def restoration(self) -> Iterator[str]:
        """Sound circuits are put back into use, and an ARB that passes for a train is declared."""
        for each in self.device.line:
            zone = self.peers[each.zone]
            assert isinstance(zone, ZoneEquipment)
            rails = zone.rails[each.name]
            if not self.device.links[each.zone].up:
                continue
            if not rails.fault and each.status in _WHEN_SOUND:
                yield f"{self.name} {_WHEN_SOUND[each.status]} {each.name}"
            unfound = rails.fault == "arb" and each.status is Status.NORMAL and each.unequipped
            may_declare = zone.spec.options.declaration
            if unfound and may_declare and not self.world.trains_in(rails.stretch):
                yield f"{self.name} {AtsOrder.DECLARE_FAILED} {each.name}"

    def observe(self, event: Event) -> None:
        if event.kind == "alarm":
            text = event.text.removeprefix("alarm: ")
            self._alarms[event.data["alarm"]] = seconds(event.time), text

    def details(self) -> Iterator[Detail]:
        state = self.state()
        yield AlarmList("Alarms", [self._alarms[alarm] for alarm in state["alarms"]])
        count, on, uncertain = (state["unequipped"][key] for key in ("count", "on", "uncertain"))
        unequipped = f"{count} on {shown(on)}" + (" (uncertain)" if uncertain else "")
        facts = {"last answer": state["answer"], "unequipped trains": unequipped if count else 0}
        yield from general(facts | {"trains": state["trains"]})
        yield from circuit_table(state["circuits"])

    def warning(self) -> str:
        alarms = self.state()["alarms"]
        return counted(len(alarms), "alarm") if alarms else ""

    @action
    def grant_authority(self, now: int, circuit: str) -> None:
        """Restricted Authority: let trains run under CBTC protection over an empty ARB."""
        self.device.order(AtsOrder.GRANT_AUTHORITY, circuit, now)

    @action
    def cancel_authority(self, now: int, circuit: str) -> None:
        """Take Restricted Authority back."""
        self.device.order(AtsOrder.CANCEL_AUTHORITY, circuit, now)

    @sealed_action
    def reset_memory(self, now: int, circuit: str) -> None:
        """Confirm that a circuit which works again is back to normal."""
        self.device.order(AtsOrder.RESET_MEMORY, circuit, now)

    @sealed_action
    def declare_failed(self, now: int, circuit: str) -> None:
        """Have the zone disregard what a circuit reports."""
        self.device.order(AtsOrder.DECLARE_FAILED, circuit, now)

    @sealed_action
    def declare_repaired(self, now: int, circuit: str) -> None:
        """End a declared failure."""
        self.device.order(AtsOrder.DECLARE_REPAIRED, circuit, now)

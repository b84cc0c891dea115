"""Where the signals, sections and crossings are, so that the event log can be drawn alone."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.track import Spot, Stretch
from railnet.systems.autoblock.equipment.lineside import BlockSignalEquipment
from railnet.systems.axle.equipment.block import BlockEquipment, PostEquipment
from railnet.systems.axle.equipment.crossing import CrossingEquipment
from railnet.systems.axle.equipment.extent import Extent
from railnet.systems.axle.equipment.sections import EvaluatingEquipment
from railnet.systems.cbtc import signal_name
from railnet.systems.cbtc.equipment.zone import ZoneEquipment
from railnet.systems.sab.equipment import SabEquipment
from railnet.systems.tds.equipment import CounterEquipment, InterlockingEquipment

Row = dict[str, Any]


def places(equipment: Iterable[AnyEquipment]) -> list[Row]:
    """Each has its present `state`, and the `source`, `kind` and `key` of its events."""
    return [row | {"source": each.name} for each in equipment for row in _places(each)]


def _at(spot: Spot, name: str, kind: str, key: str, state: str, direction: int = 0) -> Row:
    where = {"track": spot.track.name, "at": spot.position, "direction": direction}
    return {"name": name, "kind": kind, "key": key, "state": state, **where}


def _along(stretch: Stretch, name: str, kind: str, key: str, state: str, direction: int = 0) -> Row:
    """`direction` is that in which the stretch lies from the device, if it stands at one end."""
    where = {"track": stretch.track.name, "low": stretch.low, "high": stretch.high}
    return {"name": name, "kind": kind, "key": key, "state": state, "direction": direction, **where}


def _sections(each: AnyEquipment, extents: Mapping[str, Extent]) -> Iterator[Row]:
    states = each.state()["sections"]
    for name, extent in extents.items():
        for stretch in extent.stretches:
            yield _along(stretch, name, "section", name, states[name])


def _places(each: AnyEquipment) -> Iterator[Row]:
    match each:
        case SabEquipment():
            aspect = "green" if each.device.signal_open else "red"
            yield _at(each.spot, f"{each.name} exit", "signal", "", aspect, each.outward)
            yield _along(each.line, "block", "block", "", each.device.block, each.outward)
        case BlockEquipment():
            yield from _block(each)
        case CrossingEquipment():
            yield _at(each.spot, each.name, "crossing", "", each.state()["road"])
            yield from _sections(each, each.extents)
        case EvaluatingEquipment() | CounterEquipment():
            yield from _sections(each, each.extents)
        case InterlockingEquipment():
            for counter in each.peers.values():
                assert isinstance(counter, CounterEquipment)
                yield from _sections(each, counter.extents)
        case BlockSignalEquipment():
            yield _at(each.spot, each.name, "signal", each.name, each.device.aspect, each.direction)
            state = "clear" if each.device.track.track_relay else "occupied"
            yield _along(each.section, f"{each.name} track", "track-relay", "", state)
        case ZoneEquipment():
            yield from _zone(each)


def _block(post: BlockEquipment[Any, Any]) -> Iterator[Row]:
    for peer, side in post.device.sides.items():
        direction, section = side.outward, side.section
        key = ("up" if direction > 0 else "down") if isinstance(post, PostEquipment) else "exit"
        yield _at(post.spot, f"{post.name} {key}", "signal", key, side.aspect, direction)
        for stretch in post.extents[peer].stretches:
            yield _along(stretch, section.name, "section", section.name, section.state, direction)


def _zone(zone: ZoneEquipment) -> Iterator[Row]:
    for circuit in zone.device.circuits:
        state = circuit.status if circuit.failed else "occupied" if circuit.occupied else "vacant"
        yield _along(zone.rails[circuit.name].stretch, circuit.name, "circuit", circuit.name, state)
        for way in zone.device.territory.signalled:
            name, spot = signal_name(circuit, way), Spot(zone.track, circuit.span.entry(way))
            yield _at(spot, name, "signal", name, zone.device.signals[name], way)

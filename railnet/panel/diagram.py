"""What the track diagram shows: trains where they are, and all else as a device believes it.

Each mark has a `kind`, which the page knows how to draw, and the `owner` that a click selects.
"""

from collections.abc import Iterable, Iterator
from functools import singledispatch
from typing import Any

from railnet.emulator import Emulation
from railnet.emulator.equipment import AnyEquipment, Equipment
from railnet.emulator.track import Spot, Stretch, Track
from railnet.emulator.train import Train
from railnet.panel.values import shown
from railnet.systems.autoblock.equipment.lineside import BlockSignalEquipment
from railnet.systems.axle import Sensor
from railnet.systems.axle.equipment.block import BlockEquipment
from railnet.systems.axle.equipment.crossing import CrossingEquipment
from railnet.systems.axle.equipment.extent import Extent
from railnet.systems.axle.equipment.points import PointEquipment
from railnet.systems.axle.equipment.sections import EvaluatingEquipment
from railnet.systems.cbtc import Circuit, Mode, signal_name
from railnet.systems.cbtc.equipment.carborne import CarborneEquipment
from railnet.systems.cbtc.equipment.zone import ZoneEquipment
from railnet.systems.sab import Block
from railnet.systems.sab.equipment import SabEquipment
from railnet.systems.tds.equipment import CounterEquipment, InterlockingEquipment
from railnet.units import Speed

Mark = dict[str, Any]

_LOOKS = {"clear": "clear", "vacant": "clear", "occupied": "occupied"}
"""Any other state of a section is drawn as failed."""
_SAB_LOOKS = {Block.FREE: "clear", Block.CONSENT_GIVEN: "set", Block.CONSENT_RECEIVED: "set"}


def tracks(emulation: Emulation) -> list[dict[str, Any]]:
    return [
        {
            "name": track.name,
            "length": track.length,
            "parent": track.parent and track.parent.name,
            "turnout": track.turnout,
        }
        for track in emulation.world.tracks.values()
    ]


def marks(emulation: Emulation) -> list[Mark]:
    found = [_train(train) for train in emulation.world.present]
    for name, equipment in emulation.equipment.items():
        found += (mark | {"owner": name} for mark in _marks(equipment))
    return found


def _rails(track: Track, position: float) -> str:
    """Below its turnout, a branch is drawn as the track that it leaves."""
    while track.parent and position <= track.turnout:
        track = track.parent
    return track.name


def _train(train: Train) -> Mark:
    return {
        "kind": "train",
        "owner": train.name,
        "track": train.track.name,
        "front": train.front,
        "rear": train.rear,
        "note": shown(Speed(train.speed)),
    }


def _lineside(kind: str, spot: Spot, name: str, note: str, **more: Any) -> Mark:
    where = {"track": _rails(spot.track, spot.position), "at": spot.position}
    return {"kind": kind, **where, "name": name, "note": note, **more}


def _signal(spot: Spot, name: str, direction: int, aspect: str, note: str = "") -> Mark:
    return _lineside("signal", spot, name, note or aspect, direction=direction, aspect=aspect)


def _strips(
    row: str, name: str, stretches: Iterable[Stretch], look: str, note: str
) -> Iterator[Mark]:
    """A section with a turnout has one strip for each track that it lies on."""
    pieces: dict[str, tuple[float, float]] = {}
    for stretch in stretches:
        track, high = stretch.track, stretch.high
        while track.parent and stretch.low < track.turnout:
            if high > track.turnout:
                pieces[track.name] = (track.turnout, max(high, pieces.get(track.name, (0, 0))[1]))
            track, high = track.parent, min(high, track.turnout)
        pieces[track.name] = (stretch.low, max(high, pieces.get(track.name, (0, 0))[1]))
    for rails, (low, high) in pieces.items():
        where = {"row": row, "track": rails, "low": low, "high": high}
        yield {"kind": "section", **where, "name": name, "look": look, "note": note}


def _counted(seer: str, name: str, extent: Extent, state: str, axles: int) -> Iterator[Mark]:
    note = state + (f", {axles} axle{'s' * (axles != 1)}" if axles else "")
    return _strips(f"{seer} sees", name, extent.stretches, _LOOKS.get(state, "failed"), note)


def _sections(equipment: AnyEquipment, extents: dict[str, Extent]) -> Iterator[Mark]:
    state = equipment.state()
    for name, extent in extents.items():
        yield from _counted(
            equipment.name, name, extent, state["sections"][name], state["axles"][name]
        )


@singledispatch
def _marks(equipment: Equipment[Any, Any]) -> Iterable[Mark]:
    """A device with no place on the line is reached from the list below the diagram."""
    return ()


@_marks.register
def _sab(station: SabEquipment) -> Iterator[Mark]:
    device = station.device
    yield _signal(
        station.spot, station.name, station.outward, "green" if device.signal_open else "red"
    )
    look = _SAB_LOOKS.get(device.block, "occupied") if device.connected else "failed"
    note = device.block.replace("-", " ") + ("" if device.connected else ", no link")
    yield from _strips(f"{station.name} sees", "block", [station.line], look, note)


@_marks.register
def _point(point: PointEquipment) -> Iterator[Mark]:
    reading = point.device.reading
    failed = reading.sensor in (Sensor.FAILED, Sensor.SELF_CHECK)
    note = reading.sensor if failed else f"\N{LEFTWARDS ARROW}{reading.down} {reading.up}\u2192"
    yield _lineside("point", point.spot, point.name, note, failed=failed)


@_marks.register(EvaluatingEquipment)
def _evaluator(evaluator: EvaluatingEquipment[Any, Any]) -> Iterator[Mark]:
    return _sections(evaluator, evaluator.extents)


@_marks.register
def _crossing(crossing: CrossingEquipment) -> Iterator[Mark]:
    state = crossing.state()
    road, barriers = state["road"], state["barriers"]
    yield _lineside(
        "crossing", crossing.spot, crossing.name, f"road {road}", road=road, barriers=barriers
    )
    yield from _sections(crossing, crossing.extents)


@_marks.register(BlockEquipment)
def _block(post: BlockEquipment[Any, Any]) -> Iterator[Mark]:
    for peer, side in post.device.sides.items():
        yield _signal(post.spot, post.name, side.outward, side.aspect)
        section = side.section
        for strip in _counted(
            post.name, section.name, post.extents[peer], section.state, section.axles
        ):
            yield strip | {"note": f"{strip['note']}; block: {side.end.block.replace('-', ' ')}"}


@_marks.register
def _tds_counter(counter: CounterEquipment) -> Iterator[Mark]:
    for point in counter.points.values():
        yield from _point(point)
    yield from _sections(counter, counter.extents)


@_marks.register
def _tds_interlocking(interlocking: InterlockingEquipment) -> Iterator[Mark]:
    (counter,) = interlocking.peers.values()
    assert isinstance(counter, CounterEquipment)
    return _sections(interlocking, counter.extents)


@_marks.register
def _block_signal(signal: BlockSignalEquipment) -> Iterator[Mark]:
    device = signal.device
    yield _signal(signal.spot, signal.name, signal.direction, device.aspect)
    state = "clear" if device.track.track_relay else "occupied"
    row = "track relays" if signal.direction > 0 else "down relays"
    yield from _strips(row, signal.name, [signal.section], state, state)


def _circuit_note(circuit: Circuit) -> str:
    status = circuit.status.replace("arb", "ARB").replace("nrb", "NRB").replace("-", " ")
    words = {
        status: circuit.failed,
        "occupied" if circuit.occupied else "vacant": True,
        "car presumed": circuit.car,
        "unequipped": circuit.has_train,
        "restricted authority": circuit.restricted_authority,
    }
    return ", ".join(word for word, holds in words.items() if holds)


@_marks.register
def _zone(zone: ZoneEquipment) -> Iterator[Mark]:
    device, state = zone.device, zone.state()
    for circuit in device.circuits:
        look = "failed" if circuit.failed else "occupied" if circuit.occupied else "clear"
        stretch = zone.rails[circuit.name].stretch
        yield from _strips("circuits", circuit.name, [stretch], look, _circuit_note(circuit))
        for way in device.territory.signalled:
            spot = Spot(zone.track, circuit.span.entry(way))
            yield _signal(spot, circuit.name, way, state["signals"][signal_name(circuit, way)])
    territory = Stretch(zone.track, zone.span.low, zone.span.high)
    note = f"{state['reporting']} reporting, {state['silent']} silent"
    yield from _strips(
        "zones", zone.name, [territory], "failed" if state["silent"] else "zone", note
    )


@_marks.register
def _carborne(cab: CarborneEquipment) -> Iterator[Mark]:
    train, authority = cab.train, cab.device.authority
    mark: Mark = {"kind": "authority", "track": train.track.name, "name": train.name}
    mark |= {"front": train.front if train.present else None, "limit": None, "restrictions": []}
    if cab.device.mode is Mode.RESTRICTED:
        yield mark | {"note": "restricted mode, on sight"}
    elif authority is None:
        yield mark | {"note": "no authority"}
    else:
        limit = authority.limit
        restrictions = [
            {
                "low": each.span.low,
                "high": each.span.high,
                "note": shown(Speed(each.speed)) if each.mode.admits(cab.device.mode) else "barred",
            }
            for each in authority.restrictions
        ]
        leaves = not 0 <= limit.position <= train.track.length
        note = "clear to the exit" if leaves else f"limit {limit.position:.0f} m: {limit.type}"
        yield mark | {"limit": limit.position, "note": note, "restrictions": restrictions}

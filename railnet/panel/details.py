"""The selected device, train or link in detail."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

from railnet.emulator.link import Link, LinkDirection
from railnet.emulator.subjects import Subject
from railnet.panel.history import KEPT, History
from railnet.panel.session import Session
from railnet.panel.values import Part, general, seconds, shown, table
from railnet.systems.autoblock import VARIABLES
from railnet.systems.autoblock.equipment.lineside import BlockSignalEquipment
from railnet.systems.axle.equipment.block import BlockEquipment
from railnet.systems.axle.equipment.sections import EvaluatingEquipment
from railnet.systems.cbtc.equipment.ats import AtsEquipment
from railnet.systems.cbtc.equipment.carborne import CarborneEquipment
from railnet.systems.cbtc.equipment.zone import ZoneEquipment
from railnet.systems.sab import Block, Word
from railnet.systems.sab.disim import HIGHEST_SUPPLY, LOWEST_SUPPLY
from railnet.systems.sab.equipment import SabEquipment
from railnet.systems.tds.equipment import CounterEquipment

Lamp = tuple[str, bool, str]
"""Its label, whether it is lit, and its colour when it is."""

_WORDS = (Word.CONSENT, Word.DEPARTURE, Word.ARRIVAL)


def details(session: Session, name: str) -> list[Part]:
    emulation = session.emulation
    if name in emulation.links:
        return list(_link(emulation.links[name], emulation.now))
    subject: Subject | None = emulation.equipment.get(name) or emulation.world.trains.get(name)
    return [] if subject is None else list(_view(subject, session.history))


def condition(way: LinkDirection, now: int) -> str:
    """`cut` is the truth about the cable; `down` is what the receiver makes of silence."""
    return "cut" if now < way.cut_ends else "up" if way.up else "down"


def _link(link: Link, now: int) -> Iterator[Part]:
    columns = [
        {
            "condition": condition(way, now),
            "impairment": str(way.impairment.overlaid(link.overlay)) or "none",
            **{key: value for key, value in way.state().items() if key != "up"},
            "why": [f"{reason} {count}" for reason, count in way.rejections.items()],
        }
        for way in link.ways
    ]
    head = ["", *(f"{way.sender.name} \u2192 {way.receiver.name}" for way in link.ways)]
    yield table("", head, ([key, *(each[key] for each in columns)] for key in columns[0]))


def _lamps(title: str, *lamps: Lamp) -> Part:
    items = [{"label": label, "lit": lit, "colour": colour} for label, lit, colour in lamps]
    return {"kind": "lamps", "title": title, "lamps": items}


def _some(state: dict[str, Any], *keys: str) -> Iterator[Part]:
    return general({key: state[key] for key in keys})


@singledispatch
def _view(subject: Subject, history: History) -> Iterator[Part]:
    return general(subject.state())


@_view.register
def _sab(station: SabEquipment, history: History) -> Iterator[Part]:
    device, state = station.device, station.state()
    yield from _some(state, "block", "supply", "seals_broken")
    yield _lamps("Given", *((word, device.coder == word, "yellow") for word in _WORDS))
    yield _lamps("Received", *((word, device.output == word, "yellow") for word in _WORDS))
    yield _lamps(
        "Station",
        ("link", device.connected, "green"),
        ("block free", device.block == Block.FREE, "green"),
        ("signal open", device.signal_open, "green"),
        ("telephone", state["ringing"], "yellow"),
    )
    yield _lamps(
        "Faults",
        ("supply", not LOWEST_SUPPLY <= device.voltage <= HIGHEST_SUPPLY, "red"),
        ("protective", state["protective"], "red"),
        ("coder", device.coder is None, "red"),
        ("read-back", state["read_back_error"], "red"),
    )
    entries = list(device.journal)[: -KEPT - 1 : -1]
    rows = ([seconds(time), entry.value, entry.text] for time, entry in entries)
    yield table("Event log, newest first", ["time", "no.", "event"], rows) | {"kind": "log"}


@_view.register(EvaluatingEquipment)
@_view.register(CounterEquipment)
@_view.register(BlockEquipment)
def _counting(equipment: Any, history: History) -> Iterator[Part]:
    state, device = equipment.state(), equipment.device
    if "relays" in state:
        state["relays"] = {name: "up" if up else "down" for name, up in state["relays"].items()}
    yield from general(state)
    sections = (
        [side.section for side in device.sides.values()]
        if isinstance(equipment, BlockEquipment)
        else device.sections.values()
    )
    if faults := [[section.name, section.fault] for section in sections if section.fault]:
        yield table("", ["disturbed", "because"], faults)


@_view.register
def _carborne(cab: CarborneEquipment, history: History) -> Iterator[Part]:
    state, train = cab.state(), cab.train
    display = state["display"]
    yield {
        "kind": "cab",
        "title": f"Train operator's display of {train.name}",
        "speed": display["speed"] * 3.6,
        "permitted": display["limit"] * 3.6,
        "top": max(train.track.speed, train.spec.speed) * 3.6,
        "distance": float(display["distance"]),
        "authority": display["authority"],
        "mode": state["mode"],
        "brake": state["brake"],
        "cause": cab.device.supervisor.cause,
    }
    yield from _some(state, "authorised", "zone")


def _circuits(circuits: dict[str, dict[str, Any]]) -> Iterator[Part]:
    rows = [
        [
            name,
            each["status"],
            "occupied" if each["occupied"] else "vacant",
            ", ".join(
                k.replace("_", " ") for k, v in each.items() if v is True and k != "occupied"
            ),
        ]
        for name, each in circuits.items()
    ]
    if rows:
        yield table("", ["circuit", "status", "reports", "marked"], rows)


@_view.register
def _zone(zone: ZoneEquipment, history: History) -> Iterator[Part]:
    state = zone.state()
    yield from _some(state, "reporting", "silent", "failed")
    yield from _circuits(state["circuits"])
    if faults := [[name, rails.fault] for name, rails in zone.rails.items() if rails.fault]:
        yield table("Injected, whether or not the zone knows", ["circuit", "fault"], faults)


@_view.register
def _ats(ats: AtsEquipment, history: History) -> Iterator[Part]:
    state = ats.state()
    raised = (history.alarms[ats.name, alarm] for alarm in state["alarms"])
    alarms = [[seconds(event.time), event.text.removeprefix("alarm: ")] for event in raised]
    yield {"kind": "alarms", "title": "Alarms", "alarms": alarms}
    unequipped = state["unequipped"]
    where = shown(unequipped["on"]) + " (uncertain)" * unequipped["uncertain"]
    yield from general(
        {
            "last answer": state["answer"],
            "unequipped trains": f"{unequipped['count']} on {where}" if unequipped["count"] else 0,
            "trains": state["trains"],
        }
    )
    yield from _circuits(state["circuits"])


@_view.register
def _block_signal(signal: BlockSignalEquipment, history: History) -> Iterator[Part]:
    state = signal.state()
    faults = state["faults"]
    yield {"kind": "relays", "title": "", **state}
    yield _lamps(
        "Inputs",
        ("occupied", state["occupied"], "red"),
        ("lamp failed", bool(signal.device.failed_lamps), "yellow"),
        ("joint failed", faults["joint"], "brown"),
    )
    yield from general({"aspect": state["aspect"], "cab code sent": state["code"]})
    rows = ([name, VARIABLES[name], holds] for name, holds in state["inputs"].items())
    title = f"Formula ({state['formula']}) calls for {state['called']}"
    yield table(title, ["input", "meaning", "true"], rows)

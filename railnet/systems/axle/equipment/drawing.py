"""Symbols and details that all axle-counting equipment shares."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from railnet.emulator.details import Detail, Table, general
from railnet.emulator.symbols import SectionSymbol
from railnet.systems.axle.equipment.extent import Extent
from railnet.systems.axle.section import Section
from railnet.text import counted

_LABELS = {"up": "axles up", "down": "axles down"}


def section_symbol(name: str, extent: Extent, state: str, axles: int) -> SectionSymbol:
    note = f"{state}, {counted(axles, 'axle')}" if axles else state
    return SectionSymbol(name, state, extent.stretches, note=note, event=("section", name))


def section_symbols(extents: Mapping[str, Extent], state: dict[str, Any]) -> list[SectionSymbol]:
    """`state` is a device's, with `sections` and `axles` by section name."""
    states, axles = state["sections"], state["axles"]
    return [section_symbol(name, each, states[name], axles[name]) for name, each in extents.items()]


def counting_details(state: dict[str, Any], sections: Iterable[Section] = ()) -> Iterator[Detail]:
    if "relays" in state:
        state["relays"] = {name: "up" if up else "down" for name, up in state["relays"].items()}
    yield from general({_LABELS.get(key, key): value for key, value in state.items()})
    if faults := [[section.name, section.fault] for section in sections if section.fault]:
        yield Table("", ["disturbed", "because"], faults)

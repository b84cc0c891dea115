"""The detail view of the selected device, train or link."""

from collections.abc import Iterable
from typing import Any

import msgspec

from railnet.emulator.details import Detail, Figure, Table, general
from railnet.emulator.link import Link, LinkDirection
from railnet.panel.session import Session


def details(session: Session, name: str) -> list[dict[str, Any]]:
    emulation = session.emulation
    parts: Iterable[Detail] = ()
    if name in emulation.links:
        parts = [_link(emulation.links[name], emulation.now)]
    elif name in emulation.equipment:
        parts = emulation.equipment[name].details()
    elif name in emulation.world.trains:
        parts = general(emulation.world.trains[name].state())
    return [msgspec.to_builtins(_flattened(part), enc_hook=float) for part in parts]


def _flattened(part: Detail) -> object:
    if isinstance(part, Figure):
        return {**part.data, "kind": part.name, "title": part.title}
    return part


def condition(way: LinkDirection, now: int) -> str:
    """`cut`: the cable is cut. `down`: the receiver has timed out."""
    if now < way.cut_ends:
        return "cut"
    return "up" if way.up else "down"


def caption(way: LinkDirection) -> str:
    return f"{way.sender.name} \u2192 {way.receiver.name}"


def _link(link: Link, now: int) -> Table:
    columns = [
        {
            "condition": condition(way, now),
            "impairment": str(way.impairment.overlaid(link.overlay)),
            **{key: value for key, value in way.state().items() if key != "up"},
            "why": [f"{reason} {count}" for reason, count in way.rejections.items()],
        }
        for way in link.ways
    ]
    rows = [[key, *(each[key] for each in columns)] for key in columns[0]]
    return Table("", ["", *map(caption, link.ways)], rows)

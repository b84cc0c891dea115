"""Convert trains and the equipment's symbols to marks for the page's track diagram.

Each mark has a `kind`, which the page knows how to draw, and the `owner` that a click selects.
"""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

from railnet.emulator import Emulation, symbols
from railnet.emulator.details import shown
from railnet.emulator.track import Stretch
from railnet.emulator.train import Train
from railnet.units import Speed

Mark = dict[str, Any]


def tracks(emulation: Emulation) -> list[dict[str, Any]]:
    return [
        {
            "name": track.name,
            "length": track.length,
            "parent": track.parent and track.parent.name,
            "turnout": track.turnout,
            "rejoins": track.rejoins if track.rejoins < inf else None,
        }
        for track in emulation.world.tracks.values()
    ]


def marks(emulation: Emulation) -> list[Mark]:
    found = [_train(train) for train in emulation.world.present]
    for name, equipment in emulation.equipment.items():
        for symbol in equipment.symbols():
            found += (mark | {"owner": name} for mark in _marks(symbol, name))
    return found


def _train(train: Train) -> Mark:
    ends = {"track": train.track.name, "front": train.front, "rear": train.rear}
    return {"kind": "train", "owner": train.name, **ends, "note": shown(Speed(train.speed))}


def _marks(symbol: symbols.Symbol, owner: str) -> Iterator[Mark]:
    mark: Mark = {"name": symbol.label or symbol.name, "note": symbol.note or symbol.state}
    match symbol:
        case symbols.DeviceSymbol():
            at = symbol.spot.position
            track = symbol.spot.track.owner_at(at)
            yield mark | {"track": track.name, "at": at} | _lineside(symbol)
        case symbols.SectionSymbol():
            mark |= {"kind": "section", "row": symbol.row or f"{owner} sees", "look": symbol.look}
            for name, (low, high) in _by_track(symbol.stretches).items():
                yield mark | {"track": name, "low": low, "high": high}
        case symbols.AuthoritySymbol(train=train):
            yield mark | {
                "kind": "authority",
                "track": train.track.name,
                "front": train.front if train.present else None,
                "limit": symbol.limit,
                "restrictions": [
                    {"low": low, "high": high, "note": note}
                    for low, high, note in symbol.restrictions
                ],
            }


def _lineside(symbol: symbols.DeviceSymbol) -> Mark:
    match symbol:
        case symbols.SignalSymbol():
            return {"kind": "signal", "direction": symbol.direction or 1, "aspect": symbol.state}
        case symbols.SensorSymbol():
            return {"kind": "point", "failed": symbol.failed}
        case symbols.CrossingSymbol():
            return {"kind": "crossing", "road": symbol.state, "barriers": symbol.barriers}
    return {"kind": "device"}


def _by_track(stretches: Iterable[Stretch]) -> dict[str, tuple[float, float]]:
    """Split a section at its turnouts: the low and high end on each track."""
    pieces: dict[str, tuple[float, float]] = {}
    for stretch in stretches:
        for start, end, track in stretch.track.pieces:
            low, high = max(stretch.low, start), min(stretch.high, end)
            if low < high:
                before = pieces.get(track.name, (low, high))
                pieces[track.name] = min(low, before[0]), max(high, before[1])
    return pieces

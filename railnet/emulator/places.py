"""Put the equipment's symbols into the event log, so that a report needs no scenario."""

from collections.abc import Iterable, Iterator
from typing import Any

from railnet.emulator.equipment import AnyEquipment
from railnet.emulator.symbols import DeviceSymbol, SectionSymbol
from railnet.signalling import Event

_SAMPLED = "symbol"


def _reported(equipment: AnyEquipment) -> list[DeviceSymbol | SectionSymbol]:
    kinds = DeviceSymbol, SectionSymbol
    return [each for each in equipment.symbols() if isinstance(each, kinds) and each.in_report]


def places(equipment: Iterable[AnyEquipment]) -> list[dict[str, Any]]:
    """Each symbol's position and state, and the `source`, `kind` and `key` of its events."""
    return [
        {"name": symbol.name, "kind": kind, "key": key, "state": str(symbol.state), **position}
        | {"direction": symbol.direction, "source": each.name}
        for each in equipment
        for symbol in _reported(each)
        for kind, key in [symbol.event or (_SAMPLED, symbol.name)]
        for position in _positions(symbol)
    ]


def _positions(symbol: DeviceSymbol | SectionSymbol) -> list[dict[str, Any]]:
    if isinstance(symbol, DeviceSymbol):
        return [{"track": symbol.spot.track.name, "at": symbol.spot.position}]
    return [{"track": s.track.name, "low": s.low, "high": s.high} for s in symbol.stretches]


class SymbolSampler:
    """Makes an event for each change of a symbol whose device logs none itself."""

    def __init__(self, equipment: Iterable[AnyEquipment]) -> None:
        self._equipment = [each for each in equipment if not all(s.event for s in _reported(each))]
        self._last: dict[tuple[str, str], dict[str, Any]] = {}

    def changes(self, now: int) -> Iterator[Event]:
        for each in self._equipment:
            for symbol in _reported(each):
                name, state = symbol.name, str(symbol.state)
                data = {_SAMPLED: name, "state": state, "look": getattr(symbol, "look", "")}
                if not symbol.event and data != self._last.get((each.name, name)):
                    self._last[each.name, name] = data
                    yield Event(now, each.name, _SAMPLED, f"{name}: {state}", data, detail=True)

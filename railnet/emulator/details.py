"""The parts from which equipment builds its detail view in the panel."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from msgspec import Struct

from railnet.units import SECOND, Distance, Duration, Speed, Voltage, format_duration


def shown(value: object) -> str:
    match value:
        case bool():
            return "yes" if value else "no"
        case Speed():
            return f"{value * 3.6:.0f} km/h"
        case Distance():
            return f"{value:.1f} m"
        case Voltage():
            return f"{value:g} V"
        case Duration():
            return format_duration(value)
        case list():
            return ", ".join(map(shown, value)) or "none"
    return "none" if value is None else str(value)


def seconds(time: int) -> str:
    return f"{time / SECOND:.3f}"


class Detail(Struct, tag_field="kind"):
    """One part of the detail view. The page draws it by its tag."""

    title: str


class FactList(Detail, tag="facts"):
    """Pairs of a name and a value."""

    facts: Sequence[tuple[str, str]]


class Table(Detail, tag="table"):
    """A table. Cells may be any value; quantities get their units."""

    head: Sequence[str]
    rows: Sequence[Sequence[object]]

    def __post_init__(self) -> None:
        self.rows = [[shown(cell) for cell in row] for row in self.rows]


class LogTable(Table, tag="log"):
    """A table of a device's own event log."""


class Lamp(Struct):
    """An indicator lamp."""

    label: str
    lit: bool
    colour: Literal["green", "yellow", "red", "brown"]


class LampRow(Detail, tag="lamps"):
    """A row of indicator lamps."""

    lamps: Sequence[Lamp]


class AlarmList(Detail, tag="alarms"):
    """The active alarms: the time and the text of each."""

    alarms: Sequence[tuple[str, str]]


class CabDisplay(Detail, tag="cab"):
    """A train operator's display. Speeds are in km/h; `top` is the highest that the dial needs."""

    speed: float
    permitted: float
    top: float
    distance: float
    authority: str
    mode: str
    brake: str
    cause: str


class Figure(Detail):
    """A part that the equipment's own script, `NAME.js`, draws from `data`."""

    name: str
    data: Mapping[str, Any]


def general(state: Mapping[str, Any]) -> Iterator[Detail]:
    """Show any state. Mappings with the same keys become columns of one table."""
    facts: list[tuple[str, str]] = []
    columns: dict[tuple[str, ...], list[str]] = {}
    nested = []
    for key, value in state.items():
        if not isinstance(value, dict):
            facts.append((_label(key), shown(value)))
        elif value and all(isinstance(each, dict) for each in value.values()):
            rows = [[name, *each.values()] for name, each in value.items()]
            nested.append(Table("", [_label(key), *map(_label, value[rows[0][0]])], rows))
        elif value:
            columns.setdefault(tuple(value), []).append(key)
    if facts:
        yield FactList("", facts)
    yield from nested
    for names, keys in columns.items():
        rows = [[name, *(state[key][name] for key in keys)] for name in names]
        yield Table("", ["", *map(_label, keys)], rows)


def _label(key: object) -> str:
    return str(key).replace("_", " ")

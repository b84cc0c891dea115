"""Any state as tables, so that a device with no view of its own can still be read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from railnet.units import SECOND, Distance, Duration, Speed, Voltage, format_duration

Part = dict[str, Any]
"""A piece of the selected device's view. Its `kind` tells the page how to draw it."""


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


_LABELS = {"up": "axles up", "down": "axles down"}


def _label(key: str) -> str:
    return _LABELS.get(key) or key.replace("_", " ")


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> Part:
    cells = [[shown(cell) for cell in row] for row in rows]
    return {"kind": "table", "title": title, "head": list(head), "rows": cells}


def general(state: Mapping[str, Any]) -> Iterator[Part]:
    """Mappings with the same keys, such as `sections` and `axles`, become columns of one table."""
    facts: list[list[str]] = []
    columns: dict[tuple[str, ...], list[str]] = {}
    nested = []
    for key, value in state.items():
        if not isinstance(value, dict):
            facts.append([_label(key), shown(value)])
        elif value and isinstance(first := next(iter(value.values())), dict):
            rows = ([name, *each.values()] for name, each in value.items())
            nested.append(table("", [_label(key), *map(_label, first)], rows))
        elif value:
            columns.setdefault(tuple(value), []).append(key)
    if facts:
        yield {"kind": "facts", "title": "", "facts": facts}
    yield from nested
    for names, keys in columns.items():
        rows = ([name, *(state[key][name] for key in keys)] for name in names)
        yield table("", ["", *map(_label, keys)], rows)

"""`loss=0..30%:5%` and `sab.timeout=100ms,200ms`: the values that a campaign goes through."""

import re
from dataclasses import dataclass
from decimal import Decimal

from railnet.errors import RailnetError

MAX_POINTS = 1000
_USUAL_STEPS = 6
_NUMBER = r"(\d{1,9}(?:\.\d{1,9})?)\s*([^\d\s.:,]*)"
_RANGE = re.compile(rf"{_NUMBER}\s*\.\.\s*{_NUMBER}(?:\s*:\s*{_NUMBER})?")


@dataclass(frozen=True)
class Sweep:
    """One `--sweep`: what is varied, and its values."""

    name: str
    """An impairment such as `loss`, or a codec's parameter such as `sab.timeout`."""
    values: tuple[str, ...]

    @property
    def is_parameter(self) -> bool:
        return "." in self.name


def parse_sweep(text: str) -> Sweep:
    name, _, given = (part.strip() for part in text.partition("="))
    if not name or not given:
        raise RailnetError(f"--sweep {text}: write it like loss=0..30%:5% or delay=10ms,50ms")
    try:
        values = _range(given) if ".." in given else [each.strip() for each in given.split(",")]
    except ValueError as error:
        raise RailnetError(f"--sweep {text}: {error}") from None
    return Sweep(name.lower(), tuple(dict.fromkeys(filter(None, values))))


def _range(text: str) -> list[str]:
    if not (match := _RANGE.fullmatch(text)):
        raise ValueError("a range is written like 0..30% or 0..30%:5%")
    units = {unit for unit in match.group(2, 4, 6) if unit}
    if len(units) > 1:
        raise ValueError("use one unit throughout")
    first, last = Decimal(match[1]), Decimal(match[3])
    step = Decimal(match[5]) if match[5] else (last - first) / _USUAL_STEPS
    if first >= last or step <= 0:
        raise ValueError("a range runs upwards, in steps of more than 0")
    steps = int(round((last - first) / step, 9))
    if steps >= MAX_POINTS:
        raise ValueError(f"more than the limit of {MAX_POINTS} values")
    numbers = (round(first + step * index, 9).normalize() for index in range(steps + 1))
    return [f"{number:f}{''.join(units)}" for number in numbers]

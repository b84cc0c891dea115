"""What a maintainer can look at or measure, and what the model says will be found."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import ClassVar

from railnet.errors import suggest
from railnet.systems.blocked_line.line import (
    FUSE,
    LEAST_AT_STRIP,
    STATIONS,
    WORKING_CURRENT,
    Line,
    Station,
)
from railnet.text import fold, shorten
from railnet.units import Quantity, Voltage

Reading = str | float


class CheckLocation(IntEnum):
    """Where a check is made, from the nearest place to the furthest."""

    PANEL = 0
    RELAY_ROOM = 1
    LINE = 2


class _Milliamperes(Quantity, float):
    UNITS: ClassVar[dict[str, float]] = {"ma": 1, "a": 1000}
    EXAMPLE = "70mA"


@dataclass(frozen=True)
class Scale:
    """The bands of a meter. The diagnosis uses only the band that a reading is in."""

    marks: tuple[float, ...]
    most: float = 100
    unit: str = "V"

    @property
    def bands(self) -> list[str]:
        between = (f"{low:g} to {high:g} {self.unit}" for low, high in pairwise(self.marks))
        first, last = (f"{self.marks[end]:g} {self.unit}" for end in (0, -1))
        return [f"under {first}", *between, f"{last} or more"]

    def parse(self, text: str) -> float:
        # The sign only tells which way round the meter's leads were.
        typed = text.strip().lstrip("+-")
        if typed[-1:].isdigit():
            typed += self.unit
        with suppress(ValueError):
            value: float = (Voltage if self.unit == "V" else _Milliamperes).parse(typed)
            if value <= self.most:
                return float(value)
        hint = "; write decimals with a point" if "," in text else ""
        wanted = f"a reading from 0 to {self.most:g} {self.unit}"
        raise ValueError(f"{shorten(text)!r} is not {wanted}{hint}")


_NOTHING = 2.0
_FULL = 55.0
"""Under the least supply, and over the most that is left after a resistor while current flows."""
_OPEN_BEYOND = Scale((_FULL,))
_PRESENT = Scale((_NOTHING,))


@dataclass(frozen=True)
class LineCheck:
    """One observation or measurement that a maintainer can make."""

    name: str
    place: CheckLocation
    question: str
    scale: Scale | tuple[str, ...]
    model: Callable[[Line], Reading]

    @property
    def outcomes(self) -> list[str]:
        return self.scale.bands if isinstance(self.scale, Scale) else list(self.scale)

    def read(self, line: Line) -> Reading:
        reading = self.model(line)
        return reading if isinstance(reading, str) else round(reading, 1)

    def outcome(self, reading: Reading) -> str:
        if isinstance(self.scale, Scale):
            return self.scale.bands[bisect_right(self.scale.marks, float(reading))]
        return str(reading)

    def parse(self, text: str) -> Reading:
        """Raises ValueError."""
        if isinstance(self.scale, Scale):
            return self.scale.parse(text)
        typed = fold("-".join(text.split()))
        begun = [word for word in self.scale if fold(word).startswith(typed)]
        if len(begun) != 1:
            raise ValueError(f"{shorten(text)!r} is no answer here; {suggest(text, self.scale)}")
        return begun[0]

    def show(self, reading: Reading) -> str:
        return f"{reading:g} {self.scale.unit}" if isinstance(self.scale, Scale) else str(reading)


def _either(
    name: str,
    place: CheckLocation,
    question: str,
    words: tuple[str, str],
    first: Callable[[Line], bool],
) -> LineCheck:
    return LineCheck(name, place, question, words, lambda line: words[0 if first(line) else 1])


def _relay(name: str, where: str, place: CheckLocation, up: Callable[[Line], bool]) -> LineCheck:
    return _either(name, place, f"Is {where} up or down?", ("up", "down"), up)


def _pair(
    name: str, question: str, words: tuple[str, ...], *tests: Callable[[Line], bool]
) -> LineCheck:
    """`words` stand for neither test holding, the first, the second, and both."""
    one, other = tests
    return LineCheck(
        name, CheckLocation.PANEL, question, words, lambda at: words[one(at) + 2 * other(at)]
    )


def _operating(line: Line) -> Iterator[LineCheck]:
    yield _pair(
        "symptom",
        "In which station is the occupied line lamp (OCL) lit?",
        ("neither", "receiving", "dispatching", "both"),
        lambda at: at.lamps(at.receiving)["OCL"] != "dark",
        lambda at: at.lamps(at.dispatching)["OCL"] != "dark",
    )
    yield _either(
        "trains-arrived",
        CheckLocation.PANEL,
        "Has every train that was dispatched arrived complete?",
        ("yes", "no"),
        lambda at: not any(each.startswith("train-") for each in at.conditions),
    )
    yield _either(
        "BILC",
        CheckLocation.PANEL,
        "Is the line closure button (BILC) pressed in either station?",
        ("yes", "no"),
        lambda at: at.has("Y-works", "X-works"),
    )
    yield _either(
        "route-set",
        CheckLocation.PANEL,
        "Is an exit route set towards the line in either station?",
        ("yes", "no"),
        lambda at: at.has("Y-exit-route", "X-exit-route"),
    )
    yield LineCheck(
        f"{line.dispatching}-dispatch-lamp",
        CheckLocation.PANEL,
        f"What does the dispatch lamp at {line.dispatching} show?",
        ("green", "blinking-red", "dark"),
        lambda at: at.lamps(at.dispatching)["dispatch"],
    )


def _panel(station: Station) -> Iterator[LineCheck]:
    yield LineCheck(
        f"{station}-SCP-lamp",
        CheckLocation.PANEL,
        f"What does the converter's lamp (SCP) at {station} show?",
        ("steady", "blinking", "dark"),
        lambda at: at.lamps(station)["SCP"],
    )
    yield _pair(
        f"{station}-section-lamps",
        f"Which of the two approach section lamps at {station} are lit?",
        ("neither", "first", "second", "both"),
        lambda at: at.lamps(station)["1AD"] != "dark",
        lambda at: at.lamps(station)["2AD"] != "dark",
    )


def _measure(name: str, what: str, scale: Scale, model: Callable[[Line], float]) -> LineCheck:
    place = CheckLocation.LINE if name.startswith("box-") else CheckLocation.RELAY_ROOM
    return LineCheck(name, place, f"Measure {what}.", scale, model)


def _after(part: str, side: str) -> LineCheck:
    station, _, name = part.partition("-")
    title = f"the {name} at {station}" if name.islower() else f"{station} {name}"
    return _measure(
        f"{part}-volts",
        f"across the OL-KL pair on the {side} side of {title}",
        _OPEN_BEYOND,
        lambda at: at.loop[part].volts,
    )


def _contact_relay(station: Station, relay: str) -> LineCheck:
    name, title = f"{station}-{relay}", f"{station} {relay}"
    return _relay(
        name, title, CheckLocation.RELAY_ROOM, lambda at: at.station_relay(station, relay)
    )


def _relay_room(line: Line, station: Station) -> Iterator[LineCheck]:
    room, relay = CheckLocation.RELAY_ROOM, line.relay_of(station)
    feeds = station == line.dispatching
    title = relay.replace("-", " ")
    yield _relay(relay, title, room, lambda at: at.relay_up(station))
    yield _measure(
        f"{station}-strip-B",
        f"across the OL-KL pair on terminal strip B at {station}",
        _OPEN_BEYOND if feeds else Scale((LEAST_AT_STRIP, _FULL)),
        lambda at: at.loop[f"{station}-strip-B"].volts,
    )
    yield _relay(
        f"{relay}-repeater-state",
        f"the repeater of {title}",
        room,
        lambda at: at.repeater_up(station),
    )
    yield _either(
        f"{station}-fuse",
        room,
        f"Is the loop's 0.5 A fuse at {station} whole or blown?",
        ("whole", "blown"),
        lambda at: at.fuse_whole(station),
    )
    yield from (_contact_relay(station, each) for each in ("ILC", "AjZE", "AI"))
    yield _measure(
        f"{station}-supply-volts",
        f"the output of the static converter (SCP) at {station}",
        Scale((_NOTHING, 60)),
        lambda at: at.volts(station),
    )
    yield _measure(
        f"{station}-box-feed-volts",
        f"the 220 V feed to the apparatus boxes where it leaves {station}",
        Scale((180,), most=300),
        lambda at: at.box_feed(station),
    )
    inside = [f"{station}-resistor", relay, *(f"{station}-{c}" for c in ("ILC", "AjZE", "AI"))]
    parts = inside if feeds else [f"{station}-1AD", *reversed(inside)]
    for part in parts:
        yield _after(part, "line" if feeds else "inner")


def _feeding_end(station: Station) -> Iterator[LineCheck]:
    yield _either(
        f"{station}-new-fuse",
        CheckLocation.RELAY_ROOM,
        f"Try a new 0.5 A fuse at {station}. What does it do?",
        ("blows", "holds"),
        lambda at: at.overloaded,
    )
    yield _measure(
        f"{station}-current",
        f"the current in the loop at {station}",
        Scale((2, WORKING_CURRENT * 1000), most=FUSE * 1000, unit="mA"),
        lambda at: at.loop[f"{station}-fuse"].amperes * 1000,
    )
    yield _measure(
        f"{station}-TR-volts",
        f"the 110 V feed to the transmitting relays (TR) where it leaves {station}",
        Scale((90,), most=150),
        lambda at: at.transmitter_feed,
    )
    yield _measure(
        f"{station}-D-volts",
        f"across the direction circuit where it comes into {station}",
        _PRESENT,
        lambda at: at.direction_circuit[f"{station}-in"].volts,
    )


def _box(line: Line, box: int) -> Iterator[LineCheck]:
    name, opened = f"box-{box}", f"with its links towards {line.receiving} open"
    yield _measure(
        f"{name}-in",
        f"across the OL-KL pair where it comes into box {box} from {line.dispatching}, {opened}",
        _OPEN_BEYOND,
        lambda at: at.volts_if_opened_after(f"{name}-in"),
    )
    yield _measure(
        f"{name}-D-volts",
        f"across the direction circuit where it comes into box {box} from {line.receiving}",
        _PRESENT,
        lambda at: at.direction_circuit[f"{name}-in"].volts,
    )
    if section := line.section_proved_in(box):
        title = f"G of section {section}, in box {box},"
        yield _relay(f"{name}-G", title, CheckLocation.LINE, lambda at: at.section_clear(section))
        yield _measure(
            f"{name}-out",
            f"across the OL-KL pair after the contacts of G in box {box}, {opened}",
            _OPEN_BEYOND,
            lambda at: at.volts_if_opened_after(f"{name}-G"),
        )


def checks_of(line: Line) -> dict[str, LineCheck]:
    """All checks. Of two that are equally useful, the chart asks for the earlier."""
    found = list(_operating(line))
    for station in STATIONS:
        found += _panel(station)
    for station in (line.receiving, line.dispatching):
        found += _relay_room(line, station)
    found += _feeding_end(line.dispatching)
    for box in line.boxes:
        found += _box(line, box)
    return {check.name: check for check in found}

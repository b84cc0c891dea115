"""All that can block the line, and what to do about each."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from railnet.systems.blocked_line.line import STATIONS, Line, Station


class Cause(NamedTuple):
    """One reason for a blocked line, with its remedy."""

    name: str
    text: str
    remedy: str
    ways: tuple[tuple[str, ...], ...]
    """Each set of the line's conditions that has this effect."""
    fault: bool = True


_CHANGE = "Change the relay."
_CABLE = "Repair the cable, or move the circuit to a spare pair."

# In these tables {s} is a station, {r} its OL or KL, {c} a relay with contacts in the loop,
# {n} a section and {b} a box.
_EITHER_STATION = {
    "{s}-supply-dead": ("the static converter (SCP) at {s} gives nothing", "Change the converter."),
    "{s}-supply-low": (
        "the static converter (SCP) at {s} gives too little",
        "Set it to between 60 and 80 V, or change it.",
    ),
    "{s}-mains": (
        "the 220 V source at {s} has failed, and the converter is on the 24 V source",
        "Restore the 220 V source.",
    ),
    "{s}-fuse-open": ("the 0.5 A fuse at {s} has failed", "Fit a new 0.5 A fuse."),
    "{s}-resistor-open": (
        "the 400 ohm resistor at {s} is open",
        "Change it, and set the loop to between 60 and 80 mA.",
    ),
    "{s}-{r}-open": ("the coil of {s} {r} is open", _CHANGE),
    "{s}-{r}-shorted": ("the coil of {s} {r} is shorted", _CHANGE),
    "{s}-{r}-stuck": ("the armature of {s} {r} is stuck down", _CHANGE),
    "{s}-{r}-repeater": (
        "the repeater of {s} {r} does not pick up",
        "Check its feed through the contact of {s} {r}; if that is sound, change the repeater.",
    ),
    "{s}-OCL-wiring": (
        "the OCL lamp at {s} is fed although its repeater is up",
        "Look for a welded back contact of the repeater, or crossed wires to the panel.",
    ),
    "{s}-ILC-dropped": (
        "{s} ILC is down although BILC is not pressed",
        "Check its feed through the button; if that is sound, change the relay.",
    ),
    "{s}-AjZE-dropped": (
        "{s} AjZE is down although no exit route is set",
        "Check its feed through the contact of ZE; if that is sound, change the relay.",
    ),
    "{s}-AI-stuck": (
        "{s} AI has stayed up, and holds that end on the forced reverse circuit",
        "Check that the forced reversal button has come back; if it has, change the relay.",
    ),
}
_STATION_CONTACT = {"{s}-{c}-contact-open": ("a contact of {s} {c} does not conduct", _CHANGE)}
_BOX_FEED = {
    "{s}-box-feed": (
        "the 220 V feed from {s} to its apparatus boxes is off",
        "Check the fuses and switch of that feed, then its cable.",
    )
}
_DISPATCHING_STATION = {
    "{s}-wiring-short": (
        "a short between the fuse and the resistor at {s} blows the fuse",
        "Clear the short in the relay room, then fit a new 0.5 A fuse.",
    ),
    "{s}-transmitter-feed": (
        "the 110 V feed from {s} to the transmitting relays (TR) is off",
        "Check the fuses and rectifier of that feed.",
    ),
    "{s}-D-open": ("the coil of the direction relay D at {s} is open", _CHANGE),
}
_SECTION = {
    "cable-{n}-short": ("the OL-KL pair is shorted in the cable along section {n}", _CABLE),
    "cable-{n}-leak": ("the OL-KL pair leaks in the cable along section {n}", _CABLE),
    "cable-{n}-open": ("the OL-KL pair is broken in the cable along section {n}", _CABLE),
    "D-cable-{n}-open": ("the direction circuit is broken in the cable along section {n}", _CABLE),
    "broken-rail-{n}": (
        "a rail is broken in section {n}",
        "Protect section {n} and walk it, looking for a broken rail or a vehicle left behind.",
    ),
    "track-circuit-{n}": (
        "the track circuit of section {n} has failed",
        "If the track is sound and empty, check its feed, bonds, joints and relay.",
    ),
}
_BOX = {"box-{b}-G-contact-open": ("a contact of G in box {b} does not conduct", _CHANGE)}


def _faults(table: dict[str, tuple[str, str]], **names: object) -> Iterator[Cause]:
    for pattern, (text, remedy) in table.items():
        name = pattern.format(**names)
        yield Cause(name, text.format(**names), remedy.format(**names), ((name,),))


def _at_station(line: Line, station: Station) -> Iterator[Cause]:
    yield from _faults(_EITHER_STATION, s=station, r=line.relay_of(station)[2:])
    for relay in ("ILC", "AjZE", "AI", "1AD"):
        yield from _faults(_STATION_CONTACT, s=station, c=relay)
    if station in map(line.feeder_of, line.boxes):
        yield from _faults(_BOX_FEED, s=station)
    if station == line.dispatching:
        yield from _faults(_DISPATCHING_STATION, s=station)


def _not_faults(line: Line) -> Iterator[Cause]:
    route = f"{line.dispatching}-exit-route"
    held = [f"train-{section + 1}" for section in range(line.sections)]
    trains = [*combinations(held, 1), *combinations(held, 2)]
    yield Cause("free", "the line is not blocked", "Nothing needs doing.", ((),), False)
    yield Cause(
        "works",
        "the line is closed for works with the BILC button",
        "The traffic manager opens it again when the works are over.",
        (("Y-works",), ("X-works",), ("Y-works", "X-works")),
        False,
    )
    yield Cause(
        "exit-route",
        "an exit route is set towards the line",
        "The line is freed when the train has run, or the route is cancelled.",
        ((route,), (f"{line.receiving}-exit-route",)),
        False,
    )
    yield Cause(
        "train",
        "a train, or a part of one, is on the line",
        "Wait until it has arrived, and see that it is complete.",
        (*trains, *((*train, route) for train in trains)),
        False,
    )


def causes_of(line: Line) -> dict[str, Cause]:
    found = list(_not_faults(line))
    for station in STATIONS:
        found += _at_station(line, station)
    for section in range(1, line.sections + 1):
        found += _faults(_SECTION, n=section)
    for box in filter(line.section_proved_in, line.boxes):
        found += _faults(_BOX, b=box)
    return {cause.name: cause for cause in found}

"""The line between two stations: its OL-KL loop, its direction circuit and its panel lamps.

The stations go by the paper's letters for their ends of the line. Sections and apparatus boxes are
numbered from Y, and box 1 stands between sections 1 and 2.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from railnet.systems.blocked_line.ladder import (
    CLOSED,
    INSULATION,
    OPEN,
    LadderSolution,
    Part,
    solve,
)

Station = Literal["Y", "X"]
STATIONS: tuple[Station, ...] = ("Y", "X")
FEWEST_SECTIONS, MAX_SECTIONS = 2, 7

# The paper's.
RESISTOR = 400.0
FUSE = 0.5
LEAST_AT_STRIP = 22.0
# Ours. With these a supply of 60 to 80 V gives the paper's 60 to 80 mA, and its 22 V at the
# strip gives just the working current.
LOOP = 1000.0
COIL = 40.0
CABLE = 30.0
"""Both wires of one section: 1500 m at 20 ohms a kilometre."""
WORKING_CURRENT = 0.05
LOW_SUPPLY = 40.0
SHORT, LEAK = 1.0, 150.0


class Refused(Exception):
    """Why the direction cannot be reversed."""


@dataclass(frozen=True)
class Line:
    """The electrical model of the line, with any faults in it."""

    sections: int = 4
    dispatching: Station = "Y"
    conditions: frozenset[str] = frozenset()
    """What is wrong, and what the operators have done, by the names in `causes`."""
    supply: float = 70.0
    forced: bool = False
    """Both AI relays are up, and the loop runs over the forced reverse pair."""

    def __post_init__(self) -> None:
        if not FEWEST_SECTIONS <= self.sections <= MAX_SECTIONS:
            raise ValueError(f"a line has {FEWEST_SECTIONS} to {MAX_SECTIONS} sections")

    def having(self, *conditions: str) -> "Line":
        return replace(self, conditions=self.conditions.union(conditions))

    def has(self, *conditions: str) -> bool:
        return not self.conditions.isdisjoint(conditions)

    # The layout

    @property
    def receiving(self) -> Station:
        return "X" if self.dispatching == "Y" else "Y"

    @property
    def boxes(self) -> range:
        return range(1, self.sections)

    def feeder_of(self, box: int) -> Station:
        return "Y" if box <= self.sections // 2 else "X"

    def approach(self, station: Station) -> tuple[int, int]:
        """The first and second sections from the station."""
        return (1, 2) if station == "Y" else (self.sections, self.sections - 1)

    def section_proved_in(self, box: int) -> int | None:
        """Whose G relay the box holds. Those of the end sections are the stations' 1AD."""
        return box + 1 if box + 1 < self.sections else None

    def relay_of(self, station: Station) -> str:
        return f"{station}-{'OL' if station == self.dispatching else 'KL'}"

    def _along(self, start: Station) -> Iterator[tuple[int, int | None]]:
        """Each section from this station on, with the box at its far end."""
        numbers = range(1, self.sections + 1)
        in_order = numbers if start == "Y" else numbers[::-1]
        for section in in_order:
            box = section if start == "Y" else section - 1
            yield section, box if box in self.boxes else None

    # Supplies

    def volts(self, station: Station) -> float:
        """Of the static converter, which feeds the loop or the direction circuit."""
        if self.has(f"{station}-supply-dead"):
            return 0.0
        return LOW_SUPPLY if self.has(f"{station}-supply-low") else self.supply

    def box_feed(self, station: Station) -> float:
        return 0.0 if self.has(f"{station}-mains", f"{station}-box-feed") else 220.0

    @property
    def transmitter_feed(self) -> float:
        return 0.0 if self.has(f"{self.dispatching}-transmitter-feed") else 110.0

    # The direction circuit, fed by the receiving station

    @cached_property
    def direction_circuit(self) -> dict[str, LadderSolution]:
        coil = LOOP / self.sections - CABLE
        parts = []
        for section, box in self._along(self.receiving):
            end = f"box-{box}" if box else self.dispatching
            parts.append(Part(f"{end}-in", self._ohms(f"D-cable-{section}", CABLE)))
            parts.append(Part(f"{end}-D", self._ohms(f"{end}-D", coil)))
        return solve(self.volts(self.receiving), parts)

    @property
    def oriented(self) -> bool:
        return self.direction_circuit[f"{self.dispatching}-D"].amperes >= WORKING_CURRENT

    # The relays whose contacts are in the loop

    def section_clear(self, section: int) -> bool:
        boxes = [box for box in (section - 1, section) if box in self.boxes]
        fed = all(self.box_feed(self.feeder_of(box)) for box in boxes)
        upset = self.has(f"train-{section}", f"broken-rail-{section}", f"track-circuit-{section}")
        return bool(fed and self.transmitter_feed and self.oriented and not upset)

    def station_relay(self, station: Station, relay: str) -> bool:
        """Whether it is up."""
        return {
            "ILC": not self.has(f"{station}-works", f"{station}-ILC-dropped"),
            "AjZE": not self.has(f"{station}-exit-route", f"{station}-AjZE-dropped"),
            "AI": self.forced or self.has(f"{station}-AI-stuck"),
            "1AD": self.section_clear(self.approach(station)[0]),
        }[relay]

    # The loop, fed by the dispatching station

    def _ohms(self, part: str, sound: float) -> float:
        if self.has(f"{part}-open"):
            return OPEN
        return CLOSED if self.has(f"{part}-shorted") else sound

    def _contacts(self, name: str, made: bool) -> Part:
        """A double cut: one contact in each wire, so that one welded contact does no harm."""
        poles = [made or self.has(f"{name}-{wire}-welded") for wire in ("go", "return")]
        return Part(name, self._ohms(f"{name}-contact", CLOSED) if all(poles) else OPEN)

    def _station(self, station: Station, blown: bool = False) -> list[Part]:
        """From the inside out. AjZE and ILC lie inside AI, so they cut the forced circuit too."""
        trimmed = min(RESISTOR, (LOOP - CABLE * self.sections) / 2 - COIL)
        feeds = station == self.dispatching
        short = SHORT if feeds and self.has(f"{station}-wiring-short") else INSULATION
        fuse, resistor, relay = f"{station}-fuse", f"{station}-resistor", self.relay_of(station)
        parts = [
            Part(fuse, OPEN if blown else self._ohms(fuse, CLOSED), short),
            Part(resistor, self._ohms(resistor, trimmed)),
            Part(relay, self._ohms(relay, COIL)),
            self._contacts(f"{station}-ILC", self.station_relay(station, "ILC")),
            self._contacts(f"{station}-AjZE", self.station_relay(station, "AjZE")),
            self._contacts(f"{station}-AI", self.station_relay(station, "AI") == self.forced),
        ]
        if not self.forced:
            parts.append(self._contacts(f"{station}-1AD", self.station_relay(station, "1AD")))
        return parts

    def _open_line(self) -> Iterator[Part]:
        if self.forced:
            yield Part("forced-pair", CABLE * self.sections)
            return
        for section, box in self._along(self.dispatching):
            cable = f"cable-{section}"
            leak = LEAK if self.has(f"{cable}-leak") else INSULATION
            across = SHORT if self.has(f"{cable}-short") else leak
            yield Part(f"{cable}-middle", self._ohms(cable, CABLE / 2), across)
            yield Part(f"box-{box}-in" if box else f"{self.receiving}-strip-B", CABLE / 2)
            if box and (proved := self.section_proved_in(box)):
                yield self._contacts(f"box-{box}-G", self.section_clear(proved))

    def parts(self, blown: bool = False) -> list[Part]:
        return [
            *self._station(self.dispatching, blown),
            Part(f"{self.dispatching}-strip-B", CLOSED),
            *self._open_line(),
            *reversed(self._station(self.receiving)),
        ]

    @cached_property
    def overloaded(self) -> bool:
        """Whether a whole fuse at the feeding end would blow."""
        fuse, *rest = self.parts()
        flows = solve(self.volts(self.dispatching), [fuse._replace(ohms=CLOSED), *rest])
        return flows[fuse.name].amperes > FUSE

    def fuse_whole(self, station: Station) -> bool:
        blown = station == self.dispatching and self.overloaded
        return not (blown or self.has(f"{station}-fuse-open"))

    @cached_property
    def loop(self) -> dict[str, LadderSolution]:
        return solve(self.volts(self.dispatching), self.parts(self.overloaded))

    def volts_if_opened_after(self, name: str) -> float:
        """With the links opened there. Full voltage clears all that lies towards the feed."""
        parts = self.parts(self.overloaded)
        kept = parts[: [part.name for part in parts].index(name) + 1]
        return solve(self.volts(self.dispatching), kept, joined=False)[name].volts

    def relay_up(self, station: Station) -> bool:
        relay = self.relay_of(station)
        dead = self.has(f"{relay}-stuck", f"{relay}-shorted")
        return self.loop[relay].amperes >= WORKING_CURRENT and not dead

    def repeater_up(self, station: Station) -> bool:
        return self.relay_up(station) and not self.has(f"{self.relay_of(station)}-repeater")

    # The operators

    def lamps(self, station: Station) -> dict[str, str]:
        free = self.repeater_up(station) and not self.has(f"{station}-OCL-wiring")
        receives = station == self.receiving or self.station_relay(station, "AI")
        supply = "blinking" if self.has(f"{station}-mains") else "steady"
        dispatch = "green" if self.oriented else "blinking-red"
        first, second = (self.section_clear(section) for section in self.approach(station))
        return {
            "OCL": "dark" if free else "white",
            "dispatch": "dark" if receives else dispatch,
            "receive": "red" if receives else "dark",
            "SCP": supply if self.volts(station) else "dark",
            "1AD": "dark" if first else "white",
            "2AD": "dark" if second else "white",
        }

    def turned(self, *, forced: bool = False) -> "Line":
        """The line with its direction changed. Raises Refused."""
        proving = replace(self, forced=forced)
        if not all(map(proving.relay_up, STATIONS)):
            circuit = "forced reverse circuit" if forced else "loop"
            cuts = [part.name for part in proving.parts() if part.ohms == OPEN]
            where = f"is open at {', '.join(cuts)}" if cuts else "does not hold OL and KL up"
            raise Refused(f"the {circuit} {where}")
        if not self.oriented:
            raise Refused("the direction circuit is interrupted")
        return replace(self, dispatching=self.receiving, forced=False)

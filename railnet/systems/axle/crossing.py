"""The level crossing, with three counted sections on each track, and its station's indication."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any

from railnet.signalling import LinkedDevice, Report
from railnet.systems.axle.counter import MARKS
from railnet.systems.axle.evaluator import SectionEvaluator
from railnet.systems.axle.section import Occupancy, Section
from railnet.units import NEVER
from railnet.wire import Telegram

SECTIONS = ("low_approach", "road", "high_approach")


class Phase(StrEnum):
    """How far a train has come through the level crossing."""

    IDLE = "idle"
    APPROACH = "approach"
    PASSING = "passing"
    LEAVING = "leaving"
    OVERSTAY = "overstay"
    WRONG_ORDER = "wrong-order"
    FAULT = "fault"


class Barriers(StrEnum):
    """The position of the barriers, if there are any."""

    NONE = "none"
    RAISED = "raised"
    LOWERED = "lowered"


class Road(StrEnum):
    """Whether road traffic may cross."""

    OPEN = "open"
    CLOSED = "closed"
    UNKNOWN = "unknown"


OPEN = {Phase.IDLE, Phase.LEAVING}
LATCHED = {Phase.OVERSTAY, Phase.WRONG_ORDER, Phase.FAULT}
"""Held until all three sections are clear, which leads from any phase to idle."""
_RESTRICTIVE = sorted(Phase, key=lambda phase: phase not in OPEN)
"""From the least to the most."""

# Approach, road and departure section in the train's direction; X is occupied.
# A pattern that is not listed is a wrong order.
ON_PATTERN = {
    Phase.IDLE: {"X..": Phase.APPROACH},
    Phase.APPROACH: {"X..": Phase.APPROACH, "XX.": Phase.PASSING, "XXX": Phase.PASSING},
    Phase.PASSING: {
        **dict.fromkeys(("XX.", "XXX", ".X.", ".XX", "X.X"), Phase.PASSING),
        "..X": Phase.LEAVING,
        "X..": Phase.APPROACH,  # It set back, or another train follows.
    },
    Phase.LEAVING: {"..X": Phase.LEAVING, "X.X": Phase.PASSING},
}

_WHY = {
    Phase.IDLE: "all its sections are clear",
    Phase.APPROACH: "a train approaches",
    Phase.PASSING: "a train is passing",
    Phase.LEAVING: "the train has cleared the road",
    Phase.OVERSTAY: "a train has overstayed in the departure section",
    Phase.WRONG_ORDER: "the sensors were passed in the wrong order",
    Phase.FAULT: "a section is disturbed",
}


def road_in(phase: Phase) -> Road:
    return Road.OPEN if phase in OPEN else Road.CLOSED


class _Passage:
    """Follows the trains on one track through its three sections."""

    def __init__(self, track: str, sections: Sequence[Section]) -> None:
        self.track = track
        self.sections = sections
        self.phase = Phase.FAULT
        self.reclose_at = NEVER
        self._direction = 1
        self._against = 0

    def next_phase(self) -> Phase:
        states = [section.state for section in self.sections]
        if states.count(Occupancy.CLEAR) == len(states):
            return Phase.IDLE
        if Occupancy.DISTURBED in states:
            return Phase.FAULT
        if self.phase in LATCHED:
            return self.phase
        pattern = "".join("." if each == Occupancy.CLEAR else "X" for each in states)
        if self.phase == Phase.IDLE:
            self._direction = 1 if pattern[0] == "X" else -1
            self._against = self._axles_against()
        # A train from the other side would hide behind the one in the departure section.
        if self._axles_against() != self._against:
            return Phase.WRONG_ORDER
        return ON_PATTERN[self.phase].get(pattern[:: self._direction], Phase.WRONG_ORDER)

    def _axles_against(self) -> int:
        """The count, against the train's direction, at the end of the departure section."""
        section = self.sections[-1 if self._direction > 0 else 0]
        feed = next(each for each in section.feeds if section.inward[each.name] != self._direction)
        return feed.reading.down if self._direction > 0 else feed.reading.up


class LevelCrossing(SectionEvaluator):
    """Closes the road from the three SECTIONS of each track, and reports to any station."""

    def __init__(self, name: str, *, reclosing: int, barrier_delay: int | None) -> None:
        super().__init__(name)
        self.reclosing = reclosing
        self.barrier_delay = barrier_delay
        self.phase = Phase.FAULT
        """That of the track whose phase is the most restrictive."""
        self.barriers = Barriers.NONE if barrier_delay is None else Barriers.LOWERED
        self._tracks: dict[str, Sequence[str]] = {"": SECTIONS}
        self._lower_at = NEVER

    def set_tracks(self, sections: Mapping[str, Sequence[str]]) -> None:
        """For a crossing over several tracks: the names of each one's sections, low to high."""
        self._tracks = dict(sections)

    @cached_property
    def _passages(self) -> list[_Passage]:
        tracks = self._tracks.items()
        return [_Passage(track, [self.sections[n] for n in names]) for track, names in tracks]

    def _governing(self) -> _Passage:
        return max(self._passages, key=lambda each: _RESTRICTIVE.index(each.phase))

    def state(self) -> dict[str, Any]:
        shown = {"road": road_in(self.phase), "phase": self.phase, "barriers": self.barriers}
        phases = {each.track: each.phase for each in self._passages if each.track}
        return shown | ({"phases": phases} if phases else {}) | super().state()

    def report(self, peer: str, now: int) -> Report | None:
        if peer in self.feeds:
            return super().report(peer, now)
        sections = zip(SECTIONS, self._governing().sections, strict=True)
        return "crossing", {
            "phase": self.phase,
            "barriers": self.barriers,
            "restorations": self.restorations % MARKS,
            **{name: section.state for name, section in sections},
        }

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        if peer in self.feeds:
            super().on_telegram(peer, telegram, now)

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if peer in self.feeds:
            super().on_link(peer, up, now)

    def on_sections(self, now: int) -> None:
        # Closing comes first, so that the road does not open between two tracks' changes.
        changes = [
            (each, phase) for each in self._passages if (phase := each.next_phase()) != each.phase
        ]
        for passage, phase in sorted(changes, key=lambda change: change[1] in OPEN):
            self._enter(passage, phase, now)

    def _enter(self, passage: _Passage, phase: Phase, now: int) -> None:
        # A train may just have left the restored section for one that still shows clear.
        unheard = any(feed.until < self.restored_at for feed in self.feeds.values())
        if phase in OPEN and passage.phase not in OPEN and unheard:
            return
        passage.phase = phase
        passage.reclose_at = now + self.reclosing if phase == Phase.LEAVING else NEVER
        before, self.phase = road_in(self.phase), self._governing().phase
        road, changed = road_in(self.phase), road_in(self.phase) != before
        if changed and self.barrier_delay is not None:
            self.barriers = Barriers.RAISED
            self._lower_at = now + self.barrier_delay if road == Road.CLOSED else NEVER
        self._set_timer()
        change = "opens" if road == Road.OPEN else "closes"
        verb = change if changed else f"stays {road}"
        why = f"on {passage.track}, {_WHY[phase]}" if passage.track else _WHY[phase]
        self._tell(now, f"road {verb}: {why}", detail=not changed and phase not in LATCHED)

    def _tell(self, now: int, text: str, *, detail: bool = False) -> None:
        data = {"state": road_in(self.phase), "phase": self.phase, "barriers": self.barriers}
        self.tell(now, "crossing", text, detail=detail, **data)

    def _set_timer(self) -> None:
        self.wake_at(min(self._lower_at, *(each.reclose_at for each in self._passages)))

    def on_timer(self, now: int) -> None:
        for passage in self._passages:
            if now >= passage.reclose_at:
                self._enter(passage, Phase.OVERSTAY, now)
        if now >= self._lower_at:
            self.barriers, self._lower_at = Barriers.LOWERED, NEVER
            self._tell(now, "barriers are down")
        self._set_timer()


class CrossingMonitor(LinkedDevice):
    """Shows the station what its crossings report, and `unknown` for one that is silent."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._phases: dict[str, Phase | None] = {}

    def state(self) -> dict[str, Any]:
        phases = {peer: self._phases.get(peer) for peer in self.links}
        return {
            "road": {peer: road_in(p) if p else Road.UNKNOWN for peer, p in phases.items()},
            "alarm": {peer: p is None or p in LATCHED for peer, p in phases.items()},
        }

    def report(self, peer: str, now: int) -> Report | None:
        return "acknowledge", {}

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        phase = Phase(telegram.fields["phase"]) if telegram.message == "crossing" else None
        self._show(peer, phase, now)

    def on_link(self, peer: str, up: bool, now: int) -> None:
        if not up:
            self._show(peer, None, now)

    def _show(self, peer: str, phase: Phase | None, now: int) -> None:
        if phase == self._phases.get(peer):
            return
        # A crossing starts in the fault phase, until it has heard its points.
        starting = peer not in self._phases
        self._phases[peer] = phase
        if phase is None:
            self.tell(now, "alarm", f"alarm: no report from {peer}", crossing=peer)
        elif phase in LATCHED:
            text = f"alarm from {peer}: {_WHY[phase]}"
            self.tell(now, "alarm", text, detail=starting, crossing=peer)
        else:
            text = f"{peer} reports the road {road_in(phase)}: {_WHY[phase]}"
            self.tell(now, "indication", text, detail=True, crossing=peer)

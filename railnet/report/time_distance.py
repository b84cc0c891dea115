"""The time-distance diagram and the list of events, from the event log of a run."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from railnet.report import stored
from railnet.report.budget import Budget, label, seconds
from railnet.report.outages import Outages
from railnet.report.stored import Layout, LoggedEvent, Violation

MAX_TRACKS, MAX_PLACES, MAX_VIOLATIONS = 24, 400, 100
_ROOM = {"trains": 200_000, "limits of authority": 80_000, "aspects and sections": 120_000}
_EVENTS_ROOM = 140_000
_STEADY = 0.02
"""Speeds this close, in m/s, are drawn as one straight line."""


class _Path:
    """A train's time, front and rear at each change of speed."""

    def __init__(self, track: str) -> None:
        self.track = track
        self.samples: list[list[float]] = []
        self.limits: list[list[float | None]] = []
        self.marks: list[list[Any]] = []
        self.limit: float | None = None
        self.is_on_sight = False
        self._speeds = (-1.0, -1.0)

    def add(self, event: stored.PositionEvent, room: Budget) -> None:
        sample = [round(seconds(event.time_ns), 2), round(event.front, 1), round(event.rear, 1)]
        # While it stood, it may have reversed or lost a wagon.
        self.stand_until(sample[0])
        if all(abs(speed - event.speed) < _STEADY for speed in self._speeds) and event.speed:
            self.samples[-1] = sample
        else:
            room.take(sample)
            self.samples.append(sample)
        self._speeds = self._speeds[1], event.speed

    def stand_until(self, time: float) -> None:
        if not self._speeds[1] and time > self.samples[-1][0]:
            self.samples.append([time, *self.samples[-1][1:]])


class TimeDistanceDiagram:
    """Collects trains, symbols, outages and events for the page."""

    def __init__(self, layout: Layout) -> None:
        self.end = 0
        self.violations: list[Violation] = []
        self.violation_count = 0
        self._layout = layout
        self._outages = Outages(layout)
        self._paths: dict[str, _Path] = {}
        self._states = {
            (each.source, each.kind, each.key): [(0.0, label(each.state, 40))]
            for each in layout.places[:MAX_PLACES]
        }
        self._looks: defaultdict[str, dict[str, str]] = defaultdict(dict)
        """For each device, the looks that it gave to states."""
        self._tracks_of: defaultdict[str, set[str]] = defaultdict(set)
        for each in layout.places:
            self._tracks_of[each.source].add(each.track)
        self._room = {part: Budget(size) for part, size in _ROOM.items()}
        self._drawn_until: dict[str, int] = {}
        self._events: list[dict[str, Any]] = []
        self._events_room = Budget(_EVENTS_ROOM)
        self._left_out = 0

    def follow(self, events: Iterator[LoggedEvent]) -> Iterator[LoggedEvent]:
        """Record each event and pass it on, so that the log is read only once."""
        for event in events:
            self.end = max(self.end, event.time_ns)
            self._draw(event)
            if not event.detail:
                self._list_event(event)
            yield event

    def _draw(self, event: LoggedEvent) -> None:
        match event:
            case stored.PositionEvent() if room := self._room_for("trains", event):
                if event.source not in self._paths:
                    room.take([event.source, " " * 60])
                self._paths.setdefault(event.source, _Path(event.track)).add(event, room)
            case stored.AuthorityEvent() if path := self._paths.get(event.train):
                self._tracks_of[event.source].add(path.track)
                path.limit = event.limit and round(event.limit, 1)
                self._draw_limit(path, event)
            case stored.DrivingEvent() if path := self._paths.get(event.train):
                self._draw_working(path, event)
            case stored.SymbolEvent() if (event.source, event.kind, event.key) in self._states:
                states = self._states[event.source, event.kind, event.key]
                change = seconds(event.time_ns), label(event.shown, 40)
                if event.look and not self._room["aspects and sections"].is_spent:
                    self._looks[event.source][change[1]] = label(event.look, 10)
                is_new = change[1] != states[-1][1]
                if is_new and (room := self._room_for("aspects and sections", event)):
                    room.take(change)
                    states.append(change)
            case stored.ViolationEvent():
                self.violation_count += 1
                if len(self.violations) < MAX_VIOLATIONS:
                    self.violations.append(Violation(event.time_ns, event.invariant, event.text))
            case _:
                self._outages.add(event)

    def _draw_limit(self, path: _Path, event: LoggedEvent) -> None:
        limit = None if path.is_on_sight else path.limit
        before = path.limits[-1][1] if path.limits else None
        if limit != before and (room := self._room_for("limits of authority", event)):
            path.limits.append([round(seconds(event.time_ns), 2), limit])
            room.take(path.limits[-1])

    def _draw_working(self, path: _Path, event: stored.DrivingEvent) -> None:
        if event.kind == "mode":
            caption = f"{event.mode} mode"
            path.is_on_sight = event.mode == "restricted"
            self._draw_limit(path, event)
        elif event.kind == "permit":
            caption = "may pass on sight"
        else:
            caption = "brake released" if event.brake == "released" else f"{event.brake} brake"
        if room := self._room_for("trains", event):
            path.marks.append([seconds(event.time_ns), label(caption, 30), label(event.text)])
            room.take(path.marks[-1])

    def _room_for(self, part: str, event: LoggedEvent) -> Budget | None:
        if not self._room[part].is_spent:
            return self._room[part]
        self._drawn_until.setdefault(part, event.time_ns)
        return None

    def _list_event(self, event: LoggedEvent) -> None:
        row = {"time": seconds(event.time_ns), "source": label(event.source, 46)}
        row |= {"kind": label(event.kind, 20), "text": label(event.text)}
        must_keep = event.kind == "violation" and self.violation_count <= MAX_VIOLATIONS
        if self._events_room.take(row) or must_keep:
            self._events.append(row)
        else:
            self._left_out += 1

    def describe(self, end: int) -> dict[str, Any]:
        layout = self._layout
        until = {part: seconds(self._drawn_until.get(part, end)) for part in _ROOM}
        for path in self._paths.values():
            path.stand_until(until["trains"])
        outages = self._outages.describe(end, self._tracks_of)
        notes = [
            f"The {part} are drawn up to {seconds(time):,.0f} s, to keep this file small."
            for part, time in (self._drawn_until | self._outages.drawn_until).items()
        ]
        if len(layout.tracks) > MAX_TRACKS or len(layout.places) > MAX_PLACES:
            most = f"{MAX_TRACKS} tracks and {MAX_PLACES} signals and sections"
            notes.append(f"Only the first {most} are drawn.")
        diagram = {
            "tracks": layout.tracks[:MAX_TRACKS],
            "trains": [
                {
                    "name": label(name, 46),
                    "track": path.track,
                    "samples": path.samples,
                    "authority": path.limits,
                    "marks": path.marks,
                }
                for name, path in self._paths.items()
            ],
            "places": [
                {"place": each, "states": self._states[each.source, each.kind, each.key]}
                for each in layout.places[:MAX_PLACES]
            ],
            "looks": self._looks,
            "statesUntil": until["aspects and sections"],
            "limitsUntil": until["limits of authority"],
            "outages": outages,
            "violations": [
                {"time": seconds(v.time_ns), "invariant": label(v.invariant), "text": label(v.text)}
                for v in self.violations
            ],
            "notes": notes,
        }
        return {"journey": diagram, "account": self._events, "untold": self._left_out}

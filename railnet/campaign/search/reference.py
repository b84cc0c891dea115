"""The run without random faults, and the moments in it at which faults are aimed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from railnet.emulator import Emulation, Observer
from railnet.emulator.schema import StepSpec
from railnet.emulator.track import Spot
from railnet.signalling import Event
from railnet.units import NEVER

_ROUTINE = ("channel", "rejected", "position")


class Moment(NamedTuple):
    """A time at which something happened at a device, or to a train."""

    time: int
    source: str


class RunWatch(Observer):
    """Notes when the timeline's steps happen, and when trains move."""

    def __init__(self, emulation: Emulation) -> None:
        self.emulation = emulation
        self.performed: list[tuple[int, StepSpec]] = []
        self.last_movement = 0
        self.longest_standstill = 0
        emulation.network.observers.append(self)

    def scripted(self, step: StepSpec, now: int) -> None:
        self.performed.append((now, step))

    def step(self, now: int) -> None:
        if any(train.moved for train in self.emulation.world.present):
            self.longest_standstill = max(self.longest_standstill, now - self.last_movement)
            self.last_movement = now


class ReferenceRun(RunWatch):
    """Runs the scenario as it is written, and keeps what the search needs to know of it."""

    def __init__(self, emulation: Emulation) -> None:
        super().__init__(emulation)
        self.moments: dict[tuple[str, str], list[Moment]] = {}
        """By source and kind, so that a rare kind can be chosen as often as a common one."""
        self._spots = list(dict.fromkeys(_spots(emulation)))
        self._present: set[str] = set()
        self._states = {name: _flags(each.state()) for name, each in emulation.equipment.items()}
        emulation.advance(NEVER)
        trains = emulation.world.trains
        self.arriving = [n for n in emulation.scenario.spec.trains if trains[n].arrived_at]
        """The trains that get through."""

    def _note(self, time: int, source: str, kind: str) -> None:
        self.moments.setdefault((source, kind), []).append(Moment(time, source))

    def event(self, event: Event) -> None:
        if event.kind not in _ROUTINE:
            self._note(event.time, event.source, event.kind)
            if event.kind != "link":
                self._states.pop(event.source, None)  # It tells of its own changes.

    def step(self, now: int) -> None:
        super().step(now)
        for name, before in self._states.items():
            self._states[name] = _flags(self.emulation.equipment[name].state())
            if self._states[name] != before:
                self._note(now, name, "state")
        for train in self.emulation.world.present:
            if train.name not in self._present:
                self._present.add(train.name)
                if now:
                    self._note(now, train.name, "enters")
            if not train.moved:
                continue
            for name, spot in self._spots:
                for end, position in (("front", train.front), ("rear", train.rear)):
                    past = (position - spot.position) * train.direction
                    if 0 < past <= abs(train.moved) and spot.lies_on(train.track):
                        self._note(now, name, f"{end} of train")


def _spots(emulation: Emulation) -> Iterator[tuple[str, Spot]]:
    """Each device's sensors, signals and section ends, from what it draws."""
    for name, equipment in emulation.equipment.items():
        for symbol in equipment.symbols():
            if spot := getattr(symbol, "spot", None):
                yield name, spot
            for stretch in getattr(symbol, "stretches", ()):
                yield from ((name, Spot(stretch.track, at)) for at in (stretch.low, stretch.high))


def _flags(state: Mapping[str, Any]) -> list[object]:
    """The words and flags of a state. Numbers may change all the time, so they are left out."""
    return [
        _flags(value) if isinstance(value, Mapping) else value
        for value in state.values()
        if isinstance(value, str | bool | Mapping)
    ]

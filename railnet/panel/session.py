"""A run on the virtual clock that the user can pause, step, speed up and command."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal, Self

from msgspec import structs

from railnet.emulator import Emulation, Scenario
from railnet.emulator.recorder import Recorder
from railnet.emulator.summary import summarise
from railnet.emulator.train import STEP
from railnet.errors import RailnetError
from railnet.panel.history import History
from railnet.signalling import Event
from railnet.units import NEVER, SECOND, Duration

SLOWEST, FASTEST = 0.01, 1000.0
MANUAL_DURATION = Duration(3600 * SECOND)
FILES = ("capture.pcapng", "sent.pcapng", "events.jsonl", "summary.json")
Stride = Literal["tick", "second", "telegram", "event"]

_SLICE = 0.03
"""The longest work in seconds without a break, so that requests are answered at any speed."""


def unscripted(scenario: Scenario) -> Scenario:
    """The scenario without its timeline and automatic operators."""
    spec = scenario.spec
    devices = {
        name: structs.replace(
            device, **{key: None for key in ("operator", "driver") if hasattr(device, key)}
        )
        for name, device in spec.devices.items()
    }
    duration = max(spec.duration, MANUAL_DURATION)
    return scenario.with_keys(
        devices=devices, timeline=[], expect=[], until=None, duration=duration
    )


class Session:
    """The panel's current run. `build` makes its emulation; its files go to `folder`."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        build: Callable[[Scenario], Emulation] = Emulation,
        *,
        manual: bool = False,
        speed: float = 1,
    ) -> None:
        self.folder = folder
        self.runs = 0
        self.running = False
        self.scenario = scenario
        self._build = build
        self._files = ExitStack()
        self.set_speed(speed)
        self.restart(manual=manual)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            self.emulation.finish(interrupted=True)
            self.save()

    def restart(self, *, manual: bool) -> None:
        emulation = self._build(unscripted(self.scenario) if manual else self.scenario)
        self._files.close()
        if self.runs:
            for name in FILES:
                with suppress(OSError):  # Unlinked, not emptied: a download may be under way.
                    (self.folder / name).unlink()
        self._recorder = self._files.enter_context(Recorder(self.folder, emulation))
        self.emulation, self.manual = emulation, manual
        self.history = History(emulation.ways)
        emulation.network.observers += [self._recorder, self.history]
        self.runs += 1
        self.pause()
        emulation.advance(0)

    def save(self) -> None:
        """Write the files up to the present time."""
        self._recorder.flush()
        self._recorder.write_summary(summarise(self.emulation))

    def set_speed(self, speed: float) -> None:
        if not SLOWEST <= speed <= FASTEST:
            raise RailnetError(f"the speed must be from {SLOWEST:g} to {FASTEST:g}, not {speed:g}")
        self.speed = speed

    def play(self) -> None:
        self._require_unfinished()
        self.pause()
        self.running = True

    def pause(self) -> None:
        self.running = self.behind = False
        self._goal: tuple[int, Callable[[], bool]] | None = None

    def step(self, stride: Stride) -> None:
        """Advance by one step, then pause. `elapse` completes a long step."""
        history, now = self.history, self.emulation.now
        if self._goal and self._goal[0] != NEVER:
            now = self._goal[0]  # Quick clicks add up.
        self.play()
        lines, telegrams = history.lines, history.telegrams
        self._goal = {
            "tick": (now + STEP, lambda: False),
            "second": (now + SECOND, lambda: False),
            "telegram": (NEVER, lambda: history.telegrams > telegrams),
            "event": (NEVER, lambda: history.lines > lines),
        }[stride]
        self.elapse(0)

    def elapse(self, seconds: float) -> None:
        """Advance for this much wall time. If the run falls behind, it does not catch up."""
        if not self.running:
            return
        emulation = self.emulation
        paced = emulation.now + round(seconds * self.speed * SECOND)
        end, reached = self._goal or (paced, lambda: False)
        violations, deadline = emulation.violation_count, time.perf_counter() + _SLICE
        while True:
            due = emulation.network.next_time
            emulation.advance(min(due, end))
            if emulation.finished or emulation.violation_count > violations or reached():
                self.pause()
                return
            self.behind = due <= end
            if not self.behind and self._goal:
                self.pause()
            if not self.behind or time.perf_counter() > deadline:
                return

    def command(self, text: str) -> str | None:
        """Carry out a command, as a timeline's `do`. Return the device's refusal, if any."""
        self._require_unfinished()
        emulation, history = self.emulation, self.history
        emulation.subjects.command(text)  # A command that cannot be read is not logged.
        emulation.network.tell(Event(emulation.now, "panel", "command", " ".join(text.split())))
        before = history.lines
        emulation.command(text)
        new = (event for number, event in history.account if number > before)
        return next((f"{e.source}: {e.text}" for e in new if e.kind == "refused"), None)

    def _require_unfinished(self) -> None:
        if self.emulation.finished:
            raise RailnetError("the run has ended; restart it first")

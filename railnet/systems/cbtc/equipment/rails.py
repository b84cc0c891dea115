"""Track circuits as they really are: late to change, and sometimes wrong."""

from collections import deque
from collections.abc import Collection
from random import Random
from typing import Literal

from railnet.emulator.track import Stretch
from railnet.emulator.train import Train

Fault = Literal["arb", "nrb"]


class TrackCircuit:
    """A real track circuit, with its delay and its injected fault."""

    def __init__(self, name: str, stretch: Stretch, longest_delay: int, random: Random) -> None:
        self.name = name
        self.stretch = stretch
        self.fault: Fault | None = None
        self.unswept = False
        """A vehicle with no controller has been on it since it became ARB or was last swept."""
        # A track relay drops faster than it picks up, so a short vehicle is never on no circuit.
        self._delays = {
            True: int(longest_delay * random.uniform(0.1, 0.3)),
            False: int(longest_delay * random.uniform(0.5, 0.9)),
        }
        self._driven = False
        self._changes: deque[tuple[int, bool]] = deque()

    def sense(self, shunted: bool, now: int) -> bool | None:
        """What it changes to just now, if it does."""
        driven = self.fault == "arb" or (shunted and self.fault is None)
        if driven != self._driven:
            self._driven = driven
            if driven and self._changes:
                self._changes.pop()  # Shunted again before it had picked up.
            else:
                self._changes.append((now + self._delays[driven] if now else 0, driven))
        if self._changes and self._changes[0][0] <= now:
            return self._changes.popleft()[1]
        return None

    def note_passage(
        self, trains: list[Train], equipped: Collection[Train], on_sight: list[Train], gap: float
    ) -> None:
        """`trains` are on it; one on sight sweeps it on coming within `gap` of the far end."""
        if any(train not in equipped for train in trains):
            self.unswept = True
            return
        for train in trains:
            end = self.stretch.high if train.direction > 0 else self.stretch.low
            if train in on_sight and train.distance_to(end) <= gap:
                self.unswept = False

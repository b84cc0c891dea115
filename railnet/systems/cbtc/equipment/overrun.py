"""The invariant that a train under CBTC protection stays within its movement authority."""

from math import inf

from railnet.emulator.train import Train
from railnet.units import MILLISECOND

WITHIN_AUTHORITY = "train-within-authority"
_BRAKE_DELAY = 1500 * MILLISECOND
"""A service brake that fails is noticed after a second, and the emergency brake then follows."""
_TOLERANCE = 1.0
_NEAR = 20.0


class OverrunWatch:
    """Knows the furthest place that a train may reach.

    That is its limit of authority. If the limit is cut back or lost too late, it is where the
    service brake can stop the train, and never beyond the limit that the train had before.
    """

    def __init__(self, train: Train, tested: set[str]) -> None:
        """The invariant is added to `tested` when the train has to brake for its authority."""
        self._train, self._tested = train, tested
        self._direction = train.direction
        self._furthest = inf
        """Measured in the train's direction, as are all positions here."""

    def release(self) -> None:
        """The train is not under protection."""
        self._furthest = inf

    def overrun(self, limit: float | None) -> str | None:
        """Call this after each step. It says what is wrong, if the train has gone too far."""
        train, way = self._train, self._train.direction
        if way != self._direction:
            self._direction, self._furthest = way, inf
        front, granted = train.front * way, -inf if limit is None else limit * way
        stop = front + train.braking_distance(_BRAKE_DELAY) + _TOLERANCE
        self._furthest = max(granted, min(self._furthest, stop))
        if train.speed and granted < stop + _NEAR:
            self._tested.add(WITHIN_AUTHORITY)
        if front <= self._furthest:
            return None
        what = "with no authority" if limit is None else f"past its limit, {limit:.0f} m"
        return f"{train.name} runs at {train.speed * 3.6:.0f} km/h at {train.front:.0f} m, {what}"

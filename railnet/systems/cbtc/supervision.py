"""Braking curves, and the decision to apply a brake automatically."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import StrEnum
from math import sqrt

from railnet.units import SECOND

OVERSPEED = 0.5
"""Metres a second above a speed limit at which the brake comes on."""
_ROUNDING = 0.01
_LAG = 0.15
"""Seconds from crossing the curve to full braking."""
_GUARANTEED = 0.95
"""The share of the emergency brake that the curve counts on."""
_RELEASE_ROOM = 10.0
"""An emergency brake stays on at a stand unless the train could move this far."""
_MONITORED_SHARE = 0.7
_MONITORED_FOR = SECOND


class Brake(StrEnum):
    """The brake that the controller applies."""

    RELEASED = "released"
    SERVICE = "service"
    EMERGENCY = "emergency"


@dataclass(slots=True)
class BrakingTarget:
    """Be at no more than `speed` after `distance` metres."""

    speed: float
    distance: float
    cause: str
    key: Hashable
    """Identifies the target from one cycle to the next."""
    service_brake: bool = False

    def permitted(self, braking: float, lag: float = 0) -> float:
        """The highest speed now from which the target can be met."""
        lost = braking * lag
        room = 2 * braking * max(self.distance, 0)
        return max(self.speed, sqrt(lost * lost + self.speed * self.speed + room) - lost)


class Supervisor:
    """Compares the speed with the braking curves, and applies a brake when it is too high."""

    def __init__(self, service: float, emergency: float) -> None:
        self.service = service
        self.emergency = emergency
        self.brake = Brake.RELEASED
        self.cause = ""
        self._known: set[Hashable] = set()
        self._late: set[Hashable] = set()
        self._monitored = (0, 0.0)

    def is_overrun(self, target: BrakingTarget, speed: float) -> bool:
        curve = target.permitted(self.emergency * _GUARANTEED, _LAG)
        return speed > curve + (OVERSPEED if target.speed else 0)

    def supervise(self, targets: list[BrakingTarget], speed: float, now: int) -> None:
        late = self._late_targets(targets, speed)
        if self.brake is Brake.EMERGENCY and (speed or _stops_within(targets, _RELEASE_ROOM)):
            return
        overrun = [t for t in targets if t.key not in self._late and self.is_overrun(t, speed)]
        if overrun:
            self.brake, self.cause = Brake.EMERGENCY, overrun[0].cause
        elif late:
            self._brake_gently(late[0].cause, speed, now)
        else:
            self.brake, self.cause = Brake.RELEASED, ""

    def _late_targets(self, targets: list[BrakingTarget], speed: float) -> list[BrakingTarget]:
        """The targets that were already too near when they were first received."""
        late = [
            each
            for each in targets
            if each.service_brake
            and (each.key in self._late or each.key not in self._known)
            and speed > each.permitted(self.service, _LAG) + (_ROUNDING if each.speed else 0)
        ]
        self._known = {each.key for each in targets}
        self._late = {each.key for each in late}
        return late

    def _brake_gently(self, cause: str, speed: float, now: int) -> None:
        since, before = self._monitored
        if self.brake is not Brake.SERVICE:
            self.brake, self.cause, self._monitored = Brake.SERVICE, cause, (now, speed)
        elif now - since >= _MONITORED_FOR:
            self._monitored = (now, speed)
            if before - speed < self.service * _MONITORED_SHARE * (now - since) / SECOND:
                self.brake, self.cause = Brake.EMERGENCY, "the service brake is too weak"


def _stops_within(targets: list[BrakingTarget], distance: float) -> bool:
    return any(not each.speed and each.distance < distance for each in targets)

"""A train as it really is: where its axles are, and a driver who brakes for what is ahead."""

from bisect import bisect_right
from collections.abc import Callable
from copy import copy
from math import inf, sqrt
from typing import Any

from railnet.emulator.schema import TrainSpec
from railnet.emulator.track import Spot, Stretch, Track
from railnet.signalling import Event, action, fault_action
from railnet.units import SECOND, Distance, Speed

STEP = SECOND // 20
"""Trains move, sensors are read and invariants are checked this often."""
SIGNAL_MARGIN = 2.0
_PLANNED_BRAKING = 0.9
"""The share of the service brake that a driver plans with, keeping the rest for corrections."""
_SIGNAL_NEAR = 15.0
"""A signal at stop is watched from this many metres outside the braking distance."""
_CREEP = 0.03
_NEAR = 0.5
"""A train that stands within this many metres of its stopping place has arrived."""


class Train:
    """A train's real position and speed, and its driver."""

    def __init__(self, name: str, spec: TrainSpec, track: Track, tell: Callable[[Event], None]):
        self.name = name
        self.spec = spec
        self.track = track
        self.direction = 1 if spec.direction == "up" else -1
        self.length: float = spec.length
        self.low = spec.at - spec.length if self.direction > 0 else float(spec.at)
        pitch = (spec.length - 2 * spec.overhang) / (spec.axles - 1)
        self.axles = [spec.overhang + pitch * index for index in range(spec.axles)]
        """Measured from the low end."""
        self.speed: float = spec.speed
        self.moved = 0.0
        """In the last step; negative when down."""
        self.destination: float | None = spec.to
        self.max_speed: float = spec.max_speed
        self.held = spec.waits
        self.obeys = True
        self.cab_signalled = False
        """Its on-board equipment keeps it clear of other trains, so its driver does not look."""
        self.set_off_at = self.front
        """Where it started, or last reversed."""
        self.entered_at = 0
        self.complete = True
        self.present = False
        self.arrived_at: int | None = None
        self.uncoupled: list[Train] = []
        """Wagons just left behind, for the world to take over."""
        self.signals_at_stop: frozenset[float] = frozenset()
        """The positions of those close ahead in this step, for `SignalWatch`."""
        self._tell = tell
        self._low_before = self.low
        self._allowed = inf
        self._emergency = False
        self._look_ahead()

    @property
    def front(self) -> float:
        return self.low + self.length if self.direction > 0 else self.low

    @property
    def rear(self) -> float:
        return self.low if self.direction > 0 else self.low + self.length

    @property
    def body(self) -> Stretch:
        return Stretch(self.track, self.low, self.low + self.length)

    @property
    def wheelbase(self) -> Stretch:
        """From first axle to last: all that a track circuit or a counting point can see."""
        return Stretch(self.track, self.low + self.axles[0], self.low + self.axles[-1])

    def entered_after(self, time: int) -> bool:
        """False for a train that has been there from the start."""
        return self.entered_at > max(time, 0)

    def distance_to(self, position: float) -> float:
        """From the front; negative once it has been passed."""
        return (position - self.front) * self.direction

    def braking_distance(self, delay: int = 0) -> float:
        """On the service brake, if it comes on after `delay`."""
        return self.speed * (self.speed / (2 * self.spec.braking) + delay / SECOND)

    def _look_ahead(self) -> None:
        braking = 2 * self.spec.braking * _PLANNED_BRAKING
        self.stopping_distance = self.speed * self.speed / braking
        """As the driver plans it, with some of the brake in reserve."""
        fastest = self.speed + self.spec.acceleration * STEP / SECOND
        self.horizon = fastest * fastest / braking + fastest + _SIGNAL_NEAR
        """Nothing that is further ahead than this matters in the coming step."""

    @property
    def rails_needed(self) -> Stretch:
        """From its rear to where it could stop."""
        end = self.front + self.direction * (self.stopping_distance + self.speed * STEP / SECOND)
        return Stretch(self.track, min(self.rear, end), max(self.rear, end))

    def will_pass(self, spot: Spot) -> bool:
        """Whether the spot is ahead on its track, and before its stopping place."""
        to = self.destination
        return (
            self.distance_to(spot.position) >= 0
            and (to is None or (to - spot.position) * self.direction > 0)
            and spot.lies_on(self.track)
        )

    def axles_past(self, spot: Spot) -> int:
        """How many axles crossed the spot in the last step; negative when down."""
        if not self.moved or not spot.lies_on(self.track):
            return 0
        below_before = bisect_right(self.axles, spot.position - self._low_before)
        return below_before - bisect_right(self.axles, spot.position - self.low)

    def state(self) -> dict[str, Any]:
        return {
            "position": Distance(round(self.front, 2)),
            "rear": Distance(round(self.rear, 2)),
            "speed": Speed(round(self.speed, 3)),
            "present": self.present,
            "arrived": self.arrived_at is not None,
            "complete": self.complete,
        }

    # Orders from signals and on-board equipment. Each holds for the coming step only.

    def keep_below(self, speed: float, distance: float = 0) -> None:
        """Be at no more than `speed` after `distance` metres."""
        if self.obeys:
            self._allow(speed, distance)

    def stop_at_signal(self, spot: Spot, margin: float = SIGNAL_MARGIN) -> None:
        """A signal that the front has passed is out of the driver's sight."""
        distance = self.distance_to(spot.position)
        if 0 <= distance < self.horizon + margin and spot.lies_on(self.track):
            self.keep_below(0, distance - margin)
            if distance < self.braking_distance(SECOND) + _SIGNAL_NEAR:
                self.signals_at_stop |= {spot.position}

    def brake(self, *, emergency: bool) -> None:
        """The equipment applies the brake, whatever the driver does."""
        self._allowed = 0
        self._emergency |= emergency

    def _allow(self, speed: float, distance: float) -> None:
        if distance > self.horizon:
            return
        if not distance:
            self._allowed = speed if speed < self._allowed else self._allowed
            return
        braking = self.spec.braking * _PLANNED_BRAKING
        # The speed at the end of this step from which the rest of the distance is just enough.
        step = STEP / SECOND
        room = max(distance - self.speed * step / 2, 0)
        lead = braking * step / 2
        curve = sqrt(lead * lead + speed * speed + 2 * braking * room) - lead
        self._allowed = min(self._allowed, max(speed, curve if curve > _CREEP else 0))

    def move(self, now: int) -> None:
        step, before = STEP / SECOND, self.speed
        self._allow(0 if self.held else min(self.max_speed, self.track.speed), 0)
        if self.destination is not None:
            self._allow(0, self.distance_to(self.destination))
        for low, high, speed in self.track.speed_limits:
            start, end = (low, high)[:: self.direction]
            if self.distance_to(end) > -self.length:
                self._allow(speed, self.distance_to(start))
        braking = self.spec.emergency_braking if self._emergency else self.spec.braking
        fastest = before + self.spec.acceleration * step
        self.speed = max(min(self._allowed, fastest), before - braking * step, 0)
        self._allowed, self._emergency = inf, False
        if self.speed != before:
            self._look_ahead()
        self.moved = self.direction * (before + self.speed) / 2 * step
        self._low_before = self.low
        self.low += self.moved
        self._note_progress(before, now)

    def _note_progress(self, before: float, now: int) -> None:
        beyond = self.low > self.track.length if self.direction > 0 else self.low < -self.length
        there = self.destination is not None and self.distance_to(self.destination) < _NEAR
        if beyond:
            self.present, self.arrived_at = False, now
            self.tell(now, "leaves the track")
        elif there and not self.speed and self.arrived_at is None:
            self.arrived_at = now
            self.tell(now, f"arrives at {self.front:.0f} m")
        elif bool(before) != bool(self.speed):
            self.tell(now, f"{'starts from' if self.speed else 'stops at'} {self.front:.0f} m")
        elif self.moved and now % SECOND == 0:
            self.tell(now, f"at {self.front:.0f} m", kind="position")

    def tell(self, now: int, text: str, kind: str = "train") -> None:
        where = {"front": round(self.front, 2), "rear": round(self.rear, 2)}
        data = {"track": self.track.name, **where, "speed": round(self.speed, 2)}
        self._tell(Event(now, self.name, kind, text, data, detail=kind == "position"))

    def _refuses(self, now: int, to: float | None, *, turned: bool = False) -> bool:
        """Say so if the stopping place is behind the train, where it would count as reached."""
        direction, front = (-self.direction, self.rear) if turned else (self.direction, self.front)
        if to is None or (to - front) * direction >= -_NEAR:
            return False
        way = "up" if direction > 0 else "down"
        self.tell(now, f"cannot go to {to:g} m: it is behind a train that runs {way}", "refused")
        return True

    @action
    def go(self, now: int, to: Distance | None = None) -> None:
        """Set off, or carry on to a new stopping place."""
        if self._refuses(now, to):
            return
        self.held = False
        if to is not None:
            self.destination, self.arrived_at = to, None

    @action
    def stop(self, now: int) -> None:
        """Brake, and stand until told to go."""
        self.held = True

    @action
    def reverse(self, now: int, to: Distance | None = None) -> None:
        """From a stand, set off the other way."""
        if self.speed:
            self.tell(now, "cannot reverse while it is moving", kind="refused")
            return
        if self._refuses(now, to, turned=True):
            return
        self.direction, self.destination, self.arrived_at = -self.direction, to, None
        self.held, self.set_off_at = False, self.front

    @action
    def run_at(self, now: int, speed: Speed) -> None:
        """Change the speed that the driver aims for."""
        self.max_speed = speed

    @fault_action
    def ignore_signals(self, now: int, ignoring: bool = True) -> None:
        """Make the driver ignore all signals; only an enforced brake stops the train."""
        self.obeys = not ignoring

    @fault_action
    def uncouple(self, now: int, axles: int = 4) -> None:
        """Leave the last axles behind as a wagon, whose brakes come on."""
        if not (self.present and 2 <= axles <= len(self.axles) - 2):
            self.tell(now, f"cannot leave {axles} axles behind", kind="refused")
            return
        split = axles if self.direction > 0 else len(self.axles) - axles
        cut = (self.axles[split - 1] + self.axles[split]) / 2
        wagon = copy(self)
        wagon.name, wagon.held, wagon.destination = f"{self.name}-wagon", True, None
        wagon.uncoupled = []
        lower, upper = (wagon, self) if self.direction > 0 else (self, wagon)
        upper.axles = [offset - cut for offset in upper.axles[split:]]
        upper.low, upper.length = upper.low + cut, upper.length - cut
        # A gap of 1 cm, so that rounding cannot make the two parts overlap.
        lower.axles, lower.length = lower.axles[:split], cut - 0.01
        self.complete = False
        self.uncoupled.append(wagon)
        self.tell(now, f"leaves {axles} axles behind")

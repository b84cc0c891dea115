"""A wheel sensor and its counter, and the counting point that reports them."""

from enum import StrEnum
from typing import Any, NamedTuple, Self

from railnet.links import ACCEPTED, START_UP
from railnet.signalling import LinkedDevice, Report, fault_action
from railnet.units import SECOND
from railnet.wire import Fields, Telegram

COUNTS = 1 << 16
MARKS = 1 << 8
SELF_CHECK = 2 * SECOND


class Sensor(StrEnum):
    """The state of a wheel sensor."""

    FREE = "free"
    COVERED = "covered"
    SELF_CHECK = "self-check"
    FAILED = "failed"


class Reading(NamedTuple):
    """A counting point's counts. They are totals, so that a lost telegram loses no axle."""

    up: int = 0
    down: int = 0
    restarts: int = 0
    faults: int = 0
    sensor: Sensor = Sensor.FREE

    @classmethod
    def of(cls, fields: Fields) -> Self:
        sensor = Sensor(fields["sensor"])
        return cls(fields["up"], fields["down"], fields["restarts"], fields["faults"], sensor)

    @property
    def working(self) -> bool:
        return self.sensor in (Sensor.FREE, Sensor.COVERED)


class CountingDevice(LinkedDevice):
    """Any device with a wheel sensor of its own."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.reading = Reading()
        self._to_miss = 0
        self._checked_at = 0

    def on_reading(self, now: int) -> None:
        """`reading` has changed."""

    def state(self) -> dict[str, Any]:
        return self.reading._asdict()

    def sense(self, axles: int, covered: bool, now: int) -> int:
        """Count `axles`, which is negative when they run down. Return how many were counted."""
        reading = self.reading
        if not reading.working:
            return 0
        missed = min(self._to_miss, abs(axles))
        self._to_miss -= missed
        counted = axles - missed if axles > 0 else axles + missed
        self._change(
            now,
            up=(reading.up + max(counted, 0)) % COUNTS,
            down=(reading.down + max(-counted, 0)) % COUNTS,
            sensor=Sensor.COVERED if covered else Sensor.FREE,
        )
        return counted

    def _change(self, now: int, **fields: Any) -> None:
        before, self.reading = self.reading, self.reading._replace(**fields)
        if self.reading != before:
            self.on_reading(now)

    def _start_self_check(self, now: int) -> None:
        self._checked_at = now + SELF_CHECK
        self.wake_at(self._checked_at)
        self._change(now, sensor=Sensor.SELF_CHECK)

    def on_timer(self, now: int) -> None:
        if now < self._checked_at:
            self.wake_at(self._checked_at)
        elif self.reading.sensor == Sensor.SELF_CHECK:
            self.tell(now, "sensor", "sensor passes its self-check", state=Sensor.FREE)
            self._change(now, sensor=Sensor.FREE)

    def on_restart(self, now: int) -> None:
        """The counts are lost, and the sensor checks itself."""
        self._change(now, up=0, down=0, restarts=(self.reading.restarts + 1) % MARKS)
        if self.reading.sensor != Sensor.FAILED:
            self._start_self_check(now)

    @fault_action
    def fail_sensor(self, now: int) -> None:
        """Break the sensor in a way that the counter notices."""
        self.tell(now, "sensor", "sensor fails", state=Sensor.FAILED)
        self._change(now, faults=(self.reading.faults + 1) % MARKS, sensor=Sensor.FAILED)

    @fault_action
    def repair(self, now: int) -> None:
        """Mend the sensor; it counts again after its self-check."""
        self._to_miss = 0
        if self.reading.sensor == Sensor.FAILED:
            self.tell(now, "sensor", "sensor is repaired", state=Sensor.SELF_CHECK)
            self._start_self_check(now)

    @fault_action
    def miss_axles(self, now: int, axles: int = 1) -> None:
        """Let the next axles pass uncounted, without the counter noticing."""
        if axles < 1:
            self.tell(now, "refused", f"cannot miss {axles} axles")
        else:
            self._to_miss = axles


class CountingPoint(CountingDevice):
    """A wheel sensor that sends its counts to evaluators."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.polled_on: dict[str, str] = {}
        """The ports on which it sends only when polled, each with the peer that polls."""

    def report(self, peer: str, now: int) -> Report | None:
        return None if peer in self.polled_on.values() else ("counts", self.reading._asdict())

    def receive(self, port: str, payload: bytes, now: int) -> str:
        outcome = super().receive(port, payload, now)
        # A start-up poll is answered too: the answer carries the echo that brings the link up.
        if port in self.polled_on and outcome in (ACCEPTED, START_UP):
            self.send(self.polled_on[port], "counts", self.reading._asdict(), now)
        return outcome

    def on_telegram(self, peer: str, telegram: Telegram, now: int) -> None:
        """An evaluator's telegrams change no count."""

    def on_link(self, peer: str, up: bool, now: int) -> None:
        """A point keeps counting while its link is down."""

"""One track section, judged from the counts at its ends."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from railnet.signalling import Device
from railnet.systems.axle.counter import COUNTS, Reading, Sensor
from railnet.units import NEVER, SECOND

SETTLE = SECOND


class Occupancy(StrEnum):
    """The state of a counted section."""

    CLEAR = "clear"
    OCCUPIED = "occupied"
    DISTURBED = "disturbed"


@dataclass(slots=True)
class Feed:
    """The latest `reading` of one counting point, known to be true from `since` to `until`."""

    name: str
    reading: Reading = field(default_factory=Reading)
    live: bool = False
    since: int = NEVER
    until: int = -NEVER

    def update(self, reading: Reading, sent_at: int, now: int) -> None:
        if reading != self.reading or not self.live:
            self.reading, self.since, self.live = reading, now, True
        self.until = sent_at


def stood_still(feeds: Iterable[Feed], duration: int) -> bool:
    """Whether all these readings are known to have held together, for this long.

    Only then may they be added up: "out" can arrive before a delayed "in".
    """
    since, until = -NEVER, NEVER
    for feed in feeds:
        if not feed.live or feed.reading.sensor != Sensor.FREE:
            return False
        since, until = max(since, feed.since), min(until, feed.until)
    return until - since >= duration


class Section:
    """Counts the axles in and out of one section. Call `review` after each update of a feed."""

    def __init__(
        self, name: str, feeds: Iterable[Feed], inward: Mapping[str, int], settle: int = SETTLE
    ) -> None:
        self.name = name
        self.feeds = list(feeds)
        self.inward = inward
        """For each end, 1 if an axle going up enters here, and -1 if it leaves."""
        self.settle = settle
        self.state = Occupancy.DISTURBED
        self.fault = ""
        """Why the counts cannot be trusted until the section is restored."""
        self._start_counting()
        self._seen = {feed.name: feed.reading for feed in self.feeds}
        self._announced = self.state

    def _start_counting(self) -> None:
        self.entered = self.left = 0
        self._gained_at = dict.fromkeys(self.inward, 0)

    def holds_axles_from(self, point: str) -> bool:
        """Whether its count is valid, and the axles in it may have come in at this point."""
        return not self.fault and self.axles > 0 and self._gained_at[point] > 0

    @property
    def axles(self) -> int:
        return self.entered - self.left

    def disturb(self, fault: str) -> None:
        self.state, self.fault = Occupancy.DISTURBED, self.fault or fault

    def review(self) -> None:
        for feed in self.feeds:
            if feed.reading is not self._seen[feed.name]:
                self._take(feed)
        if self.fault or self.state == Occupancy.CLEAR:
            return
        if self.axles > 0:
            self.state = Occupancy.OCCUPIED
        elif stood_still(self.feeds, self.settle if self.left else 0):
            if self.axles:
                self.disturb(f"{self.left} axles out but only {self.entered} in")
            else:
                self.state = Occupancy.CLEAR

    def _take(self, feed: Feed) -> None:
        before, reading = self._seen[feed.name], feed.reading
        self._seen[feed.name] = reading
        up, down = (reading.up - before.up) % COUNTS, (reading.down - before.down) % COUNTS
        if reading.restarts != before.restarts:
            self.disturb(f"{feed.name} restarted")
        elif reading.faults != before.faults or not reading.working:
            self.disturb(f"sensor fault at {feed.name}")
        elif max(up, down) >= COUNTS // 2:
            self.disturb(f"the count at {feed.name} ran backwards")
        elif not self.fault and (up or down or reading.sensor == Sensor.COVERED):
            if self.state == Occupancy.CLEAR:
                self._start_counting()
            self.state = Occupancy.OCCUPIED
            entered, left = (up, down) if self.inward[feed.name] > 0 else (down, up)
            self.entered += entered
            self.left += left
            self._gained_at[feed.name] += entered - left

    def hindrance(self) -> str | None:
        """Why the present counts cannot be taken as those of an empty section."""
        for feed in self.feeds:
            if not feed.live:
                return f"{feed.name} is silent"
            if feed.reading.sensor != Sensor.FREE:
                return f"the sensor at {feed.name} shows {feed.reading.sensor}"
        return None if stood_still(self.feeds, self.settle) else "its counts have not settled"

    def restore(self) -> None:
        """Take the section to be empty. Only for a reviewed section with no `hindrance`."""
        self.state, self.fault = Occupancy.CLEAR, ""
        self._start_counting()

    def announce(self, device: Device, now: int, *, detail: bool = False) -> None:
        """Add an event to the device if the state has changed."""
        if self.state == self._announced:
            return
        self._announced = self.state
        text = f"{self.name} is {self.state}"
        if self.fault:
            text += f": {self.fault}"
        elif self.state == Occupancy.CLEAR and self.left:
            text += f": {self.entered} axles in, {self.left} out"
        device.tell(now, "section", text, detail=detail, section=self.name, state=self.state)


def restore_by_hand(sections: Iterable[Section], device: Device, now: int) -> int:
    """Restore sections that the operator confirms to be empty. Return how many."""
    restored = 0
    for section in sections:
        if section.state == Occupancy.CLEAR:
            continue
        if hindrance := section.hindrance():
            device.tell(now, "refused", f"{section.name} cannot be restored: {hindrance}")
        else:
            section.restore()
            device.tell(
                now, "restore", f"the operator restores {section.name}", section=section.name
            )
            restored += 1
    return restored

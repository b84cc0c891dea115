"""What a zone controller remembers of the equipped trains."""

from dataclasses import dataclass, field
from typing import Any

from railnet.systems.cbtc.terms import Location, Mode, TrackSpan, direction_name
from railnet.units import MILLISECOND, NEVER, SECOND
from railnet.wire import Fields

READING_AGE = 100 * MILLISECOND
"""How old a location may be when it is sent."""
MAX_ACCELERATION = 3.0
"""What a train is taken to manage between two reports, in m/s2."""


@dataclass(slots=True, eq=False)
class TrainRecord:
    """What a zone knows of one equipped train."""

    address: int
    name: str
    overhang: float
    location: Location
    mode: Mode
    sent_at: int
    """The earliest that the location can have been sent."""
    proved: TrackSpan
    """Where the train was when it was last both heard and complete."""
    granted: float
    """The furthest limit that it was given in its present direction."""
    silent: bool = False
    sides: dict[int, int] = field(default_factory=dict)
    """While it is unproved: on which side of it each train is. Trains cannot pass each other."""

    @property
    def unproved(self) -> bool:
        """It is silent or has parted, so part of it may be at an unknown position."""
        return self.silent or not self.location.integrity

    @property
    def body(self) -> TrackSpan:
        return self.location.body(self.location.error)

    @property
    def shunted(self) -> TrackSpan:
        """Where its wheels certainly were."""
        location = self.location
        return location.body(-min(location.error + self.overhang, location.length / 2))

    @property
    def authority(self) -> TrackSpan:
        return TrackSpan(*sorted((self.location.front, self.granted)))

    def reach(self, now: int) -> TrackSpan:
        """Everywhere that it can have been since its report."""
        age = (now - self.sent_at + READING_AGE) / SECOND
        run = (self.location.speed + MAX_ACCELERATION * age / 2) * age
        return self.location.body(self.location.error, run)

    def side_of(self, other: "TrainRecord") -> int:
        ours, theirs = self.location, other.location
        return 1 if ours.front + ours.rear > theirs.front + theirs.rear else -1

    def heads_for(self, other: "TrainRecord") -> bool:
        return (other.sides.get(self.address) or self.side_of(other)) != self.location.direction

    def grant(self, position: float) -> None:
        if (position - self.granted) * self.location.direction > 0:
            self.granted = position

    def fields(self) -> dict[str, Any]:
        location = self.location
        return {
            "train": self.address,
            "front": location.front,
            "speed": location.speed,
            "direction": direction_name(location.direction),
            "mode": self.mode.value,
            "integrity": location.integrity,
            "silent": self.silent,
        }


class Register:
    """The equipped trains that a zone knows, by address."""

    def __init__(self) -> None:
        self.records: dict[int, TrainRecord] = {}
        self.unheard: set[int] = set()
        """Trains with no record that are not known to be off the track. They may be anywhere."""
        self._absent_at: dict[int, int] = {}

    def enter(self, address: int, name: str, fields: Fields, sent_at: int) -> TrainRecord:
        location = Location.read(fields)
        known = (address, name, fields["overhang"], location, Mode(fields["mode"]), sent_at)
        record = TrainRecord(*known, location.body(location.error), location.front)
        self.records[address] = record
        self.unheard.discard(address)
        for each in self.records.values():
            self._fix_order(each)
        return record

    def update(self, record: TrainRecord, fields: Fields, sent_at: int) -> None:
        location = Location.read(fields)
        if location.direction != record.location.direction:
            record.granted = location.front
        record.location, record.mode = location, Mode(fields["mode"])
        record.sent_at, record.silent = sent_at, False
        record.grant(location.front)
        if location.integrity:
            record.proved = record.body
        self._fix_order(record)

    def fall_silent(self, record: TrainRecord) -> None:
        record.silent = True
        self._fix_order(record)

    def leave(self, address: int, sent_at: int, *, complete: bool) -> None:
        """A train that has parted is kept, because its wagons are still on the track."""
        self._absent_at[address] = sent_at
        self.unheard.discard(address)
        if complete:
            self.records.pop(address, None)
        elif record := self.records.get(address):
            self.fall_silent(record)

    def absent_at(self, address: int) -> int:
        """When the train was last known not to be on the track."""
        return self._absent_at.get(address, -NEVER)

    def accounted_for(self) -> set[int]:
        return {address for address, each in self.records.items() if not each.unproved}

    def _fix_order(self, record: TrainRecord) -> None:
        if not record.unproved:
            record.sides.clear()
            return
        # It runs away from the part that it has lost.
        record.sides.setdefault(record.address, record.location.direction)
        for address, other in self.records.items():
            record.sides.setdefault(address, other.side_of(record))

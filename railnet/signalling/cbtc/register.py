"""What a zone controller remembers of an equipped train."""

from dataclasses import dataclass, field

from railnet.signalling.cbtc.terms import Location, Mode, Span
from railnet.units import SECOND

_ACCELERATION = 1.5
"""More than any train is taken to manage between two reports."""
_READING_AGE = 0.1
"""Seconds that a location may be old when it is sent."""


@dataclass(slots=True)
class Record:
    address: int
    name: str
    overhang: float
    location: Location
    mode: Mode
    sent_at: int
    """The earliest that the location can have been sent."""
    proved: Span
    """Where the train was when it was last both heard and complete."""
    granted: float
    """The furthest limit that it was given in its present direction."""
    silent: bool = False
    clear_of: set[tuple[int, int]] = field(default_factory=set)
    """Once it is unproved: the trains, with their directions, that were heading away from it."""

    @property
    def unproved(self) -> bool:
        """Some of it may be where no report says."""
        return self.silent or not self.location.integrity

    @property
    def body(self) -> Span:
        return self.location.body(self.location.error)

    @property
    def shunted(self) -> Span:
        """Where its wheels certainly were."""
        return self.location.body(-self.location.error - self.overhang)

    def reach(self, now: int) -> Span:
        """Everywhere that it can have been since its report."""
        age = (now - self.sent_at) / SECOND + _READING_AGE
        run = (self.location.speed + _ACCELERATION * age / 2) * age
        return self.location.body(self.location.error, run)

    def heads_for(self, other: "Record") -> bool:
        ours, theirs = self.location, other.location
        return (theirs.front + theirs.rear - ours.front - ours.rear) * ours.direction > 0

    def update(self, location: Location, mode: Mode, sent_at: int) -> None:
        if location.direction != self.location.direction:
            self.granted = location.front
        self.location, self.mode, self.sent_at, self.silent = location, mode, sent_at, False
        self.grant(location.front)
        if location.integrity:
            self.proved = self.body

    def grant(self, position: float) -> None:
        if (position - self.granted) * self.location.direction > 0:
            self.granted = position

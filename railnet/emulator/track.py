"""Rails. Each track is a line of positions in metres; a branch shares its first stretch."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf


@dataclass(frozen=True)
class Track:
    """A main track, or a branch that leaves `parent` at `turnout`."""

    name: str
    length: float
    speed: float
    parent: "Track | None" = None
    turnout: float = 0
    _shared: dict[str, float] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def line(self) -> str:
        """The name of the main track that it is, or in the end branches from."""
        return self.parent.line if self.parent else self.name

    def shared_until(self, other: "Track") -> float:
        """The position up to which the two are the same rails; -inf if they never are."""
        if other is self:
            return inf
        if other.name not in self._shared:
            ours, theirs = self._ancestry(), other._ancestry()
            common = (min(ours[name], theirs[name]) for name in ours.keys() & theirs)
            self._shared[other.name] = max(common, default=-inf)
        return self._shared[other.name]

    def _ancestry(self) -> dict[str, float]:
        """Each track that this one runs along, and how far."""
        above = self.parent._ancestry() if self.parent else {}
        return {self.name: inf} | {name: min(until, self.turnout) for name, until in above.items()}


@dataclass(frozen=True)
class Spot:
    """A position on a track."""

    track: Track
    position: float

    def lies_on(self, track: Track) -> bool:
        return self.position <= self.track.shared_until(track)


@dataclass(frozen=True)
class Stretch:
    """The part of a track between two positions."""

    track: Track
    low: float
    high: float

    def overlaps(self, other: "Stretch") -> bool:
        low = max(self.low, other.low)
        return low < min(self.high, other.high) and low < self.track.shared_until(other.track)

"""Rails. Each track is a line of positions in metres, and a branch shares part of another."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

Span = tuple[float, float]
"""A low and a high position."""


@dataclass(frozen=True)
class Track:
    """A main track, or a branch that has rails of its own from `turnout` to `rejoins`."""

    name: str
    length: float
    speed: float
    parent: "Track | None" = None
    turnout: float = 0
    rejoins: float = inf
    loop_speed: float = inf
    """The limit on the own rails of a loop that rejoins. `speed` is then its parent's."""
    _shared: dict[str, list[Span]] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def line(self) -> str:
        """The name of the main track that it is, or in the end branches from."""
        return self.parent.line if self.parent else self.name

    @property
    def is_siding(self) -> bool:
        """It ends before the line does."""
        parent = self.parent
        return parent is not None and (self.length < parent.length or parent.is_siding)

    def check_position(self, position: float) -> None:
        if position > self.length:
            hint = "; a loop that goes on needs the key 'rejoins'" if self.is_siding else ""
            raise ValueError(f"is beyond the end of {self.name}, at {self.length:g}m{hint}")

    @cached_property
    def pieces(self) -> list[tuple[float, float, "Track"]]:
        """From low to high, each span that it runs along and the track that owns those rails."""
        if self.parent is None:
            return [(-inf, inf, self)]
        # A loop has no turnout at an end of the line: trains run off it side by side.
        start = -inf if not self.turnout and self.rejoins < inf else self.turnout
        end = inf if self.rejoins >= self.length else self.rejoins
        below = [(low, min(high, start), owner) for low, high, owner in self.parent.pieces]
        above = [(max(low, end), high, owner) for low, high, owner in self.parent.pieces]
        return [each for each in (*below, (start, end, self), *above) if each[0] < each[1]]

    def owner_at(self, position: float) -> "Track":
        """The track that owns the rails here. A turnout belongs to the track that is left."""
        low, high = next((low, high) for low, high, owner in self.pieces if owner is self)
        return (
            self if self.parent is None or low < position < high else self.parent.owner_at(position)
        )

    @cached_property
    def speed_limits(self) -> list[tuple[float, float, float]]:
        """The low end, high end and speed of each loop on it that is slower than the line."""
        slower = (each for each in self.pieces if each[2].loop_speed < self.speed)
        return [(low, high, owner.loop_speed) for low, high, owner in slower]

    def shared_with(self, other: "Track") -> list[Span]:
        """Where the two are the same rails, from low to high."""
        if other.name not in self._shared:
            spans: list[Span] = []
            for low, high in self._common_pieces(other):
                joined = spans and spans[-1][1] == low
                spans.append((spans.pop()[0] if joined else low, high))
            self._shared[other.name] = spans
        return self._shared[other.name]

    def _common_pieces(self, other: "Track") -> Iterator[Span]:
        for low, high, owner in self.pieces:
            for their_low, their_high, their_owner in other.pieces:
                if owner is their_owner and max(low, their_low) < min(high, their_high):
                    yield max(low, their_low), min(high, their_high)

    def apart_from(self, other: "Track") -> list[Span]:
        """Where trains on the two can pass each other, from low to high."""
        edges = [-inf, *(edge for span in self.shared_with(other) for edge in span), inf]
        return [span for span in zip(edges[::2], edges[1::2], strict=True) if span[0] < span[1]]


@dataclass(frozen=True)
class Spot:
    """A position on a track."""

    track: Track
    position: float

    def lies_on(self, track: Track) -> bool:
        return track is self.track or any(
            low <= self.position <= high for low, high in self.track.shared_with(track)
        )


@dataclass(frozen=True)
class Stretch:
    """The part of a track between two positions."""

    track: Track
    low: float
    high: float

    def is_same_rails(self, other: "Stretch") -> bool:
        spans = self.track.shared_with(other.track)
        alike = (self.low, self.high) == (other.low, other.high)
        return alike and any(start <= self.low and self.high <= end for start, end in spans)

    def overlaps(self, other: "Stretch") -> bool:
        low, high = max(self.low, other.low), min(self.high, other.high)
        return low < high and (
            self.track is other.track
            or any(low < end and start < high for start, end in self.track.shared_with(other.track))
        )

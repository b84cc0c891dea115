"""What trains and zones tell each other. Positions are metres; a direction is 1 (up) or -1."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

MAX_SPEED = 150
"""In m/s, which is 540 km/h: the most that the telegrams hold."""
ROUND_UP = 0.049
"""Added before a length is rounded to 0.1 m, so that it is rounded up."""


class Mode(StrEnum):
    """How a train is driven."""

    AUTOMATIC = "automatic"
    MANUAL = "manual"
    """Driven by hand, under CBTC protection."""
    RESTRICTED = "restricted"
    """Driven on sight at a low speed, without CBTC protection."""

    def admits(self, mode: "Mode") -> bool:
        """May a train in `mode` run where this is the most automatic mode allowed?"""
        return self is Mode.AUTOMATIC or mode in (self, Mode.RESTRICTED)


class LimitType(StrEnum):
    """The reason why a movement authority ends."""

    NONE = "none"
    TRAIN = "train"
    SILENT_TRAIN = "silent-train"
    UNEQUIPPED_TRAIN = "unequipped-train"
    OPPOSING_AUTHORITY = "opposing-authority"
    FAILED_CIRCUIT = "failed-circuit"
    BUFFER_CIRCUIT = "buffer-circuit"
    SHARED_CIRCUIT = "shared-circuit"
    """Something that does not report may be in the train's own circuit."""
    ZONE_BORDER = "zone-border"
    END_OF_TERRITORY = "end-of-territory"
    EXIT = "exit"
    """The line is clear to where trains leave the track."""
    SIGNAL_AT_STOP = "signal-at-stop"


FOR_FAILURES = (LimitType.FAILED_CIRCUIT, LimitType.BUFFER_CIRCUIT)


def direction_of(fields: Mapping[str, Any]) -> int:
    return 1 if fields["direction"] == "up" else -1


def direction_name(direction: int) -> str:
    return "up" if direction > 0 else "down"


@dataclass(frozen=True, slots=True)
class TrackSpan:
    """The track between two positions."""

    low: float
    high: float

    def overlaps(self, other: "TrackSpan") -> bool:
        return self.low < other.high and other.low < self.high

    def hull(self, other: "TrackSpan") -> "TrackSpan":
        return TrackSpan(min(self.low, other.low), max(self.high, other.high))

    def entry(self, direction: int) -> float:
        return self.low if direction > 0 else self.high

    def exit(self, direction: int) -> float:
        return self.high if direction > 0 else self.low


@dataclass(slots=True)
class Location:
    """A train's estimate of its position, with its speed and length."""

    front: float
    error: float
    speed: float
    length: float
    direction: int
    integrity: bool

    @property
    def rear(self) -> float:
        return self.front - self.direction * self.length

    def body(self, margin: float, ahead: float = 0) -> TrackSpan:
        """The train made longer at each end by `margin`, and at its front by `ahead` as well."""
        front = self.front + self.direction * (margin + ahead)
        rear = self.rear - self.direction * margin
        return TrackSpan(rear, front) if self.direction > 0 else TrackSpan(front, rear)

    def distance_to(self, position: float) -> float:
        """From the furthest that the front can be."""
        return (position - self.front) * self.direction - self.error

    def fields(self) -> dict[str, Any]:
        return {
            "front": round(self.front, 2),
            "error": round(self.error + 0.01, 2),  # Covers the rounding of both.
            "speed": round(self.speed, 2),
            "train_length": round(self.length + ROUND_UP, 1),
            "direction": direction_name(self.direction),
            "integrity": self.integrity,
        }

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        measured = (fields[key] for key in ("front", "error", "speed", "train_length"))
        front, error, speed, length = measured
        return cls(front, error, speed, length, direction_of(fields), fields["integrity"])


@dataclass(frozen=True, slots=True)
class Restriction:
    """A limit on speed and driving mode over a span of track."""

    span: TrackSpan
    speed: float
    mode: Mode = Mode.AUTOMATIC
    front_only: bool = False
    service_brake: bool = False
    failed_circuit: bool = False

    def is_behind(self, location: Location) -> bool:
        last = location.front if self.front_only else location.rear
        return (last - self.span.exit(location.direction)) * location.direction > location.error

    def fields(self) -> dict[str, Any]:
        return {
            "low": round(self.span.low, 2),
            "high": round(self.span.high, 2),
            "speed": round(self.speed, 2),
            "mode": self.mode.value,
            "front_only": self.front_only,
            "service_brake": self.service_brake,
            "failed_circuit": self.failed_circuit,
        }

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        flags = (fields[key] for key in ("front_only", "service_brake", "failed_circuit"))
        span = TrackSpan(fields["low"], fields["high"])
        return cls(span, fields["speed"], Mode(fields["mode"]), *flags)


@dataclass(frozen=True, slots=True)
class AuthorityLimit:
    """The end of a movement authority."""

    position: float
    type: LimitType
    direction: int
    service_brake: bool = False

    def fields(self) -> dict[str, Any]:
        return {
            "limit": round(self.position, 2),
            "limit_type": self.type.value,
            "direction": direction_name(self.direction),
            "service_brake": self.service_brake,
        }

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        kind = LimitType(fields["limit_type"])
        return cls(fields["limit"], kind, direction_of(fields), fields["service_brake"])

"""The part of the line that a zone controller is responsible for."""

from dataclasses import dataclass, field

from railnet.systems.cbtc.signals import InterlockingSignal
from railnet.systems.cbtc.terms import Restriction, TrackSpan


@dataclass(frozen=True)
class Territory:
    """The zone's map."""

    track: str
    span: TrackSpan
    line_speed: float
    exits: tuple[int, ...]
    """The sides on which the track ends with the zone."""
    circuits: dict[str, TrackSpan] = field(default_factory=dict)
    speed_limits: tuple[Restriction, ...] = ()
    signalled: tuple[int, ...] = ()
    """The directions that have lineside signals."""
    interlocking: dict[str, InterlockingSignal] = field(default_factory=dict)

"""Where projects differ, according to the paper, and the figures that a zone is set up with."""

from typing import Literal

from railnet.documents import Spec
from railnet.systems.cbtc.terms import MAX_SPEED
from railnet.units import SECOND, Distance, Duration, Speed


class Options(Spec):
    """The `options` of a zone controller."""

    arb_operation: Literal["forbidden", "manual", "automatic", "full-speed"] = "manual"
    """How a train may run under CBTC protection over an ARB that is known to be empty."""
    arb_speed: Speed = Speed(40 / 3.6)
    restricted_authority: bool = True
    """The operator must allow that first."""
    enforcement: Literal["whole-train", "front"] = "whole-train"
    brake: Literal["service", "emergency"] = "service"
    """For a restriction that begins to apply when the train is already too near."""
    trust_integrity: bool = True
    """An ARB found behind a complete equipped train is known to be empty."""
    lost_train: Literal["tag-and-follow", "tag", "alarm"] = "tag-and-follow"
    declaration: bool = True
    """The operator may declare a circuit failed."""
    arb_memory: bool = True
    nrb_memory: bool = True
    nrb_proof: Literal["any-train", "cbtc-train"] = "any-train"
    nrb_reset: Literal["any-time", "while-occupied"] = "any-time"

    margin: Distance = Distance(10)
    """Between a limit of authority and what it protects."""
    shortest_train: Distance = Distance(8)
    circuit_delay: Duration = Duration(SECOND)
    """The longest that a track circuit takes to show a change."""

    def __post_init__(self) -> None:
        if not 0 < self.arb_speed <= MAX_SPEED:
            raise ValueError("arb_speed must be more than 0 and at most 540km/h")
        if not 1 <= self.margin <= 1000:
            raise ValueError("margin must be 1m to 1km")

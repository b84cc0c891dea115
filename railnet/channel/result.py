from collections.abc import Sequence
from typing import NamedTuple

DROPS = frozenset({"lost", "outage", "handover", "overflow"})
"""The kinds of decision which mean that the telegram did not arrive."""


class Delivery(NamedTuple):
    """One telegram that reaches the receiver, and its arrival time in nanoseconds."""

    time: int
    payload: bytes
    note: str = ""
    """Empty for a telegram that was only delayed."""


class Decision(NamedTuple):
    """One thing that the channel did to a telegram, such as `lost` or `corrupted`."""

    kind: str
    detail: str


class ChannelResult(NamedTuple):
    """What the channel did with one telegram, and what arrives as a result."""

    deliveries: Sequence[Delivery]
    """Earliest first. Deliveries due at the same time must be made in this order."""
    decisions: Sequence[Decision]

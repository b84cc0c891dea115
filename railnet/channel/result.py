"""What became of one telegram."""

from collections.abc import Sequence
from typing import NamedTuple

DROPS = frozenset({"lost", "outage", "handover", "overflow"})
"""The kinds of decision which mean that the telegram did not arrive."""


class Delivery(NamedTuple):
    time: int
    payload: bytes
    note: str = ""
    """Empty for a telegram that was no more than delayed."""


class Decision(NamedTuple):
    kind: str
    detail: str


class ChannelResult(NamedTuple):
    deliveries: Sequence[Delivery]
    """Earliest first. Deliveries due at the same time are to be made in the order given out."""
    decisions: Sequence[Decision]

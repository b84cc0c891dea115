"""A PDU where it was seen, and the arithmetic of its numbers."""

from dataclasses import dataclass

from msgspec import Struct

from railnet.links.rasta.settings import WRAP
from railnet.validate.report import LinkStatistics
from railnet.wire import Fields

HALF = WRAP // 2


def ahead(one: int, other: int) -> int:
    """By how much `one` is past `other`; negative when it is behind."""
    return (one - other + HALF) % WRAP - HALF


class Pdu(Struct, gc=False):
    kind: str
    fields: Fields
    frame: int
    time: int
    link: LinkStatistics


@dataclass(slots=True)
class Gap:
    first: int
    size: int
    shown_by: Pdu
    filled: set[int]


def missing(count: int, pdu: Pdu) -> str:
    sequence = pdu.fields["sequence"]
    return f"{count} PDU{'s' * (count > 1)} missing on every channel before {sequence}"

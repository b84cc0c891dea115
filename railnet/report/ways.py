"""The directions of links, for the ladder and the plots."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from railnet.report.bins import Bins, milliseconds
from railnet.report.budget import Budget, label
from railnet.validate.verdict.report import LinkStatistics

MAX_WAYS = 256
_PLOTS = 260_000


class Lifeline(NamedTuple):
    """A sender or receiver: one lifeline of the ladder."""

    name: str
    host: str = ""


@dataclass(eq=False)
class ReportDirection:
    """One direction of a link, with its loss and delay over time."""

    link: str
    codec: str
    sender: Lifeline
    receiver: Lifeline
    bins: Bins = field(default_factory=Bins)
    checked: LinkStatistics | None = None
    """The counts of `check`. Without them, the bins give the totals."""


def describe_ways(
    ways: list[ReportDirection], width: int, *, relative: bool
) -> list[dict[str, Any]]:
    """If not all plots fit, keep those with the most faults."""
    totals = {way: way.bins.total() for way in ways}
    for way, total in totals.items():
        if link := way.checked:
            total.arrived, total.lost, total.damaged = link.telegrams, link.lost, link.damaged
    described, budget = {}, Budget(_PLOTS)
    for way, total in sorted(totals.items(), key=lambda each: -each[1].lost - each[1].damaged):
        zero = total.least if relative and total.timed else 0
        row = described[way] = {
            "link": label(way.link, 90),
            "codec": label(way.codec, 40),
            "ends": [[label(part, 46) for part in end] for end in (way.sender, way.receiver)],
            "arrived": total.arrived,
            "lost": total.lost,
            "damaged": total.damaged,
        }
        if total.timed:
            delays = total.least, total.total_delay / total.timed, total.most
            row["delay"] = [milliseconds(delay - zero) for delay in delays]
        if budget.take(bins := way.bins.rows(width, zero)):
            row["bins"] = bins
    return [described[way] for way in ways]

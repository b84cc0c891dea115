"""The result of a check. Its size does not grow with the capture."""

from bisect import insort
from collections import Counter
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

from railnet.validate.record import CapturedTelegram
from railnet.validate.rules import RULES
from railnet.wire import DAMAGE
from railnet.wire.telegram import Severity

MAX_FINDINGS = 100
"""Findings kept for each rule. All are counted."""
MAX_LINKS = 1000


@dataclass(eq=False, slots=True)
class LinkStatistics:
    """The counts and timing of one direction of a link."""

    codec: str
    src: str
    dst: str
    topic: str | None = None
    source: Any = None
    destination: Any = None
    telegrams: int = 0
    lost: int = 0
    damaged: int = 0
    mean_interval_ns: int | None = None
    longest_interval_ns: int | None = None
    round_trip_ns: int | None = None
    shortest_round_trip_ns: int | None = None
    longest_round_trip_ns: int | None = None
    rules: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, record: CapturedTelegram) -> "LinkStatistics":
        datagram = record.datagram
        return cls(record.telegram.codec, datagram.src, datagram.dst, datagram.topic)


class ReportEntry(NamedTuple):
    """A finding, with its frame and link."""

    frame: int
    rule: str
    text: str
    link: LinkStatistics

    @property
    def severity(self) -> Severity:
        return RULES[self.rule].severity


_frame_of = attrgetter("frame")


class Report:
    """The findings, counts and link statistics of one capture."""

    def __init__(self) -> None:
        self.frames = 0
        self.telegrams = 0
        self.copies = 0
        """Telegrams seen again on the other side of a broker, which were not checked twice."""
        self.rules: Counter[str] = Counter()
        self.links: list[LinkStatistics] = []
        self.links_not_listed = 0
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []
        """Faults of the file, not of the traffic in it."""
        self.notes: list[str] = []
        """The options that were worked out from the traffic."""
        self._entries: dict[str, list[ReportEntry]] = {}

    @property
    def findings(self) -> list[ReportEntry]:
        """The first `MAX_FINDINGS` of each rule, in the order of their frames."""
        return sorted((each for kept in self._entries.values() for each in kept), key=_frame_of)

    def count(self, severity: Severity) -> int:
        return sum(n for rule, n in self.rules.items() if RULES[rule].severity == severity)

    def passed(self, *, strict: bool = False) -> bool:
        faults = self.count("error") + (self.count("warning") if strict else 0)
        return self.telegrams > 0 and not faults

    def add(self, frame: int, rule: str, text: str, link: LinkStatistics) -> None:
        """Add a finding. Frames may come in any order."""
        self.rules[rule] += 1
        link.rules[rule] += 1
        kept = self._entries.setdefault(rule, [])
        if len(kept) < MAX_FINDINGS or frame < kept[-1].frame:
            insort(kept, ReportEntry(frame, rule, text, link), key=_frame_of)
            del kept[MAX_FINDINGS:]

    def add_own_findings(self, record: CapturedTelegram, link: LinkStatistics) -> None:
        """Add a telegram's findings: for damage only the first, and info once for each link."""
        for finding in record.findings:
            if finding.severity != "info" or finding.rule not in link.rules:
                self.add(record.datagram.frame, finding.rule, finding.text, link)
            if finding.rule in DAMAGE:
                link.damaged += 1
                return

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def list_link(self, link: LinkStatistics) -> None:
        if len(self.links) < MAX_LINKS:
            self.links.append(link)
        else:
            self.links_not_listed += 1

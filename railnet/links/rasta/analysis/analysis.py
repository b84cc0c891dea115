"""Sorts RaSTA datagrams into connections, and reports on their safety codes."""

from dataclasses import dataclass, field

from railnet.bounded import BoundedDict
from railnet.links.rasta import Settings
from railnet.links.rasta.analysis.connection import Pair
from railnet.links.rasta.analysis.reader import MAX_FLOWS, SAFETY_CODE, CodeCounts, FlowOptions
from railnet.validate.parts import Analysis
from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.report import MAX_FINDINGS, LinkStatistics, Report
from railnet.wire import Codec

MAX_PAIRS = 2048
_MAX_BACKLOG = 16
"""Datagrams held back after a first code that did not verify, to see whether others do."""
HEADER = frozenset(("number", "sender", "receiver", "sequence", "confirmed", "timestamp", "echo"))


@dataclass(slots=True)
class _Unverified:
    link: LinkStatistics
    frames: list[int] = field(default_factory=list)
    count: int = 0


class RastaAnalysis(Analysis):
    """Applies RaSTA's rules to a capture, in place of the stream rules."""

    def __init__(self, codec: Codec, report: Report) -> None:
        super().__init__(codec, report)
        self._settings = Settings.of(codec)
        self._pairs: dict[tuple[int, int, Codec], Pair] = BoundedDict(
            MAX_PAIRS, lambda each: each.last_frame, self._forget
        )
        self._frame = 0
        """That of the first PDU of the latest new pair."""
        self._links: dict[tuple[str, str, str | None], LinkStatistics] = BoundedDict(
            MAX_FLOWS, lambda each: each.telegrams
        )
        """The latest link on each flow. Damaged datagrams are counted there."""
        self._unverified: dict[FlowOptions, _Unverified] = {}
        self._backlog: list[CapturedTelegram] = []

    def add(self, record: CapturedTelegram) -> None:
        if not (self._backlog or record.telegram.findings):
            self._follow(record)
        elif not self._backlog and record.flow in self._unverified and _has_other_words(record):
            self._note_unverified(record, self._follow(record))
        elif self._backlog or (record.is_unverified and record.flow not in self._unverified):
            self._backlog.append(record)
            if len(self._backlog) >= _MAX_BACKLOG:
                self._flush()
        else:
            self._sort(record)

    def finish(self) -> None:
        self._flush()
        self._report_codes()
        for pair in self._pairs.values():
            pair.finish()

    def _flush(self) -> None:
        backlog, self._backlog = self._backlog, []
        for record in backlog:
            self._sort(record)

    def _sort(self, record: CapturedTelegram) -> None:
        telegram, is_unverified = record.telegram, record.is_unverified
        is_damaged = record.is_damaged
        is_suspect = is_unverified and record.flow is not None and record.flow.tally.verified
        has_header = telegram.fields.keys() >= HEADER and telegram.message in record.codec.messages
        if has_header and not (is_damaged or is_suspect):
            link = self._follow(record)
        else:
            link = self._link_of(record)
            link.telegrams += 1
        if is_unverified and not is_damaged and record.flow is not None:
            self._note_unverified(record, link)
            if is_suspect or len(telegram.findings) == 1:
                return
        self.report.add_own_findings(record, link)

    def _follow(self, record: CapturedTelegram) -> LinkStatistics:
        fields = record.telegram.fields
        one, other = fields["sender"], fields["receiver"]
        key = (one, other, record.codec) if one < other else (other, one, record.codec)
        if (pair := self._pairs.get(key)) is None:
            self._frame = record.datagram.frame
            pair = self._pairs[key] = Pair(self._settings, self.report, self._new_link)
        return pair.add(record)

    def _forget(self, idle: Pair) -> None:
        idle.finish()
        text = f"over {MAX_PAIRS} RaSTA connections; the idlest were forgotten"
        self.report.warn(text, self._frame)

    def _link_of(self, record: CapturedTelegram) -> LinkStatistics:
        ends = record.direction or record.datagram
        key = ends.src, ends.dst, ends.topic
        if key not in self._links:
            self._links[key] = LinkStatistics.of(record)
            self.report.list_link(self._links[key])
        return self._links[key]

    def _new_link(self, record: CapturedTelegram) -> LinkStatistics:
        """Reuses the flow's row if that has only damaged datagrams so far."""
        ends, fields = record.direction or record.datagram, record.telegram.fields
        if self._link_of(record).source is not None:
            del self._links[ends.src, ends.dst, ends.topic]
        link = self._link_of(record)
        link.source, link.destination = fields["sender"], fields["receiver"]
        return link

    def _note_unverified(self, record: CapturedTelegram, link: LinkStatistics) -> None:
        if record.flow not in self._unverified and len(self._unverified) >= MAX_FLOWS:
            self._report_codes()
        if (entry := self._unverified.get(record.flow)) is None:
            entry = self._unverified[record.flow] = _Unverified(link)
        entry.count += 1
        if len(entry.frames) < MAX_FINDINGS:
            entry.frames.append(record.datagram.frame)

    def _report_codes(self) -> None:
        """A wrong code is an error if others verified. If none did, the MD4 words differ."""
        reported: set[CodeCounts] = set()
        for flow, entry in self._unverified.items():
            tally, link = flow.tally, entry.link
            if tally.is_proven:
                link.damaged += entry.count
                for index in range(entry.count):
                    frame = entry.frames[min(index, len(entry.frames) - 1)]
                    text = f"{SAFETY_CODE} does not match the content"
                    self.report.add(frame, "bad-code", text, link)
            elif tally not in reported:
                reported.add(tally)
                rule = "bad-code" if tally.words_given and not tally.verified else "md4-words"
                self.report.add(entry.frames[0], rule, tally.doubt(), link)
        self._unverified.clear()


def _has_other_words(record: CapturedTelegram) -> bool:
    """Whether only its code is wrong, and no code of its connection has verified."""
    return record.telegram.findings[0].rule == "not-verified" and not record.flow.tally.verified

"""The rows of the message ladder: changes and faults, with cyclic repeats folded."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

from railnet.report.budget import Budget, label, seconds
from railnet.report.content import ChangeDetector, heading, words
from railnet.report.telegram_details import TelegramDetails
from railnet.report.ways import ReportDirection
from railnet.validate import CapturedTelegram
from railnet.wire import Fields

Kind = Literal["change", "lost", "damaged", "fault"]

_ROWS: dict[Kind, int] = {"change": 130_000, "lost": 70_000, "damaged": 50_000, "fault": 50_000}
_BYTES: dict[Kind, int] = {"change": 130_000, "lost": 40_000, "damaged": 70_000, "fault": 30_000}
_REPEAT_COUNT = " " * 30  # Stands for the count that a change gets later.


@dataclass(slots=True)
class LadderRow:
    """One arrow of the ladder, with the repeats that are folded into it."""

    way: ReportDirection
    kind: Kind
    time: int
    name: str
    text: str = ""
    remark: str = ""
    exhibit: int | None = None
    evidence: list[str] = field(default_factory=list)
    repeats: int = 0
    until: int = 0
    channels: list[ReportDirection] = field(default_factory=list)
    """The redundant channels that carried the same bytes."""

    def describe(self, numbers: dict[ReportDirection, int]) -> dict[str, Any]:
        optional = {
            "text": self.text,
            "remark": self.remark,
            "evidence": self.evidence,
            "repeats": self.repeats,
            "until": self.repeats and seconds(self.until),
            "channels": [numbers[way] for way in self.channels if way in numbers],
        }
        return {
            "way": numbers[self.way],
            "kind": self.kind,
            "time": seconds(self.time),
            "name": self.name,
            **({} if self.exhibit is None else {"exhibit": self.exhibit}),
            **{key: value for key, value in optional.items() if value},
        }


class Ladder:
    """Collects the rows. Each kind has its own size limit, so that none hides another."""

    def __init__(self, details: TelegramDetails) -> None:
        self.changes_end: int | None = None
        """When the room for changes ran out."""
        self.left_out: Counter[Kind] = Counter()
        self._details = details
        self._rows: list[LadderRow] = []
        self._room = {kind: Budget(size) for kind, size in _ROWS.items()}
        self._room_for_bytes = {kind: Budget(size) for kind, size in _BYTES.items()}
        self._detectors: defaultdict[ReportDirection, ChangeDetector] = defaultdict(ChangeDetector)
        self._open: dict[ReportDirection, LadderRow | None] = {}
        self._by_payload: dict[int, LadderRow] = {}

    def passed(self, way: ReportDirection, time: int, record: CapturedTelegram) -> None:
        """Add a valid telegram that is in sequence."""
        if self.changes_end is not None:
            return
        detector = self._detectors[way]
        message, before = detector.message, detector.fields
        if detector.is_change(record):
            self._change(way, time, record, before if message == detector.message else None)
        elif row := self._open[way]:
            row.repeats += 1
            row.until = time

    def _change(
        self, way: ReportDirection, time: int, record: CapturedTelegram, before: Fields | None
    ) -> None:
        digest, codec, fields = hash(record.datagram.payload), record.codec, record.telegram.fields
        same_bytes = self._by_payload.get(digest)
        # Equal bytes mean the same telegram only if it has a sequence number.
        if same_bytes and "sequence" in codec.roles and _is_other_channel(way, same_bytes):
            same_bytes.channels.append(way)
            self._open[way] = None
        elif self._room["change"].is_spent:
            self.changes_end = time
        else:
            row = LadderRow(way, "change", time, heading(record), words(codec, fields, before))
            self._open[way] = self._by_payload[digest] = self.add(row, record)

    def has_room(self, kind: Kind) -> bool:
        """Whether a row of this kind fits. If not, it is counted as left out."""
        if is_spent := self._room[kind].is_spent:
            self.left_out[kind] += 1
        return not is_spent

    def add(
        self,
        row: LadderRow,
        record: CapturedTelegram | None,
        *,
        sent: bytes | None = None,
        arrived: bool = True,
    ) -> LadderRow:
        """Add a row. For a fault, call `has_room` first."""
        row.remark = label(row.remark)
        drawn = self._by_payload.get(hash(record.datagram.payload)) if record else None
        if drawn and (drawn.time, drawn.kind, row.kind) == (row.time, "change", "fault"):
            # A second arrow would look like a second telegram.
            drawn.kind, drawn.remark, drawn.evidence = row.kind, row.remark, row.evidence
            self._room[row.kind].take(row.remark)
            return drawn
        if record is not None:
            room = self._room_for_bytes[row.kind]
            row.exhibit = self._details.add(record, room, sent=sent, arrived=arrived)
        reserved = _REPEAT_COUNT if row.kind == "change" else ""
        self._room[row.kind].take([row.describe({row.way: 0}), reserved])
        self._rows.append(row)
        return row

    def describe(self, ways: list[ReportDirection]) -> list[dict[str, Any]]:
        numbers = {way: index for index, way in enumerate(ways)}
        rows = sorted(self._rows, key=lambda row: (row.time, row.kind != "lost"))
        return [row.describe(numbers) for row in rows if row.way in numbers]


def _is_other_channel(way: ReportDirection, row: LadderRow) -> bool:
    ends = [(each.sender.name, each.receiver.name) for each in (way, row.way)]
    return ends[0] == ends[1] and way is not row.way and way not in row.channels

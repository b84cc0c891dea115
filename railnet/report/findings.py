"""The findings of the check, each with the telegram that it is about."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, Protocol

from msgspec.structs import replace

from railnet.capture import open_capture
from railnet.errors import RailnetError
from railnet.report.budget import Budget, label, seconds
from railnet.report.content import heading
from railnet.report.ladder import Kind, Ladder, Row
from railnet.report.telegram_details import TelegramDetails, evidence
from railnet.report.ways import Way
from railnet.validate import CapturedTelegram, Recogniser, Report
from railnet.validate.report import ReportEntry
from railnet.validate.rules import RULES
from railnet.wire import DAMAGE, Codecs

_ROWS, _BYTES = 90_000, 170_000
_OPENING, _LEAD = 2000, 16
"""So many frames at the start and before each finding are decoded, to learn what flows carry."""

Found = list[tuple[ReportEntry, CapturedTelegram | None]]


class Traffic(Protocol):
    def time_of(self, record: CapturedTelegram) -> int: ...

    def way_of(self, entry: ReportEntry, record: CapturedTelegram) -> Way | None: ...


def look_up(report: Report, capture: Path, codecs: Codecs, codec: str | None) -> Found:
    """Reads the capture again, as far as need be: some findings come long after their frame."""
    entries = report.findings
    wanted = defaultdict(list)
    for index, entry in enumerate(entries):
        wanted[entry.frame].append(index)
    records: dict[int, CapturedTelegram] = {}
    for record in _records_at(set(wanted), capture, Recogniser(codecs, codec)) if wanted else ():
        for index in wanted[record.datagram.frame]:
            # One TCP segment may complete several telegrams.
            entry, rival = entries[index], records.get(index)
            if rival is None or _fit(entry, record) > _fit(entry, rival):
                records[index] = record
    return [(entry, records.get(index)) for index, entry in enumerate(entries)]


def _records_at(
    frames: set[int], capture: Path, recogniser: Recogniser
) -> Iterator[CapturedTelegram]:
    near = {frame - back for frame in frames for back in range(_LEAD)}.union(range(_OPENING))
    last = max(frames)
    with suppress(RailnetError), open_capture(capture) as datagrams:
        for datagram in datagrams:
            if datagram.frame in near:
                if (record := recogniser.read(datagram)) and datagram.frame in frames:
                    record.datagram = replace(datagram, frames=(), context=())
                    yield record
            elif datagram.frame > last:
                return


def _fit(entry: ReportEntry, record: CapturedTelegram) -> tuple[bool, bool]:
    has_rule = any(each.rule == entry.rule for each in record.findings)
    return record.datagram.topic == entry.link.topic, has_rule


def mark_ladder(found: Found, ladder: Ladder, traffic: Traffic, *, link_faults: bool) -> None:
    """`link_faults` is false where it is known at first hand what the links did."""
    for entry, record in _in_turns(found):
        if entry.severity == "info" or (RULES[entry.rule].threat and not link_faults):
            continue
        kind = _kind(entry)
        if record and (way := traffic.way_of(entry, record)) and ladder.has_room(kind):
            row = Row(way, kind, traffic.time_of(record), entry.rule, remark=entry.text)
            if kind != "lost":
                row.name, row.remark = heading(record), f"{entry.rule}: {entry.text}"
            row.evidence = evidence(record, entry.rule)
            ladder.fault(row, record)


def _kind(entry: ReportEntry) -> Kind:
    if entry.rule in DAMAGE:
        return "damaged"
    return "lost" if entry.rule in ("gap", "silence") else "fault"


def describe_findings(
    found: Found, traffic: Traffic, exhibits: TelegramDetails, ways: list[Way]
) -> list[dict[str, Any]]:
    numbers = {way: index for index, way in enumerate(ways)}
    rows, room, room_for_bytes = [], Budget(_ROWS), Budget(_BYTES)
    for entry, record in _in_turns(found):
        if room.is_spent:
            break
        row: dict[str, Any] = {"frame": entry.frame, "rule": entry.rule, "text": label(entry.text)}
        if record is not None:
            way = traffic.way_of(entry, record)
            optional = {
                "time": seconds(traffic.time_of(record)),
                "way": way and numbers.get(way),
                "exhibit": exhibits.add(record, room_for_bytes),
                "evidence": evidence(record, entry.rule) or None,
            }
            row |= {key: value for key, value in optional.items() if value is not None}
        room.take(row)
        rows.append(row)
    return sorted(rows, key=lambda row: row["frame"])


def _in_turns(found: Found) -> Found:
    """The first of each rule, then the second of each: a rare rule is never crowded out."""
    by_rule = defaultdict(list)
    for each in found:
        by_rule[each[0].rule].append(each)
    return list(filter(None, chain.from_iterable(zip_longest(*by_rule.values()))))

"""The findings of the check, each with the telegram that it is about."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, zip_longest
from typing import Any

from msgspec.structs import replace

from railnet.capture import CaptureSource
from railnet.errors import RailnetError
from railnet.report.budget import Budget, label, seconds
from railnet.report.content import heading
from railnet.report.inference import InferredTraffic
from railnet.report.ladder import Kind, Ladder, LadderRow
from railnet.report.run_traffic import RunTraffic
from railnet.report.telegram_details import TelegramDetails, evidence
from railnet.report.ways import ReportDirection
from railnet.validate import CapturedTelegram, Recogniser, Report
from railnet.validate.reading.probe import TelegramProbe
from railnet.validate.verdict.report import ReportEntry
from railnet.validate.verdict.rules import RULES
from railnet.wire import DAMAGE, Codecs

_ROWS, _BYTES = 90_000, 170_000
_OPENING, _LEAD = 2000, 16
"""Frames that are decoded at the start and before each finding, to recognise the codecs."""

Found = list[tuple[ReportEntry, CapturedTelegram | None]]
TrafficSource = InferredTraffic | RunTraffic
"""Gives each telegram of a capture its time and direction, and counts loss and delay."""


def look_up(report: Report, capture: CaptureSource, codecs: Codecs, codec: str | None) -> Found:
    """Read the capture again for each finding's telegram; a finding may come long after it."""
    if not (entries := report.findings):
        return []
    wanted = defaultdict(list)
    for index, entry in enumerate(entries):
        wanted[entry.frame].append(index)
    records: dict[int, CapturedTelegram] = {}
    for record in _records_at(set(wanted), capture, codecs, codec):
        for index in wanted[record.datagram.frame]:
            # One TCP segment may complete several telegrams.
            entry, best = entries[index], records.get(index)
            if best is None or _match_score(entry, record) > _match_score(entry, best):
                records[index] = record
    return [(entry, records.get(index)) for index, entry in enumerate(entries)]


def _records_at(
    frames: set[int], capture: CaptureSource, codecs: Codecs, codec: str | None
) -> Iterator[CapturedTelegram]:
    near = {frame - back for frame in frames for back in range(_LEAD)}.union(range(_OPENING))
    last, recogniser = max(frames), Recogniser(codecs, codec)
    with suppress(RailnetError), TelegramProbe(codecs, codec).open(capture) as datagrams:
        for datagram in datagrams:
            if datagram.frame in near:
                if (record := recogniser.read(datagram)) and datagram.frame in frames:
                    record.datagram = replace(datagram, frames=(), context=())
                    yield record
            elif datagram.frame > last:
                return


def _match_score(entry: ReportEntry, record: CapturedTelegram) -> tuple[bool, bool]:
    has_rule = any(each.rule == entry.rule for each in record.findings)
    return record.datagram.topic == entry.link.topic, has_rule


def mark_ladder(found: Found, ladder: Ladder, traffic: TrafficSource) -> None:
    """Add rows for findings. In a run, the event log has already given the faults of links."""
    is_run = isinstance(traffic, RunTraffic)
    for entry, record in _round_robin(found):
        if entry.severity == "info" or (RULES[entry.rule].threat and is_run):
            continue
        kind = _kind(entry)
        if record and (way := traffic.way_of(entry, record)) and ladder.has_room(kind):
            row = LadderRow(way, kind, traffic.time_of(record), entry.rule, remark=entry.text)
            if kind != "lost":
                row.name, row.remark = heading(record), f"{entry.rule}: {entry.text}"
            row.evidence = evidence(record, entry.rule)
            ladder.add(row, record)


def _kind(entry: ReportEntry) -> Kind:
    if entry.rule in DAMAGE:
        return "damaged"
    return "lost" if entry.rule in ("gap", "silence") else "fault"


def describe_findings(
    found: Found, traffic: TrafficSource, details: TelegramDetails, ways: list[ReportDirection]
) -> list[dict[str, Any]]:
    numbers = {way: index for index, way in enumerate(ways)}
    rows, room, room_for_bytes = [], Budget(_ROWS), Budget(_BYTES)
    for entry, record in _round_robin(found):
        if room.is_spent:
            break
        row: dict[str, Any] = {"frame": entry.frame, "rule": entry.rule, "text": label(entry.text)}
        if record is not None:
            way = traffic.way_of(entry, record)
            optional = {
                "time": seconds(traffic.time_of(record)),
                "way": way and numbers.get(way),
                "exhibit": details.add(record, room_for_bytes),
                "evidence": evidence(record, entry.rule) or None,
            }
            row |= {key: value for key, value in optional.items() if value is not None}
        room.take(row)
        rows.append(row)
    return sorted(rows, key=lambda row: row["frame"])


def _round_robin(found: Found) -> Found:
    """The first finding of each rule, then the second of each, so that rare rules are kept."""
    by_rule = defaultdict(list)
    for each in found:
        by_rule[each[0].rule].append(each)
    return list(filter(None, chain.from_iterable(zip_longest(*by_rule.values()))))

"""Notes on how a capture was read."""

from collections import Counter

from railnet.text import counted
from railnet.units import format_rounded
from railnet.validate.reading.reader import NOT_RECOGNISED
from railnet.validate.verdict.report import Report


def reading_notes(warnings: list[str], skipped: Counter[str], telegrams: int) -> list[str]:
    """Warnings about what was skipped; empty if the whole capture was read."""
    notes = list(warnings)
    if skipped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.most_common())
        notes.append(f"skipped: {reasons}")
    if not telegrams:
        notes.append("no telegram was recognised")
        if NOT_RECOGNISED in skipped:
            notes[-1] += "; name the codec with --codec, or add yours with --codec-file"
    return notes


def coverage_lines(report: Report) -> list[str]:
    """How much of the capture the verdict of a check covers."""
    telegrams, directions, duration, unread, limits = report.coverage
    if not telegrams:
        return []
    line = f"judged {counted(telegrams, 'telegram')} in {counted(directions, 'direction')}"
    if duration is not None:
        line += f" over {format_rounded(duration)}"
    left_out = {
        "copies": report.copies,
        "unread": unread,
        "of other traffic": max(report.skipped.total() - unread, 0),
    }
    if counts := [f"{count:,} {name}" for name, count in left_out.items() if count]:
        line += f"; left out: {', '.join(counts)}"
    return [line, *(f"this capture cannot show {each}" for each in limits)]

"""The text output of a run: its events, the link table and the verdict."""

from collections.abc import Iterator, Sequence
from typing import Any

from railnet.display.invariants import tested_invariants, untested_invariants
from railnet.display.terminal import Painter, headed_table
from railnet.signalling import Event
from railnet.text import counted, printable
from railnet.units import SECOND, format_duration

_STYLES = {
    "violation": "red",
    "say": "bold",
    "cut": "yellow",
    "mended": "yellow",
    "impaired": "yellow",
    "transport": "yellow",
    "refused": "yellow",
    "flapping": "yellow",
    "warning": "yellow",
    "train": "cyan",
    "link": "dim",
}
_COUNTS = ("sent", "lost", "corrupted", "rejected", "drops")
_MAX_SHOWN = 10


def event_line(event: Event, width: int, paint: Painter) -> str:
    """Format one event. `width` is the length of the longest source name."""
    text = f"VIOLATED: {event.text}" if event.kind == "violation" else event.text
    line = f"{event.time / SECOND:8.3f}  {event.source:<{width}}  {printable(text)}"
    return paint(line, _STYLES.get(event.kind))


def link_table(summary: dict[str, Any], paint: Painter) -> Iterator[str]:
    rows: list[Sequence[object]] = [["link", "way", "over", *_COUNTS, "available", "why"]]
    for way in summary["links"]:
        counts = [way[key] for key in _COUNTS]
        counts.append(f"{way['availability']:.1%}")
        why = ", ".join(f"{reason} {count}" for reason, count in way["rejections"].items())
        rows.append([way["link"], f"{way['from']} > {way['to']}", way["transport"], *counts, why])
    if len(rows) > 1:
        yield from (*headed_table(rows, paint, right=range(3, 9)), "")
    if slow := summary["slow_links"].values():
        yield from (*(paint(f"Link {problem}", "yellow") for problem in slow), "")


def verdict(summary: dict[str, Any], paint: Painter) -> Iterator[str]:
    broken = summary["violation_count"]
    invariants = summary["invariants"], summary.get("put_to_test", {})
    if broken:
        yield paint(f"Safety: {counted(broken, 'violation', separator='')}", "red")
    else:
        checked = tested_invariants(*invariants)
        yield f"Safety: {paint('every invariant held', 'green')} ({checked})"
    for each in summary["violations"][:_MAX_SHOWN]:
        yield f"  at {format_duration(each['time_ns'])}, {each['invariant']}: {each['text']}"
    for note in untested_invariants(*invariants):
        yield paint(f"  {note}", "yellow")
    if not_done := summary.get("steps_not_done"):
        yield paint(f"Timeline: {counted(len(not_done), 'step')} never happened", "yellow")
        yield from (f"  {printable(step)}" for step in not_done[:_MAX_SHOWN])
    expectations = summary["expectations"]
    if expectations:
        met = sum(bool(each["met"]) for each in expectations)
        yield f"Expectations: {met} of {len(expectations)} met"
    for each in expectations:
        if each["met"] is False:
            yield f"  {paint('not met', 'red')}: {printable(each['text'])}"
            yield f"           {printable(each['why'])}"
    word = "PASSED" if summary["passed"] else "FAILED"
    if summary["interrupted"]:
        word = "INTERRUPTED"
    clock = f"{format_duration(summary['duration_ns'])} of {summary['clock']} time"
    ending = f"{printable(summary['scenario'])}, seed {summary['seed']}, {clock}"
    yield f"{paint(word, 'green' if summary['passed'] else 'red')}: {ending}"

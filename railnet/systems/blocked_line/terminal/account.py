"""What was found, in words: the panels, the loop, the checks made and the verdict."""

from collections.abc import Iterator
from typing import Any

from railnet.display.terminal import table
from railnet.systems.blocked_line import (
    Answers,
    Cause,
    Chart,
    CheckLocation,
    Contradiction,
    Line,
    LineCheck,
    Reading,
)

PLACES = {
    CheckLocation.PANEL: "at the panel",
    CheckLocation.RELAY_ROOM: "relay room",
    CheckLocation.LINE: "on the line",
}
_MAX_LISTED = 16


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def setting(line: Line) -> str:
    return (
        f"Station {line.dispatching} dispatches and {line.receiving} receives. "
        f"The {line.sections} sections, and the boxes between them, are numbered from Y."
    )


def wanted(check: LineCheck) -> str:
    return "/".join(check.scale) if isinstance(check.scale, tuple) else check.scale.unit


def panels(line: Line) -> Iterator[str]:
    rows = [["panel", *line.lamps("Y")]]
    for station, role in ((line.dispatching, "dispatching"), (line.receiving, "receiving")):
        rows.append([f"{station}, {role}", *line.lamps(station).values()])
    return table(rows)


def loop(line: Line) -> Iterator[str]:
    rows = [["OL-KL loop", "through it", "across the pair after it"]]
    rows.append([f"{line.dispatching}-supply", "", f"{line.volts(line.dispatching):.1f} V"])
    for name, flow in line.loop.items():
        rows.append([name, f"{flow.amperes * 1000:.1f} mA", f"{flow.volts:.1f} V"])
    return table(rows, right=[1, 2])


def checks_made(chart: Chart, answers: Answers) -> Iterator[str]:
    rows = [["where", "check", "found"]]
    for name, reading in answers.items():
        check = chart.checks[name]
        rows.append([PLACES[check.place], name, "?" if reading is None else check.show(reading)])
    return table(rows)


def listed(causes: list[Cause]) -> Iterator[str]:
    return table([["", cause.name, cause.text] for cause in causes])


def _remedies(causes: list[Cause]) -> Iterator[str]:
    for remedy in dict.fromkeys(cause.remedy for cause in causes):
        yield f"Remedy: {remedy}"


def verdict(chart: Chart, answers: Answers) -> Iterator[str]:
    causes = chart.suspects(answers)
    if len(causes) == 1:
        kind = "Fault" if causes[0].fault else "No fault"
        yield f"{kind}: {causes[0].text} ({causes[0].name})."
    elif chart.alike(answers):
        yield "One of these faults, which no check tells apart:"
        yield from listed(causes)
    else:
        yield f"{len(causes)} causes fit the answers so far."
        yield from listed(causes) if len(causes) <= _MAX_LISTED else ()
        return
    yield from _remedies(causes)
    if causes[0].fault and chart.needs_forced_reversal(answers):
        yield "Until then only forced reversal changes the direction; first prove the line empty."


def verdict_data(chart: Chart, answers: Answers) -> dict[str, Any]:
    check = chart.next_check(answers)
    keys = ("name", "fault", "text", "remedy")
    return {
        "answers": dict(answers),
        "complete": chart.alike(answers),
        "causes": [{key: getattr(cause, key) for key in keys} for cause in chart.suspects(answers)],
        "next": check and {"name": check.name, "question": check.question},
    }


def simulation(chart: Chart, line: Line) -> Iterator[str]:
    yield from (setting(line), "", *panels(line), "", *loop(line), "")
    answers: dict[str, Reading | None] = {}
    try:
        for check, reading in chart.follow(line):
            answers[check.name] = reading
        ending = list(verdict(chart, answers))
    except Contradiction as contradiction:
        ending = [f"The chart stops at {contradiction}"]
    yield from (*checks_made(chart, answers), "", *ending)

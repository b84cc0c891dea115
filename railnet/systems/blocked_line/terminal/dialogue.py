"""Questions to a maintainer, and a trainee's questions to the model. Prompts go to stderr."""

import sys
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import cast

from railnet.display.terminal import table
from railnet.errors import RailnetError, suggest
from railnet.systems.blocked_line import (
    Answers,
    Cause,
    Chart,
    CheckLocation,
    Line,
    LineCheck,
    Reading,
)
from railnet.systems.blocked_line.terminal.account import (
    PLACES,
    listed,
    panels,
    setting,
    verdict,
    wanted,
)
from railnet.systems.blocked_line.terminal.answers import parse_answer
from railnet.text import find, fold, printable, read_lines, shorten

Ask = Callable[[str], str | None]
"""From a prompt to what was typed, or to None at the end of the input."""

_PRACTICE = """\
Something blocks the empty line. Type the name of a check to get its reading, and the name of
a cause when you know it. Also: checks, causes, hint, quit."""


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)


@contextmanager
def _keyboard() -> Iterator[Ask]:
    lines = read_lines(sys.stdin.buffer, "standard input", 1000)

    def ask(prompt: str) -> str | None:
        print(f"{prompt}> ", end="", file=sys.stderr, flush=True)
        typed = next(lines, None)
        if typed is None or not sys.stdin.isatty():
            _say(printable((typed or "").strip()))
        return None if typed is None else typed.strip()

    with closing(cast("Generator[str]", lines)):
        yield ask


def interview(chart: Chart) -> Answers:
    """Ask until the cause is known, or the input ends."""
    with _keyboard() as ask:
        return _interview(chart, ask)


def _interview(chart: Chart, ask: Ask) -> Answers:
    answers: dict[str, Reading | None] = {}
    _say(setting(chart.line), "Answer ? if a check cannot be made, or back to change an answer.")
    while check := chart.next_check(answers):
        if check.place == CheckLocation.LINE and all(
            chart.checks[n].place < check.place for n in answers
        ):
            _say("", "The stations can tell no more. Someone must go along the line, to look for:")
            _say(*listed(chart.suspects(answers)))
        _say("", f"[{PLACES[check.place]}] {check.question}")
        if (typed := ask(f"{check.name} ({wanted(check)})")) is None:
            break
        if fold(typed) == "back" and answers:
            answers.popitem()
            continue
        try:
            answer = {check.name: parse_answer(check, typed)}
            chart.suspects(answers | answer)
            answers |= answer
        except (ValueError, RailnetError) as error:
            if not sys.stdin.isatty():
                # The lines that follow were meant for other questions.
                raise RailnetError(f"standard input: {check.name}: {error}") from None
            _say(str(error))
    return answers


def _effort(checks: list[LineCheck]) -> str:
    return (
        f"{len(checks)} ({sum(check.place == CheckLocation.LINE for check in checks)} on the line)"
    )


def _hint(chart: Chart, answers: Answers) -> str:
    if check := chart.next_check(answers):
        return f"{len(chart.suspects(answers))} causes fit so far. Try {check.name}."
    return "You have all that is needed. Name the cause."


def _investigate(
    chart: Chart, line: Line, answers: dict[str, Reading | None], ask: Ask
) -> Cause | None:
    """Give readings until the trainee names a cause or gives up."""
    names = [*chart.checks, *chart.causes, "checks", "causes", "hint", "quit"]
    while (typed := ask("")) is not None:
        name = find("-".join(typed.split()), names)
        if not typed:
            continue
        if name is None:
            _say(f"{shorten(typed)!r} is neither a check nor a cause; {suggest(typed, names)}")
        elif check := chart.checks.get(name):
            answers[name] = reading = check.read(line)
            _say(f"[{PLACES[check.place]}] {check.question}", f"  {check.show(reading)}")
        elif name == "checks":
            _say(*table([(each.name, each.question) for each in chart.checks.values()]))
        elif name == "causes":
            _say(*table([(each.name, each.text) for each in chart.causes.values()]))
        elif name == "hint":
            _say(_hint(chart, answers))
        else:
            return chart.causes.get(name)
    return None


def practise(chart: Chart, hidden: Cause) -> bool:
    """Whether the trainee named the fault, or one that cannot be told from it."""
    line = chart.line.having(*hidden.ways[0])
    _say(setting(line), "", *panels(line), "", _PRACTICE)
    seen: dict[str, Reading | None] = {
        name: check.read(line)
        for name, check in chart.checks.items()
        if check.place == CheckLocation.PANEL
    }
    given = len(seen)
    _say("The line is not closed for works, no exit route is set, and all trains have arrived.")
    with _keyboard() as ask:
        named = _investigate(chart, line, seen, ask)
    path = dict(chart.follow(line))
    answers = {check.name: reading for check, reading in path.items()}
    right = named in chart.suspects(answers)
    wrong = "Not found." if named is None else f"Not {named.name}."
    opening = "Right." if right else wrong
    print(f"{opening} The hidden fault was {hidden.name}.", *verdict(chart, answers), sep="\n")
    if right and not chart.alike(seen):
        print(f"That was a guess: {len(chart.suspects(seen))} causes fitted your readings.")
    made = [chart.checks[name] for name in list(seen)[given:]]
    needed = [check for check in path if check.place != CheckLocation.PANEL]
    print(f"Checks beyond the panels: yours {_effort(made)}, the chart's {_effort(needed)}.")
    return right

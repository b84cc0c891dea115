"""A maintainer's readings in a file."""

from collections.abc import Iterator
from pathlib import Path

from railnet.documents import Document, Spec, read
from railnet.errors import suggest
from railnet.systems.blocked_line import Chart, Line, LineCheck, Reading, Station
from railnet.text import find, fold

FORMAT = 1
UNKNOWN = ("?", "unknown", "skip")


class AnswersSpec(Spec, kw_only=True):
    """The keys of a file of answers."""

    format: int = FORMAT
    sections: int | None = None
    dispatching: Station | None = None
    answers: dict[str, str | None]


def parse_answer(check: LineCheck, text: str) -> Reading | None:
    """None if the check cannot be made. Raises ValueError."""
    return None if fold(text) in UNKNOWN else check.parse(text)


def load_answers(
    path: Path, sections: int | None, dispatching: Station | None
) -> tuple[Chart, dict[str, Reading | None]]:
    """The options fill in keys that the file leaves out, and must agree with the others."""
    document = Document.load(path)
    spec, top = read(document, AnswersSpec, FORMAT), document.top
    for key, option in (("sections", sections), ("dispatching", dispatching)):
        if option is not None and getattr(spec, key) not in (None, option):
            raise (top / key).error(f"is {getattr(spec, key)} here, but --{key} says {option}")
    count = spec.sections
    if count is None:
        count = sections or Line.sections
    try:
        line = Line(count, spec.dispatching or dispatching or Line.dispatching)
    except ValueError as error:
        raise (top / "sections").error(str(error)) from None
    chart = Chart(line)
    answers = {}
    for key, text in spec.answers.items():
        place = top / "answers" / key
        if (name := find("-".join(key.split()), chart.checks)) is None:
            raise place.error(f"unknown check; {suggest(key, chart.checks)}")
        if name in answers:
            raise place.error(f"{name} is given twice")
        try:
            if text is not None:
                answers[name] = parse_answer(chart.checks[name], text)
        except ValueError as error:
            raise place.error(str(error)) from None
    return chart, answers


def answers_file(chart: Chart, line: Line) -> Iterator[str]:
    """Every reading of the model, in the form that `load_answers` reads."""
    yield f"format: {FORMAT}\nsections: {line.sections}\ndispatching: {line.dispatching}\nanswers:"
    for check in chart.checks.values():
        yield f"  {check.name}: {check.show(check.read(line))}"

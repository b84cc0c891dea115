"""The result of `railnet fuzz`, as text and as JUnit XML."""

import json
import sys
from collections.abc import Iterator, Mapping
from io import StringIO
from itertools import groupby
from pathlib import Path
from textwrap import fill
from typing import get_args
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from msgspec import to_builtins

from railnet.cli.options import warn
from railnet.display.terminal import Painter
from railnet.files import write_whole
from railnet.fuzz.faults import Fault, Oracle
from railnet.fuzz.results import Failure, FuzzResult
from railnet.report.fuzzing import fuzz_page
from railnet.text import counted, labelled, printable

_MAX_LISTED = 8


def show_result(result: FuzzResult, output: str, out: Path) -> None:
    junit = junit_report(result)
    write_whole(out / "junit.xml", junit)
    write_whole(out / "report.html", fuzz_page(result, text_report(result, Painter(StringIO()))))
    if output == "text":
        print(*text_report(result, Painter(sys.stdout), out / "report.html"), sep="\n")
        return
    plain = to_builtins(result) | {"verdict": result.verdict}
    print(json.dumps(plain, indent=2) if output == "json" else junit)
    for note in result.notes:
        warn(note)


def show_rerun(
    fault: Fault | None, telegrams: list[str], would_show: bool, *, strict: bool = False
) -> int:
    """Returns the exit status."""
    print("Sent:", *telegram_lines(telegrams or ["valid telegrams alone"]), sep="\n  ")
    unseen = "INCONCLUSIVE: no liveness check or no sign of acceptance, so the fault would not show"
    passed = "PASSED: it does not fail now" if would_show else unseen
    print(f"FAILED: {fault.oracle}: {printable(fault.text)}" if fault else passed)
    return int(bool(fault) or (strict and not would_show))


def _row(label: str, text: str) -> str:
    first, rest = f"{label:<11}", " " * 11
    text = printable(text)
    return fill(text, 100, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _listed(before: str, names: list[str]) -> str:
    if len(names) > _MAX_LISTED:
        names = [*names[:_MAX_LISTED], "..."]
    return labelled(before, ", ".join(names))


def _covered(counts: Mapping[str, int]) -> str:
    missed = [name for name, count in counts.items() if not count]
    return f"{len(counts) - len(missed)} of {len(counts)}{_listed('; not ', missed)}"


def telegram_lines(telegrams: list[str]) -> Iterator[str]:
    runs = [(what, len(list(run))) for what, run in groupby(telegrams)]
    if len(runs) > _MAX_LISTED:
        yield "..."
    for what, times in runs[-_MAX_LISTED:]:
        yield printable(f"{what}, {times} times" if times > 1 else what)


def _failure_lines(failure: Failure) -> Iterator[str]:
    case = f"learned case {failure.case}" if failure.learned else f"case {failure.case}"
    yield f"{case} and {failure.hits - 1} more" if failure.hits > 1 else case
    if not failure.confirmed:
        last = "Last sent:" if failure.telegrams else "Only probes had been sent."
        yield f"not confirmed: it did not happen again, or the target stayed down. {last}"
    elif failure.telegrams:
        count = failure.length or len(failure.telegrams)
        yield f"confirmed, and shrunk to {counted(count, 'telegram')}:"
    else:
        yield "confirmed; it happens with valid telegrams alone"
    yield from (f"  {line}" for line in telegram_lines(failure.telegrams))
    if failure.cause:
        yield f"cause: {printable(failure.cause)}"
    if failure.output:
        yield "the target's output ends with:"
        yield from (f"  | {printable(line)}" for line in failure.output)
    allow = failure.fault.allow
    yield f"if that is allowed: --allow {allow}" if allow else "no --allow waives it"
    yield printable(failure.capture)
    yield printable(failure.command)


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {what}" for what, count in counts.items())


def text_report(result: FuzzResult, paint: Painter, page: Path | None = None) -> Iterator[str]:
    rate = result.cases / max(result.seconds, 0.001)
    yield _row("Target", f"{result.target}, with {result.codec}, seed {result.seed}")
    yield _row(
        "Cases", f"{result.cases} ({rate:.0f}/s), in {result.telegrams} telegrams with the probes"
    )
    for index, (layer, counts) in enumerate(result.layers.items()):
        yield _row("" if index else "Reached", f"{layer}: {_counts(counts)}")
    yield _row("Kinds", ", ".join(f"{kind} {count}" for kind, count in result.kinds.items()))
    yield _row("Messages", _covered(result.messages))
    yield _row("Fields", _covered(result.fields))
    yield _row("States", f"{len(result.states)} seen{_listed(': ', result.states)}")
    if result.learned:
        yield _row("Learned", _counts(result.learned))
    yield _row("Oracles", ", ".join(result.oracles) or "none")
    yield from (_row("Note", note) for note in result.notes)
    if result.ended:
        yield _row("Stopped", result.ended)
    if page:
        yield f"{'Report':<11}{printable(str(page))}"
    for failures, colour, word in (
        (result.doubts, "yellow", "doubtful "),
        (result.failures, "red", ""),
    ):
        for failure in failures:
            yield f"\n{paint(word + failure.fault.oracle, colour)}: {printable(failure.fault.text)}"
            yield from (f"  {line}" for line in _failure_lines(failure))
    if result.failures:
        yield f"\n{paint('FAILED', 'red')}: {counted(len(result.failures), 'distinct failure')}"
    elif result.verdict == "passed":
        yield f"\n{paint('PASSED', 'green')}: these oracles found nothing"
    else:
        yield f"\n{paint('INCONCLUSIVE', 'yellow')}: {_why_inconclusive(result)}"


def _why_inconclusive(result: FuzzResult) -> str:
    if not result.finished:
        return "not all cases were run"
    if result.doubts:
        return "something was seen that could be neither confirmed nor refuted"
    return result.unreached or "no liveness check, so a hang would not have been noticed"


def junit_report(result: FuzzResult) -> str:
    """A test case for each oracle. One that could not be checked is skipped, not passed."""
    name = printable(f"railnet fuzz {result.codec}")
    suite = Element("testsuite", name=name, time=str(result.seconds))
    for oracle in get_args(Oracle):
        failures = [each for each in result.failures if each.fault.oracle == oracle]
        for failure in failures:
            title = printable(f"{oracle} {failure.fault.group}".strip())
            if len(failures) > 1 and failure.trigger:
                title += printable(f" ({failure.trigger})")
            case = SubElement(suite, "testcase", classname=name, name=title)
            element = SubElement(case, "failure", message=printable(failure.fault.text))
            element.text = "\n".join(_failure_lines(failure))
        if not failures:
            case = SubElement(suite, "testcase", classname=name, name=oracle)
            is_doubted = any(each.fault.oracle == oracle for each in result.doubts)
            if oracle not in result.oracles:
                SubElement(case, "skipped", message="cannot be checked on this target")
            elif not result.finished or result.unreached or is_doubted:
                SubElement(case, "skipped", message=_why_inconclusive(result))
    suite.set("tests", str(len(suite)))
    suite.set("failures", str(len(result.failures)))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    indent(suite)
    return tostring(suite, encoding="unicode", xml_declaration=True)

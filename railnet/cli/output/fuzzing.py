"""The result of `railnet fuzz`, as text and as JUnit XML."""

import json
import sys
from collections.abc import Iterator, Mapping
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
from railnet.text import counted, printable

_MAX_LISTED = 8


def show_result(result: FuzzResult, output: str, out: Path) -> None:
    junit = junit_report(result)
    write_whole(out / "junit.xml", junit)
    if output == "text":
        print(*text_report(result, Painter(sys.stdout)), sep="\n")
        return
    plain = to_builtins(result) | {"verdict": result.verdict}
    print(json.dumps(plain, indent=2) if output == "json" else junit)
    for note in result.notes:
        warn(note)


def show_rerun(fault: Fault | None, telegrams: list[str], sees_hangs: bool) -> int:
    """Returns the exit status."""
    print("Sent:", *telegram_lines(telegrams or ["valid telegrams alone"]), sep="\n  ")
    passed = "PASSED: it does not fail now" if sees_hangs else "INCONCLUSIVE: no liveness check"
    print(f"FAILED: {fault.oracle}: {printable(fault.text)}" if fault else passed)
    return int(bool(fault))


def _row(label: str, text: str) -> str:
    first, rest = f"{label:<11}", " " * 11
    text = printable(text)
    return fill(text, 100, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _listed(before: str, names: list[str]) -> str:
    more = ", ..." * (len(names) > _MAX_LISTED)
    return before + ", ".join(names[:_MAX_LISTED]) + more if names else ""


def _covered(counts: Mapping[str, int]) -> str:
    missed = [name for name, count in counts.items() if not count]
    return f"{len(counts) - len(missed)} of {len(counts)}{_listed('; not ', missed)}"


def telegram_lines(telegrams: list[str]) -> Iterator[str]:
    runs = [(what, len(list(run))) for what, run in groupby(telegrams)]
    if len(runs) > _MAX_LISTED:
        yield "..."
    for what, times in runs[-_MAX_LISTED:]:
        yield printable(what + f", {times} times" * (times > 1))


def _failure_lines(failure: Failure) -> Iterator[str]:
    yield f"case {failure.case}" + f" and {failure.hits - 1} more" * (failure.hits > 1)
    if not failure.confirmed:
        yield "not confirmed: it did not happen again, or the target stayed down. Last sent:"
    elif failure.telegrams:
        yield f"confirmed, and shrunk to {counted(len(failure.telegrams), 'telegram')}:"
    else:
        yield "confirmed; it happens with valid telegrams alone"
    yield from (f"  {line}" for line in telegram_lines(failure.telegrams))
    yield printable(failure.capture)
    yield printable(failure.command)


def text_report(result: FuzzResult, paint: Painter) -> Iterator[str]:
    rate = result.cases / max(result.seconds, 0.001)
    seen = "".join(f", {count} seen {name}" for name, count in result.outcomes.items())
    yield _row("Target", f"{result.target}, with {result.codec}, seed {result.seed}")
    yield _row("Cases", f"{result.cases} ({rate:.0f}/s) in {result.telegrams} telegrams{seen}")
    yield _row("Kinds", ", ".join(f"{kind} {count}" for kind, count in result.kinds.items()))
    yield _row("Messages", _covered(result.messages))
    yield _row("Fields", _covered(result.fields))
    yield _row("States", f"{len(result.states)} seen{_listed(': ', result.states)}")
    yield _row("Oracles", ", ".join(result.oracles) or "none")
    yield from (_row("Note", note) for note in result.notes)
    if result.ended:
        yield _row("Stopped", result.ended)
    for failure in result.failures:
        yield f"\n{paint(failure.fault.oracle, 'red')}: {printable(failure.fault.text)}"
        yield from (f"  {line}" for line in _failure_lines(failure))
    if result.failures:
        yield f"\n{paint('FAILED', 'red')}: {counted(len(result.failures), 'distinct failure')}"
    elif result.verdict == "passed":
        yield f"\n{paint('PASSED', 'green')}: these oracles found nothing"
    else:
        unchecked = "no liveness check, so a hang would not have been noticed"
        reason = unchecked if result.finished else "not all cases were run"
        yield f"\n{paint('INCONCLUSIVE', 'yellow')}: {reason}"


def junit_report(result: FuzzResult) -> str:
    """A test case for each oracle. One that could not be checked is skipped, not passed."""
    name = printable(f"railnet fuzz {result.codec}")
    suite = Element("testsuite", name=name, time=str(result.seconds))
    for oracle in get_args(Oracle):
        failures = [each for each in result.failures if each.fault.oracle == oracle]
        for failure in failures:
            title = printable(f"{oracle} {failure.fault.group}".strip())
            case = SubElement(suite, "testcase", classname=name, name=title)
            element = SubElement(case, "failure", message=printable(failure.fault.text))
            element.text = "\n".join(_failure_lines(failure))
        if not failures:
            case = SubElement(suite, "testcase", classname=name, name=oracle)
            if oracle not in result.oracles:
                SubElement(case, "skipped", message="cannot be checked on this target")
            elif not result.finished:
                SubElement(case, "skipped", message="not all cases were run")
    suite.set("tests", str(len(suite)))
    suite.set("failures", str(len(result.failures)))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    indent(suite)
    return tostring(suite, encoding="unicode", xml_declaration=True)

"""The outcome of `railnet fuzz`, as text and as JUnit XML."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from textwrap import fill
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from railnet.display.terminal import Painter
from railnet.text import printable

Result = Mapping[str, Any]
"""What result.json holds, and the verdict."""

_ORACLES = ("crash", "hang", "liveness", "invalid-reply", "accepted", "invariant")
_MAX_LISTED = 8


def _row(label: str, text: str) -> str:
    return fill(
        printable(text),
        100,
        initial_indent=f"{label:<11}",
        subsequent_indent=" " * 11,
        break_on_hyphens=False,
    )


def _covered(counts: Mapping[str, int]) -> str:
    missed = [name for name, count in counts.items() if not count]
    text = f"{len(counts) - len(missed)} of {len(counts)}"
    more = ", ..." * (len(missed) > _MAX_LISTED)
    return f"{text}; not {', '.join(missed[:_MAX_LISTED])}{more}" if missed else text


def telegram_lines(telegrams: list[str]) -> Iterator[str]:
    runs = [(what, len(list(run))) for what, run in groupby(telegrams)]
    if len(runs) > _MAX_LISTED:
        yield "..."
    for what, times in runs[-_MAX_LISTED:]:
        yield printable(what + f", {times} times" * (times > 1))


def _failure_lines(failure: Mapping[str, Any]) -> Iterator[str]:
    hits, sent = failure["hits"], failure["telegrams"]
    yield f"case {failure['case']}" + f" and {hits - 1} more" * (hits > 1)
    if not failure["confirmed"]:
        yield "not confirmed: it did not come again, or the target stayed down. Last sent:"
    elif sent:
        yield f"confirmed, and shrunk to {len(sent)} telegram{'s' * (len(sent) > 1)}:"
    else:
        yield "confirmed; valid telegrams are enough"
    yield from (f"  {line}" for line in telegram_lines(sent))
    yield printable(failure["capture"])
    yield printable(failure["command"])


def text_report(result: Result, paint: Painter) -> Iterator[str]:
    rate = result["cases"] / max(result["seconds"], 0.001)
    yield _row("Target", f"{result['target']}, with {result['codec']}, seed {result['seed']}")
    counts = f"{result['cases']} ({rate:.0f}/s) in {result['telegrams']} telegrams"
    seen = "".join(f", {count} seen {name}" for name, count in result["outcomes"].items())
    yield _row("Cases", counts + seen)
    yield _row("Kinds", ", ".join(f"{kind} {count}" for kind, count in result["kinds"].items()))
    yield _row("Messages", _covered(result["messages"]))
    yield _row("Fields", _covered(result["fields"]))
    states = result["states"]
    more = ", ..." * (len(states) > _MAX_LISTED)
    yield _row(
        "States",
        f"{len(states)} seen" + ": " * bool(states) + ", ".join(states[:_MAX_LISTED]) + more,
    )
    yield _row("Oracles", ", ".join(result["oracles"]) or "none")
    yield from (_row("Note", note) for note in result["notes"])
    if result["ended"]:
        yield _row("Stopped", result["ended"])
    for failure in result["failures"]:
        fault = failure["fault"]
        yield f"\n{paint(fault['oracle'], 'red')}: {printable(fault['text'])}"
        yield from (f"  {line}" for line in _failure_lines(failure))
    if count := len(result["failures"]):
        yield f"\n{paint('FAILED', 'red')}: {count} distinct failure{'s' * (count > 1)}"
    elif result["verdict"] == "passed":
        yield f"\n{paint('PASSED', 'green')}: these oracles found nothing"
    else:
        unseen = "no liveness check, so the target may have hung unseen"
        why = unseen if result["finished"] else "not all cases were run"
        yield f"\n{paint('INCONCLUSIVE', 'yellow')}: {why}"


def junit_report(result: Result) -> str:
    """A test case for each oracle; one that could not fire is skipped, not passed."""
    name = printable(f"railnet fuzz {result['codec']}")
    suite = Element("testsuite", name=name, time=str(result["seconds"]))
    for oracle in _ORACLES:
        failures = [each for each in result["failures"] if each["fault"]["oracle"] == oracle]
        for failure in failures:
            title = printable(f"{oracle} {failure['fault']['group']}".strip())
            case = SubElement(suite, "testcase", classname=name, name=title)
            element = SubElement(case, "failure", message=printable(failure["fault"]["text"]))
            element.text = "\n".join(_failure_lines(failure))
        if not failures:
            case = SubElement(suite, "testcase", classname=name, name=oracle)
            if oracle not in result["oracles"]:
                SubElement(case, "skipped", message="cannot be checked on this target")
            elif not result["finished"]:
                SubElement(case, "skipped", message="not all cases were run")
    suite.set("tests", str(len(suite)))
    suite.set("failures", str(len(result["failures"])))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    indent(suite)
    return tostring(suite, encoding="unicode", xml_declaration=True)

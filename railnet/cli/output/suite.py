"""The results of `railnet test`, as text and as JUnit XML."""

import sys
from collections import Counter
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from railnet.cli.app import INTERRUPTED
from railnet.display.terminal import Painter
from railnet.live.scripting.suite import DeviceSuite, Status, SuiteResult, SuiteTest
from railnet.text import counted, printable
from railnet.units import SECOND, format_rounded

_COLOURS: dict[Status, str] = {
    "passed": "green",
    "failed": "red",
    "note": "yellow",
    "skipped": "dim",
    "undecided": "red",
}
_JUNIT_TAGS = {"failed": "failure", "undecided": "error", "skipped": "skipped"}


class SuiteReport:
    """Prints each result as it comes. With JUnit on standard output, that text is progress."""

    def __init__(
        self, suite: DeviceSuite, tests: Sequence[SuiteTest], *, is_junit: bool, verbose: bool
    ) -> None:
        self._suite, self._is_junit, self._verbose = suite, is_junit, verbose
        self._tests, self._is_interrupted = tests, False
        self._results: list[SuiteResult] = []
        self._stream = sys.stderr if is_junit else sys.stdout
        self._paint = Painter(self._stream)
        self._print(f"{suite.name}: {counted(len(tests), 'test')}, {suite.description}", "")

    def add(self, result: SuiteResult) -> None:
        self._results.append(result)
        head = f"{self._paint(f'{result.status:9}', _COLOURS[result.status])} {result.test.name}"
        if result.status == "skipped" and not result.capture:
            self._print(f"{head}: {printable(result.seen)}")
        elif result.was_run:
            details = _details(result, self._verbose or result.status == "failed")
            self._print(head, *(f"{'':12}{line}" for line in details))

    def interrupt(self) -> None:
        """The tests that have no result yet are undecided."""
        self._is_interrupted = True
        for test in self._tests[len(self._results) :]:
            self.add(SuiteResult(test, "undecided", "not run: interrupted", was_run=False))

    def finish(self) -> int:
        """Print the totals, and return the exit status."""
        counts = Counter(each.status for each in self._results)
        if counts["failed"]:
            status, verdict = 1, "FAILED"
        elif counts["undecided"] or not counts["passed"] + counts["note"]:
            status, verdict = 2, "UNDECIDED"
        else:
            status, verdict = 0, "PASSED"
        totals = ", ".join(
            counted(counts[each], each) if each == "note" else f"{counts[each]} {each}"
            for each in _COLOURS
            if counts[each]
        )
        elapsed = format_rounded(sum(each.elapsed for each in self._results))
        self._print(
            "", f"{self._paint(verdict, 'red' if status else 'green')}: {totals}, in {elapsed}"
        )
        for each in [r for r in self._results if r.status in ("failed", "undecided") and r.was_run]:
            self._print(f"  {each.test.name}: {printable(each.seen)}")
        if left := sum(not each.was_run for each in self._results):
            why = "not run: interrupted" if self._is_interrupted else "could not be run after that"
            self._print(f"  {counted(left, 'test')} {why}")
        if self._is_junit:
            print(self._junit(counts))
        return INTERRUPTED if self._is_interrupted else status

    def _print(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self._stream, flush=True)

    def _junit(self, counts: Counter[Status]) -> str:
        name = f"railnet.test.{self._suite.name}"
        totals = {
            "tests": len(self._results),
            "failures": counts["failed"],
            "errors": counts["undecided"],
            "skipped": counts["skipped"],
            "time": round(sum(each.elapsed for each in self._results) / SECOND, 3),
        }
        root = Element("testsuites", {key: str(value) for key, value in totals.items()})
        suite = SubElement(root, "testsuite", root.attrib, name=name)
        for result in self._results:
            case = SubElement(suite, "testcase", classname=name, name=result.test.name)
            case.set("time", f"{result.elapsed / SECOND:.3f}")
            if tag := _JUNIT_TAGS.get(result.status):
                element = SubElement(case, tag, message=printable(result.seen))
                element.text = "\n".join(_details(result, with_traffic=True))
            lines = [f"result:   {result.status}", *_details(result, self._verbose)]
            SubElement(case, "system-out").text = "\n".join(lines)
        indent(root)
        return str(tostring(root, encoding="us-ascii", xml_declaration=True), "ascii")


def _details(result: SuiteResult, with_traffic: bool) -> list[str]:
    lines = [f"expected: {result.test.expected}", f"seen:     {result.seen}"]
    if result.capture:
        lines.append(f"capture:  {result.capture}")
    if with_traffic:
        lines += [f"  {line}" for line in result.traffic]
    return list(map(printable, lines))

"""A suite of tests for a real device, and the rules by which a test gets its result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from railnet.live.scripting.transcript import Transcript
from railnet.registry import Registry
from railnet.units import SECOND, format_rounded
from railnet.wire import Codec, Codecs

Status = Literal["passed", "failed", "note", "skipped", "undecided"]
"""A note: correct devices may differ here. Skipped: the test does not apply to this device.
Undecided: it applies, but could not be judged."""

MAX_ATTEMPTS = 5
_FAILURES_NEEDED, _FAILURES_NEEDED_LATER = 3, 2
"""Once the device has failed, less time is spent on making sure of each further failure."""


class VerdictError(Exception):
    """Ends a test with another result than a pass."""

    def __init__(
        self, status: Status, seen: str, *, is_certain: bool = False, ends_run: bool = False
    ) -> None:
        """A failure `is_certain` if no delay or loss can explain it; others are tried again."""
        super().__init__(seen)
        self.status, self.seen = status, seen
        self.is_certain, self.ends_run = is_certain, ends_run


class SuiteTest(NamedTuple):
    """A named test. `run` returns what was seen, or raises a VerdictError."""

    name: str
    expected: str
    run: Callable[[Any], str]


@dataclass(frozen=True)
class SuiteResult:
    """How one test ended."""

    test: SuiteTest
    status: Status
    seen: str
    elapsed: int = 0
    capture: Path | None = None
    traffic: list[str] = field(default_factory=list)
    """The telegrams of the attempt that decided it, a line each."""
    was_run: bool = True


@dataclass(frozen=True)
class SuiteOptions:
    """What the user has said about the device."""

    codecs: Codecs = field(default_factory=Codecs)
    settings: dict[str, str] = field(default_factory=dict)
    changes: Sequence[str] = ()
    """As in `node --with`."""
    part: str | None = None
    """The device whose part the tester takes."""
    listens: bool = False
    wait: int = 15 * SECOND
    """How long the device may take to connect."""


class DeviceSuite(ABC):
    """The tests that `railnet test NAME` runs. It does no I/O, so it runs on any clock."""

    name: ClassVar[str]
    tests: ClassVar[Sequence[SuiteTest]]
    codec: Codec
    description: str
    """The tester's part, and the values that the device is held to."""
    tolerated_lateness: int
    """A failure does not count if the tester itself was held up for longer."""
    began = 0
    """When the present attempt began. `attempt` moves it back to take in earlier telegrams."""

    @abstractmethod
    def __init__(self, options: SuiteOptions) -> None: ...

    @abstractmethod
    def start(self, transcript: Transcript) -> None:
        """Called once, before the first test."""

    @abstractmethod
    def attempt(self, test: SuiteTest, *, is_retry: bool) -> str:
        """Run a test once, and leave the device ready for the next."""


SUITES: Registry[DeviceSuite] = Registry(
    DeviceSuite, "links.*.suite systems.*.suite", "SUITES", lambda each: [each.name]
)


def run_suite(
    suite: DeviceSuite, tests: Sequence[SuiteTest], transcript: Transcript, out: Path
) -> Iterator[SuiteResult]:
    """Run the tests in order, and write a capture of each to the folder `out`."""
    channels, has_failed, stopped_by = transcript.channels, False, ""
    suite.start(transcript)
    for test in tests:
        if stopped_by:
            seen = f"not run: no connection in the test {stopped_by}"
            yield SuiteResult(test, "undecided", seen, was_run=False)
            continue
        began = channels.now()
        needed = _FAILURES_NEEDED_LATER if has_failed else _FAILURES_NEEDED
        verdict, starts = _judge(suite, test, transcript, needed)
        has_failed |= verdict.status == "failed"
        stopped_by = test.name if verdict.ends_run else ""
        elapsed, capture = channels.now() - began, None
        if entries := transcript.since(starts[0]):
            channels.save(capture := out / f"{test.name}.pcapng", entries)
        traffic = transcript.lines(each for each in entries if each.time >= starts[-1])
        yield SuiteResult(test, verdict.status, verdict.seen, elapsed, capture, traffic)


def _judge(
    suite: DeviceSuite, test: SuiteTest, transcript: Transcript, needed: int
) -> tuple[VerdictError, list[int]]:
    """The verdict, and when each attempt began. A failure must come `needed` times to count."""
    channels, starts, counted, worst = transcript.channels, list[int](), 0, 0
    first: VerdictError | None = None
    for _ in range(MAX_ATTEMPTS):
        channels.lateness, suite.began = 0, channels.now()
        try:
            verdict = VerdictError("passed", suite.attempt(test, is_retry=bool(starts)))
        except VerdictError as ended:
            verdict = ended
        starts.append(suite.began)
        if verdict.status != "failed":
            if counted and first:
                seen = f"{verdict.seen}; but in an earlier attempt {first.seen}"
                verdict = VerdictError(
                    "note" if verdict.status == "passed" else verdict.status, seen
                )
            return verdict, starts
        if verdict.is_certain:
            if first and verdict.ends_run:
                verdict.seen = f"{first.seen}; after that, {verdict.seen}"
            return verdict, starts
        if channels.lateness <= suite.tolerated_lateness:
            counted, first = counted + 1, first or verdict
        worst = max(worst, channels.lateness)
        if counted >= needed:
            return verdict, starts
    seen = f"{verdict.seen}; but this machine held the tester up for {format_rounded(worst)}"
    return VerdictError("undecided", seen, ends_run=verdict.ends_run), starts

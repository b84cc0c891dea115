"""Run cases against a target. Confirm, shrink and save each failure."""

import time
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path

from msgspec import structs

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.conversation import MAX_LOGGED
from railnet.fuzz.faults import Fault
from railnet.fuzz.results import Failure, FuzzResult, SavedCase, save, write_capture
from railnet.fuzz.session import FuzzSession
from railnet.fuzz.shrink import shrink
from railnet.fuzz.targets.base import StartConditions
from railnet.units import MILLISECOND, SECOND

_CHECK_EVERY = 32
"""Cases between two checks of the target, when the fuzzer does not wait for replies."""
_MAX_REPLAYED = 20_000
_SHRINK_SECONDS = 60


class Fuzzer:
    """Runs numbered cases in a session, and keeps the counts and failures in `result`."""

    def __init__(
        self,
        session: FuzzSession,
        result: FuzzResult,
        stopped: Callable[[], bool],
        rerun_command: Callable[[Path], str],
    ) -> None:
        self._session, self._target, self._options = session, session.target, session.options
        self.result, self._stopped, self._rerun_command = result, stopped, rerun_command
        self._first_case = self._first_suspect = 0
        """The first case since the target started, and the first whose outcome is not known."""
        self._signs_of_life = self._alive_at = self._outages = 0
        self._clock_origin = time.monotonic() - result.seconds
        session.sent, session.outcomes = result.telegrams, Counter(result.outcomes)

    def run(self, numbers: range, progress: Callable[[int], None]) -> None:
        result, target, rate = self.result, self._target, self._options.rate
        started = saved = time.monotonic()
        try:
            for count, number in enumerate(numbers):
                round_, position = divmod(number, target.cases_per_round)
                if not count or (not position and target.restartable):
                    self._start_round(target.conditions(result.seed, round_), number)
                if result.ended or self._stopped():
                    return
                ends_round = position + 1 == target.cases_per_round
                self._run_case(number, is_last=ends_round or number == numbers[-1])
                result.cases += 1
                if rate and target.remote:
                    due = started + (count + 1) / rate - time.monotonic()
                    target.wait(max(int(due * SECOND), 0))
                if not count % _CHECK_EVERY or self._session.matching:
                    progress(result.cases)
                    if time.monotonic() - saved > 5:
                        saved = time.monotonic()
                        self._save_result()
            result.finished = not result.ended
        finally:
            self._save_result()

    def _restart(self, start: StartConditions, next_case: int) -> None:
        self._session.restart(start)
        self._start, self._first_case, self._first_suspect = start, next_case, next_case
        self._signs_of_life, self._alive_at = self._session.signs_of_life, self._target.now()

    def _start_round(self, start: StartConditions, number: int) -> None:
        session, visibility = self._session, self._session.visibility
        self._restart(start, number)
        fallback = self._target.fallback(start)
        if fallback and (session.fault is None or session.fault.is_unresponsive):
            session.visibility = visibility
            self._restart(fallback, number)
        if session.fault:
            self._on_fault(session.fault, number - 1)

    def _run_case(self, number: int, *, is_last: bool) -> None:
        session, result = self._session, self.result
        case = session.generator.case(number)
        result.kinds[case.kind] = result.kinds.get(case.kind, 0) + 1
        result.messages[case.message] = result.messages.get(case.message, 0) + 1
        for name in case.fields:
            result.fields[name] = result.fields.get(name, 0) + 1
        session.matching = not session.flooding
        if session.matching:
            session.send_case(case.shots)
        else:
            session.flood(case.shots)
            if not number % _CHECK_EVERY:
                self._check_flooded_target(number)
        if is_last:
            self._target.wait(20 * MILLISECOND if session.flooding else 0)
            session.check_alive()
        if session.fault:
            self._on_fault(session.fault, number)
        elif session.matching:
            self._first_suspect = max(number - 1, self._first_case)

    def _check_flooded_target(self, number: int) -> None:
        session, target = self._session, self._target
        target.wait(0)
        target.check()
        session.recheck_silent()
        if session.signs_of_life > self._signs_of_life or session.is_silent:
            self._signs_of_life, self._alive_at = session.signs_of_life, target.now()
            # Cases that are still in the target's queue may yet make it fail.
            self._first_suspect = max(number - _MAX_REPLAYED // 10, self._first_case)
        elif target.now() - self._alive_at > session.patience or session.peer.starting:
            session.check_alive()

    def _save_result(self) -> None:
        result, session = self.result, self._session
        result.kinds = dict(Counter(result.kinds).most_common())
        result.outcomes, result.telegrams = dict(+session.outcomes), session.sent
        result.states = sorted({*result.states, *self._target.states})
        result.seconds = round(time.monotonic() - self._clock_origin, 3)
        if session.visibility is not None:
            result.oracles, result.notes = session.active_oracles()
        save(self._options.out / "result.json", result)

    # Failures

    def _on_fault(self, fault: Fault, number: int) -> None:
        """Count or investigate the fault, then bring the target back for the next case."""
        result, session = self.result, self._session
        known = next((each for each in result.failures if each.fault.key == fault.key), None)
        if known:
            known.hits += 1
        else:
            self._investigate(fault, number)
        is_outage = fault.is_unresponsive or fault.oracle == "crash"
        self._outages += is_outage and (self._target.remote or fault.oracle == "hang")
        if known and not is_outage:
            session.fault = None
            session.check_alive()
            if not session.fault:
                return
        if self._outages >= self._options.give_up:
            result.ended = f"the target went down {self._outages} times; see --give-up"
            return
        self._restart(structs.replace(self._start, wrap=False), number + 1)
        if session.fault:
            result.ended = "the target did not recover"
            if self._target.remote and not self._target.restartable:
                result.ended += "; with --run it would be restarted"

    def _messages_of(self, first: int, last: int) -> list[FuzzMessage]:
        """The telegrams of these cases, with a probe between each two cases."""
        generator = self._session.generator
        probe = generator.usual(self._options.probe)
        numbers = range(max(first, last - _MAX_REPLAYED), last + 1)
        return [each for number in numbers for each in (probe, *generator.case(number).shots)][1:]

    def _investigate(self, fault: Fault, number: int) -> None:
        """Replay the last case, then more and more of those before it, until the fault repeats."""
        session = self._session
        counts = session.outcomes.copy(), session.sent

        def repeats(messages: list[FuzzMessage]) -> bool:
            found = session.replay(self._start, messages)
            return found is not None and found.key == fault.key

        firsts = {max(number, self._first_case), self._first_suspect, self._first_case}
        attempts = (self._messages_of(first, number) for first in sorted(firsts, reverse=True))
        if not self._target.restartable:
            session.restart(self._start)
        stays_down = session.fault and not self._target.restartable
        messages = None if stays_down else next(filter(repeats, attempts), None)
        failure = Failure(fault, max(number, 0), confirmed=messages is not None)
        if messages is None:
            messages = self._messages_of(self._first_suspect, number)
        else:
            end, stopped = time.monotonic() + _SHRINK_SECONDS, self._stopped
            messages = shrink(messages, repeats, lambda: time.monotonic() < end and not stopped())
            session.log = deque(maxlen=MAX_LOGGED)
            if repeats(messages):
                failure.fault = session.fault or fault  # Its text then describes the saved case.
        self._save_failure(failure, messages)
        session.outcomes, session.sent = counts  # Replays do not count.

    def _save_failure(self, failure: Failure, messages: list[FuzzMessage]) -> None:
        session, fault = self._session, failure.fault
        name = f"seed{self.result.seed}-case{failure.case}-{fault.oracle}.json"
        path, codec = self._options.out / "failures" / name, session.peer.codec.name
        save(path, SavedCase(codec=codec, fault=fault, start=self._start, messages=messages))
        log, session.log = session.log or session.dry_run(messages), None
        failure.capture = str(path.with_suffix(".pcapng"))
        write_capture(Path(failure.capture), log, self._target.flows)
        failure.telegrams = [message.what for message in messages[:1000]]
        failure.command = self._rerun_command(path)
        self.result.failures.append(failure)

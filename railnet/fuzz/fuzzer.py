"""Run cases against a target: numbered ones, learned ones, and the checks between them."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from msgspec import structs

from railnet.fuzz.cases import Case
from railnet.fuzz.endurance import Attempts, Endurance, refusal_at_wrap
from railnet.fuzz.failures import Investigator
from railnet.fuzz.faults import WRAP_FAULT, Fault
from railnet.fuzz.learning.learner import LEARNED, Learner
from railnet.fuzz.results import Failure, FuzzResult, SavedCase, SavedCorpus, SavedLearning, save
from railnet.fuzz.session import FuzzSession
from railnet.fuzz.summary import summarise
from railnet.fuzz.targets.base import StartConditions
from railnet.units import MILLISECOND, SECOND

_CHECK_EVERY = 32
"""Cases between two checks of the target, when the fuzzer does not wait for replies."""
_FIRST_LEARNED = 200
_BLOCK = 8
_GIVE_UP = 20
_GRACE_SECONDS = 5
"""After `--duration`, a fault that has been seen may take this long to confirm."""


class Fuzzer:
    """Runs cases in a session, and keeps the counts and failures in `result`."""

    def __init__(
        self,
        session: FuzzSession,
        result: FuzzResult,
        stopped: Callable[[], bool],
        rerun_command: Callable[[Path], str],
        corpus: SavedCorpus | None = None,
    ) -> None:
        """Without a `corpus`, all cases are numbered ones."""
        self._session, self._target, self._options = session, session.target, session.options
        self.result, self._stopped, self._corpus = result, stopped, corpus
        self._signs_of_life = self._alive_at = self._outages = 0
        self._clock_origin = time.perf_counter() - result.seconds
        duration = self._options.duration
        self._end = self._clock_origin + duration / SECOND if duration else float("inf")
        self._investigator = Investigator(session, result, rerun_command)
        self._investigator.stopped = lambda: stopped() or time.perf_counter() > self._end
        session.out_of_time = lambda: time.perf_counter() > self._end + _GRACE_SECONDS
        session.is_interrupted = stopped
        self._endurance = Endurance(session, result.failures)
        self._learners: dict[str, Learner] = {}
        self._queued = list(corpus.failures) if corpus and not result.cases else []
        """Learned cases that go first: the failures of earlier runs, or a soak."""
        self._harmful: Counter[str] = Counter()
        """The kinds of numbered cases that have brought the target down."""
        self._learned_seconds = self._checked_at = 0.0
        self._is_learned = False
        self._is_paced = bool(self._options.rate) or self._target.pipelined
        session.resume(result)

    def run(self, numbers: range, progress: Callable[[int], None]) -> None:
        result, target, rate = self.result, self._target, self._options.rate
        started = saved = time.perf_counter()
        session, is_flooding = self._session, False
        per_round, last = target.cases_per_round, numbers[-1] if numbers else 0
        if len(numbers) > 20_000:
            session.extra_wait = 0  # A slow target will be heard in the course of the run.
        try:
            for count, number in enumerate(numbers):
                if not count or (target.restartable and not number % per_round):
                    self._start_round(target.conditions(result.seed, number // per_round), number)
                    is_flooding = False
                if result.ended or self._stopped():
                    return
                if (
                    is_flooding
                    and number % _CHECK_EVERY
                    and number != last
                    and (number + 1) % per_round
                ):
                    case = session.generator.case(number)  # The short way, as nothing is checked.
                    session.flood(case.shots)
                    self._count(case)
                    continue
                now = time.perf_counter()
                is_over = now >= self._end or number == last
                self._run_case(number, is_over or number % per_round == per_round - 1)
                is_flooding = session.flooding and not (
                    self._is_paced or session.opening or self._can_learn()
                )
                if is_over:
                    break
                if rate and target.remote:
                    due = started + (count + 1) / rate - time.perf_counter()
                    target.wait(max(int(due * SECOND), 0))
                if not number % _CHECK_EVERY or session.matching:
                    progress(result.cases)
                    if now - saved > 5:
                        self._save(with_corpus=now - started > 2 * (saved - started))
                        saved = time.perf_counter()
            result.finished = not result.ended
            progress(result.cases)
            target.settle()
            session.check_hearing()
        finally:
            session.flush()
            self._investigator.finish()
            self._save(with_corpus=True)

    def _restart(self, start: StartConditions) -> None:
        self._session.restart(start)
        self._start, self._checked_at = start, self._session.sent
        self._signs_of_life, self._alive_at = self._session.signs_of_life, self._target.now()

    def _start_round(self, start: StartConditions, number: int) -> None:
        session, visibility = self._session, self._session.visibility
        self._restart(start)
        fallback = self._target.fallback(start)
        if fallback and (session.fault is None or session.fault.is_unresponsive):
            session.visibility = visibility
            self._restart(fallback)
        if session.fault:
            self._on_fault(session.fault, number - 1)

    # Cases

    def _run_case(self, number: int, is_last: bool) -> None:
        session = self._session
        case = None if self._is_turn_to_learn(number) else session.generator.case(number)
        if case and self._harmful and number >= _FIRST_LEARNED and self._can_learn():
            case = None if self._harmful[_kind_of(case)] > 1 else case
        self._is_learned = case is None
        if case is None:
            case = self._run_learned(number)
        elif session.flooding:
            session.matching = False
            session.flood(session.opened(number, case.shots) if session.opening else case.shots)
            if is_last or self._is_paced or not number % _CHECK_EVERY:
                session.flush()
            if not number % _CHECK_EVERY:
                self._check_flooded_target()
        else:
            session.matching = True
            session.send_case(session.opened(number, case.shots))
        if is_last and not session.fault:
            self._target.wait(20 * MILLISECOND if session.flooding else 0)
            session.check_alive()
        if session.fault:
            if not self._is_learned:
                session.suspect = _kind_of(case)
                self._harmful[session.suspect] += session.fault.is_outage
            self._on_fault(session.fault, number)
        elif self._learners and (self._is_learned or is_last):
            self._check_endurance(number, is_last)
        self._count(case)

    def _count(self, case: Case) -> None:
        session, result = self._session, self.result
        result.cases += 1
        session.case_telegrams += len(case.shots)
        result.kinds[case.kind] = result.kinds.get(case.kind, 0) + 1
        result.messages[case.message] = result.messages.get(case.message, 0) + 1
        for name in case.fields:
            result.fields[name] = result.fields.get(name, 0) + 1

    def _can_learn(self) -> bool:
        session, coverage = self._session, self._target.coverage
        if self._corpus is None or not self._options.wait:
            return False
        if session.is_silent:
            return bool(coverage and coverage.is_present)
        # Learned cases wait for each reply, which is slow beside cases that are pipelined.
        elapsed = time.perf_counter() - self._clock_origin
        return not self._target.pipelined or self._learned_seconds < elapsed / 4

    def _is_turn_to_learn(self, number: int) -> bool:
        """Half of the cases at first, and later seven in eight."""
        if number < _FIRST_LEARNED and not self._queued:
            return False
        is_turn = self._queued or number // _BLOCK % (2 if number < 1000 else 8)
        return bool(is_turn) and self._can_learn()

    @property
    def _learner(self) -> Learner:
        """Emulated devices differ from round to round, so each has its own."""
        key = f"{self._start.scenario} {self._start.direction}".strip()
        if key not in self._learners:
            saved = self._corpus.receivers.get(key) if self._corpus else None
            self._learners[key] = Learner(
                self._session, saved or SavedLearning(), self._investigator.known.sequences
            )
        return self._learners[key]

    def _run_learned(self, number: int) -> Case:
        session, started = self._session, time.perf_counter()
        session.suspect = ""
        session.flush()
        if self._queued:
            # Each has a cause of its own, so it must not be counted as the one before.
            messages, session.suspect = self._queued.pop(), f"queued {number}"
            session.begin_learned_case()
            session.send_case(messages)
            self._endurance.has_soaked(len(session.history))
            return Case(LEARNED, messages, session.generator.usual().name)
        case = self._learner.run_case(number, self.result.seed)
        self._learned_seconds += time.perf_counter() - started
        return case

    def _check_flooded_target(self) -> None:
        session, target = self._session, self._target
        target.wait(0)
        target.check()
        session.recheck_silent()
        if session.signs_of_life > self._signs_of_life or session.is_silent:
            self._signs_of_life, self._alive_at = session.signs_of_life, target.now()
        elif target.now() - self._alive_at > session.patience or session.peer.starting:
            session.check_alive()

    def _check_endurance(self, number: int, is_last: bool) -> None:
        session, endurance, learner = self._session, self._endurance, self._learner
        since = session.sent - self._checked_at
        if is_last or since > 4000 or (learner.has_repeated and since > 200):
            self._checked_at = session.sent
            endurance.watch_resources()
            if found := endurance.find_refusal(learner):
                self._on_fault(found[0], number, found[1])
        elif number % 64 == 63 and (goal := endurance.next_wrap_goal(learner)):
            start, path = structs.replace(self._start, wrap=False), goal.messages
            if all(each.fault.key != WRAP_FAULT.key for each in self.result.failures):
                fault = refusal_at_wrap(session, start, path, goal.from_start)
                self._start = session.start or start
                if fault and fault.key == WRAP_FAULT.key:
                    self._on_fault(fault, number, [path])
        if session.fault and not self.result.ended:
            self._is_learned, session.suspect = True, ""
            self._on_fault(session.fault, number)

    def _save(self, *, with_corpus: bool) -> None:
        result, corpus = self.result, self._corpus
        result.seconds = round(time.perf_counter() - self._clock_origin, 3)
        notes = [*self._investigator.notes.values(), *self._endurance.leaks.values()]
        summarise(result, self._session, list(self._learners.values()), notes)
        save(self._options.out / "result.json", result)
        if corpus and with_corpus and (self._learners or self._investigator.saved):
            corpus.receivers |= {key: each.saved() for key, each in self._learners.items()}
            if not self._start.scenario:
                new = [each for each in self._investigator.saved if each not in corpus.failures]
                corpus.failures = [*corpus.failures, *filter(None, new)][-100:]
            save(self._options.out / "corpus.json", corpus, indent=None)

    # Failures

    def _on_fault(self, fault: Fault, number: int, attempts: Attempts | None = None) -> None:
        """Count or investigate the fault, then bring the target back for the next case."""
        result, session, target = self.result, self._session, self._target
        is_at_wrap = bool(attempts) and fault.key == WRAP_FAULT.key
        history = session.history.copy()
        case = SavedCase(
            codec=session.peer.codec.name,
            fault=fault,
            start=self._start,
            messages=[] if is_at_wrap else history,
            opening=list(session.opening),
            attempts=attempts or [],
        )
        failure = Failure(fault, max(number, 0), learned=self._is_learned or bool(attempts))
        needs_restart = self._investigator.report(case, failure)
        self._outages += fault.is_outage and (target.remote or fault.oracle == "hang")
        if not needs_restart:
            session.fault = None
            session.check_alive()
            if not session.fault:
                return
        if self._outages >= self._outage_limit():
            result.ended = f"the target went down {self._outages} times; see --give-up"
            return
        if fault.is_outage and target.restartable and self._learners and not attempts:
            self._queued += filter(None, [self._endurance.soak(history)])
        self._restart(structs.replace(self._start, wrap=False, lead=0))
        if session.fault:
            result.ended = "the target did not recover"
            if target.remote and not target.restartable:
                result.ended += "; with --run it would be restarted"

    def _outage_limit(self) -> float:
        if self._options.give_up:
            return self._options.give_up
        return float("inf") if self._options.duration else _GIVE_UP + self.result.cases // 100


def _kind_of(case: Case) -> str:
    return f"{case.message} {' '.join(case.fields) or case.kind}"

"""Choose the next learned case, send it, and keep what it has shown."""

from collections import deque
from random import Random

from railnet.fuzz.cases import Case, FuzzMessage
from railnet.fuzz.cases.template import template_of
from railnet.fuzz.learning.corpus import Corpus, CorpusEntry
from railnet.fuzz.learning.growth import StepGrower
from railnet.fuzz.learning.outages import SWEEP, OutageFilter, tags_of
from railnet.fuzz.learning.steps import FuzzStep
from railnet.fuzz.learning.sweeps import MAX_BATCH, ValueSweep, sweeps_of
from railnet.fuzz.peer import SentMessage, fuzz_peer
from railnet.fuzz.results import SavedEntry, SavedLearning, SavedStep
from railnet.fuzz.session import FuzzSession

LEARNED = "learned"
_SHARES = {"sweep": 50, "walk": 27, "mutate": 10, "repeat": 13}
"""Of the telegrams in learned cases."""
_REPEATS = 300
"""Enough to overflow a counter of 8 bits."""
_FIRST_REPEAT = 2500
_SILENCE_COSTS = 8
_MAX_IN_CONNECTION = 6

_Results = list[tuple[FuzzStep, SentMessage, bool]]


class Learner:
    """Shares its telegrams between sweeps, walks, mutations and long repetitions."""

    def __init__(
        self, session: FuzzSession, saved: SavedLearning, harmful: list[list[str]]
    ) -> None:
        """`harmful` gets the message names of each sequence that is found to cause an outage."""
        self._session, self._saved_sweeps = session, dict(saved.sweeps)
        self.corpus = Corpus(self._on_new_entry)
        self.grower = StepGrower(session, self.corpus)
        self.sweeps: list[ValueSweep] = []
        self.has_repeated = False
        """The last case was a long repetition, which may have used something up."""
        self._open_sweeps: list[ValueSweep] = []
        self._labels: set[str] = set()
        self._answered: set[str] = set()
        self._to_repeat: deque[tuple[CorpusEntry, int]] = deque()
        """With how many of its last steps are to be repeated."""
        self._spent = dict.fromkeys(_SHARES, 0.0)
        self._outages = OutageFilter(harmful)
        self._add_sweep(self._every_message("the start", None))
        restored = dict(enumerate(map(self._restore, saved.steps)))
        for entry in saved.entries:
            steps = list(filter(None, map(restored.get, entry.steps)))
            if steps and len(steps) == len(entry.steps):
                self.corpus.add(
                    CorpusEntry(
                        entry.key,
                        steps,
                        entry.answer,
                        entry.state,
                        entry.is_goal and steps[-1].is_intact,
                    )
                )

    def _restore(self, saved: SavedStep) -> FuzzStep | None:
        codec = self._session.peer.codec
        payload = fuzz_peer(codec).render(saved.valid or saved.message, 0).payload
        if saved.name not in codec.messages or not (
            found := template_of(codec, saved.name, payload)
        ):
            return None
        step = FuzzStep.of(self.grower.form(found))
        step.message, step.wrong, step.is_intact = saved.message, saved.wrong, not saved.wrong
        return step

    def saved(self) -> SavedLearning:
        def step(each: FuzzStep) -> SavedStep:
            valid = each.form.template.plain if each.wrong else None
            return SavedStep(each.name, each.message, valid, each.wrong)

        places: dict[FuzzStep, int] = {}
        entries = [
            SavedEntry(
                each.key,
                each.answer,
                each.state,
                each.is_goal,
                [places.setdefault(s, len(places)) for s in each.steps],
            )
            for each in self.corpus.entries.values()
        ]
        sweeps = {each.label: (each.offset, each.done) for each in self.sweeps if each.done}
        return SavedLearning(list(map(step, places)), entries, self._saved_sweeps | sweeps)

    # What a new sequence leads to

    def _is_first(self, label: str) -> bool:
        is_new = label not in self._labels
        self._labels.add(label)
        return is_new

    def _on_new_entry(self, entry: CorpusEntry) -> None:
        last = entry.steps[-1]
        coverage = self._session.target.coverage
        if entry.is_goal:
            constants = coverage.constants if coverage else []
            self._add_sweep(self._every_message(entry.key, entry))
            for sweep in sweeps_of(self._session.peer.codec, entry, self._is_first, constants):
                self._add_sweep(sweep)
        if self._is_first(f"repeat {last.name} {bool(last.wrong)} {entry.answer}"):
            self._to_repeat.insert(len(self._to_repeat) if last.wrong else 0, (entry, 1))
        names = [each.name for each in entry.steps[-2:]]
        if len(set(names)) > 1 and not last.wrong and self._is_first(f"repeat {sorted(names)}"):
            self._to_repeat += (entry, 2), (entry, len(entry.steps))

    def _every_message(self, label: str, goal: CorpusEntry | None) -> ValueSweep:
        steps = self.grower.first_steps

        def variant(_: FuzzStep, index: int) -> FuzzStep:
            return self.grower.with_handles(steps[index])

        return ValueSweep(f"messages after {label}", goal, len(steps), variant, follows=True)

    def _add_sweep(self, sweep: ValueSweep) -> None:
        sweep.offset, sweep.done = self._saved_sweeps.get(sweep.label, (0, 0))
        self.sweeps.append(sweep)
        if sweep.done < sweep.count:
            self._open_sweeps.append(sweep)

    # Cases

    def run_case(self, number: int, seed: int) -> Case:
        session, rng = self._session, Random(~(seed << 48 | number) & (1 << 128) - 1)
        is_threat, other_number = rng.random() < 0.05, rng.getrandbits(32)
        # No case may take more than a small part of the run so far, as the target may be slow.
        longest = (
            _MAX_IN_CONNECTION
            if session.peer.has_connections
            else max(number // 40 if number < _FIRST_REPEAT else session.sent // 25, 8)
        )
        ready = (k for k in _SHARES if self._is_ready(k, longest))
        strategy = "mutate" if is_threat else min(ready, key=self._spent.__getitem__)
        entry, sweep = None, None
        if strategy == "sweep":
            sweep = min(self._open_sweeps, key=lambda each: each.order)
            entry = sweep.goal if sweep.follows else None
            base = sweep.goal.steps[-1] if sweep.goal else self.grower.first_steps[0]
            steps = sweep.next_case(base, min(longest, MAX_BATCH))
        elif strategy == "repeat":
            steps = self._repetition(longest, rng)
        else:
            entry = self.corpus.pick(rng, goal=rng.random() < (0.4 if strategy == "walk" else 0.7))
            steps = self._grown(entry, strategy, is_threat, longest, rng)
        steps = self._outages.apply(steps, rng)
        # The link's own tests, such as a repeated telegram, are made in every state too.
        threats = session.generator.case(other_number).shots if is_threat else []
        results = self._send(steps, threats, rng)
        culprit = self._culprit(results) if session.fault and session.fault.is_outage else None
        if sweep and (session.fault or len(results) == len(steps)):
            self._settle(sweep, results, culprit)
        if entry and [each[0] for each in results[: len(entry.steps)]] == entry.steps:
            entry.rate(results[len(entry.steps) - 1][1].answer.kind)
        self._charge(strategy, results)
        self.has_repeated = strategy == "repeat"
        shots = [each.message for each in steps] + threats
        return Case(LEARNED, shots, steps[-1].name if steps else self.grower.first_steps[0].name)

    def _is_ready(self, strategy: str, longest: int) -> bool:
        if strategy == "repeat":
            return longest >= _REPEATS // 4 and bool(self.corpus.goals)
        return bool(self._open_sweeps) or strategy != "sweep"

    def _charge(self, strategy: str, results: _Results) -> None:
        silent = sum(not each[1].answer.kind for each in results) * self._session.is_one_by_one
        cost = (len(results) + 2 + silent * _SILENCE_COSTS * self._session.is_timed) / _SHARES[
            strategy
        ]
        # A strategy that had nothing to do must not make up for it later.
        self._spent[strategy] = max(self._spent[strategy], self._spent["walk"] - 50) + cost

    def _settle(self, sweep: ValueSweep, results: _Results, culprit: FuzzStep | None) -> None:
        goal, is_seen = sweep.goal, self._session.is_one_by_one and bool(results)
        answer = results[-1][1].answer.kind if is_seen else goal.answer if goal else ""
        sweep.settle(answer, culprit)
        if culprit and culprit.tag == SWEEP:
            self._session.suspect = f"{SWEEP} {sweep.label}"
        if sweep.done >= sweep.count:
            self._open_sweeps.remove(sweep)

    def _grown(
        self, entry: CorpusEntry | None, strategy: str, is_bare: bool, longest: int, rng: Random
    ) -> list[FuzzStep]:
        start, state = (entry.steps, entry.state) if entry else ([], self._session.state)
        if is_bare:
            return start.copy()
        if strategy == "walk" or not start:
            return self.grower.walk(start, state, rng.randint(2, min(longest, 16)), rng)
        place = len(start) - 1 if rng.random() < 0.75 else rng.randrange(len(start))
        before, step = start[:place], start[place]
        count = rng.choice((1, 1, 2, 4))
        mutated = [self.grower.mutate(step, before, rng) for _ in range(count)]
        # The harm may show only in a later telegram.
        after = self.grower.walk([], state, rng.choice((0, 1, 3)), rng)
        return [*before, *mutated, *start[place + 1 :], *after]

    def _repetition(self, longest: int, rng: Random) -> list[FuzzStep]:
        if self._to_repeat:
            (entry, count), total = self._to_repeat.popleft(), _REPEATS
            steps = entry.steps
        else:
            found = self.corpus.pick(rng, goal=rng.random() < 0.5)
            assert found
            steps = self.grower.walk(found.steps, found.state, rng.randint(0, 2), rng)
            count, total = rng.choice((1, 2, 3, len(steps))), rng.choice((1, 1, 4, 16)) * _REPEATS
        cycle = steps[-count:]
        return steps + cycle * (min(total, longest) // len(cycle))

    def _culprit(self, results: _Results) -> FuzzStep | None:
        index = len(results) - 1
        while index > 0 and self._session.is_one_by_one and not results[index - 1][1].answer.kind:
            index -= 1
        if index < 0:
            return None
        tag = self._session.suspect = tags_of([each[0] for each in results[: index + 1]])[-1]
        self._session.last_case = results[index][0].message
        self._outages.blame(tag)
        return results[index][0]

    def _send(self, steps: list[FuzzStep], threats: list[FuzzMessage], rng: Random) -> _Results:
        session, coverage = self._session, self._session.target.coverage
        session.begin_learned_case()
        state, results = session.state, _Results()
        coverage = coverage if coverage and coverage.is_present else None
        window = 1 if coverage else session.matcher.window
        if coverage:
            coverage.take()
            coverage.is_wanted = True
        for step in steps:
            if session.fault or session.out_of_time() or session.is_interrupted():
                break
            sent = session.step(step.message, not (step.wrong or step.message.takes), window=window)
            results.append((step, sent, coverage is not None and coverage.take()))
        if coverage:
            coverage.is_wanted = False
        for message in threats:
            if not session.fault:
                session.step(message)
        session.end_case()
        if not session.fault:
            self._adapt_window(results)
            self.corpus.observe(state, results, rng, expects_answers=session.answers_each)
        return results

    def _adapt_window(self, results: _Results) -> None:
        valid = [(step.name, sent.answer.kind) for step, sent, _ in results if not step.wrong]
        self._answered.update(name for name, kind in valid if kind)
        is_whole = all(kind or name not in self._answered for name, kind in valid)
        self._session.matcher.adapt_window(all_answered=is_whole)

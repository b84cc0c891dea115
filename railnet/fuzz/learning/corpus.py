"""The sequences that drew a new kind of reply, made a new transition or ran new code."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import sqrt
from random import Random

from railnet.bounded import BoundedDict
from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.learning.steps import FuzzStep
from railnet.fuzz.peer import SentMessage
from railnet.wire import Telegram

MAX_ENTRIES = 4000
MAX_PATH = 12
_MAX_GOALS = 300
_MAX_CONTEXT = 30
_FEW_VALUES = 12
"""A number in a reply that has no more values than this is taken to be a code."""
_BEST_SCORE = 6


@dataclass(slots=True, eq=False)
class CorpusEntry:
    """A sequence, and the answer that its last step drew."""

    key: str
    steps: list[FuzzStep]
    answer: str
    state: str
    is_goal: bool = False
    """Its last step was not refused, and is new with this answer or ran new code."""
    score: int = 1
    """Rises when it draws that answer again. Below 0, it gives way to another sequence."""
    uses: int = 0
    context: tuple[FuzzStep, ...] = ()
    """For a goal: the latest welcome step of each symbol, at a time when it drew its answer."""

    @property
    def messages(self) -> list[FuzzMessage]:
        return [each.message for each in self.steps]

    @property
    def from_start(self) -> list[FuzzMessage]:
        """With what a fresh target may need first, such as a login that the sequence relies on.

        The context goes twice, as its order need not be the one in which its steps first worked.
        """
        return [each.message for each in self.context * 2] + self.messages[-1:]

    def rate(self, answer: str) -> None:
        self.score = min(self.score + 1, _BEST_SCORE) if answer == self.answer else self.score - 2


class Corpus:
    """Keeps one sequence for each thing that was new, and a map of what works in each state."""

    def __init__(self, on_new: Callable[[CorpusEntry], None]) -> None:
        self.entries: dict[str, CorpusEntry] = {}
        self.goals: list[CorpusEntry] = []
        self.moves: defaultdict[str, dict[str, tuple[FuzzStep, str]]] = defaultdict(dict)
        """For each state and symbol: a step that was not refused there, and the next state."""
        self._on_new, self._is_weighed = on_new, False
        self._by_state: dict[str, list[CorpusEntry]] = {}
        self._states: tuple[list[str], list[float]] = [], []
        self._weights: dict[str, tuple[list[FuzzStep], list[float]]] = {}
        self._trail: dict[str, FuzzStep] = BoundedDict(_MAX_CONTEXT)
        """The latest welcome step of each symbol, also from earlier cases; the oldest first."""
        self._values: dict[str, dict[str, set[object]]] = {}
        """For each kind of reply: the numbers that have had few values, and those values."""
        self._seen_values: set[tuple[object, ...]] = set()

    def add(self, entry: CorpusEntry) -> None:
        if len(self.entries) < MAX_ENTRIES and entry.key not in self.entries:
            self.entries[entry.key] = entry
            self._is_weighed &= entry.state in self._by_state
            self._by_state.setdefault(entry.state, []).append(entry)
            entry.is_goal &= len(self.goals) < _MAX_GOALS
            if entry.is_goal:
                self.goals.append(entry)
            self._on_new(entry)

    def pick(self, rng: Random, *, goal: bool) -> CorpusEntry | None:
        """The less used of two. A state in which much works that works nowhere else is favoured."""
        entries = self.goals
        if not (goal and entries):
            self._weigh()
            states, weights = self._states
            entries = self._by_state[rng.choices(states, weights)[0]] if states else []
        if not entries:
            return None
        entry = min(rng.choice(entries), rng.choice(entries), key=lambda each: each.uses)
        entry.uses += 1
        return entry

    def move(self, state: str, rng: Random) -> FuzzStep | None:
        """A step that works here; more likely if it works in few states, or leads to a rich one."""
        self._weigh()
        steps, weights = self._weights.get(state, ((), ()))
        return rng.choices(steps, cum_weights=weights)[0] if steps else None

    def _weigh(self) -> None:
        if self._is_weighed:
            return
        self._is_weighed = True
        spread = Counter(symbol for moves in self.moves.values() for symbol in moves)
        richness = {
            state: 0.2 + sum(1 / spread[symbol] ** 2 for symbol in self.moves.get(state, ()))
            for state in self._by_state
        }
        self._states = list(richness), list(richness.values())
        for state, moves in self.moves.items():
            forms = Counter(step.name for step, _ in moves.values())
            weights = (
                sqrt(richness.get(after, 1) / forms[step.name]) / spread[step.symbol]
                for step, after in moves.values()
            )
            self._weights[state] = [step for step, _ in moves.values()], list(accumulate(weights))

    def observe(
        self,
        state: str,
        results: Sequence[tuple[FuzzStep, SentMessage, bool]],
        rng: Random,
        *,
        expects_answers: bool,
    ) -> None:
        """Take a case that began in `state`: each step, what came of it, and if it ran new code."""
        path: list[FuzzStep] = []
        previous, entries = "", self.entries
        for index, (step, sent, ran_new_code) in enumerate(results):
            answer, symbol = sent.answer, step.symbol
            is_welcome = sent.accepted is not False and bool(answer.state or not expects_answers)
            after = answer.state or state
            if is_welcome and not step.wrong:
                keys = f"{symbol}: {answer.kind}", f"{previous}, {symbol}: {answer.kind}"
            else:
                keys = (f"{step.name} {step.wrong}: {answer.kind}",) * 2
            for key in keys:
                if (entry := entries.get(key)) is None:
                    is_goal = is_welcome and not step.wrong and key is keys[0]
                    self.add(CorpusEntry(key, [*path, step], answer.kind, after, is_goal))
                elif entry.score < 0 or len(entry.steps) > len(path) + 3:
                    self._improve(entry, path, step, rng)
                elif entry.is_goal and len(entry.context) < len(self._trail):
                    entry.context = tuple(self._trail.values())
            if ran_new_code or (sent.reply and self._has_new_value(step.name, sent.reply)):
                # A refused telegram may have left something behind, so a few of those stay.
                recent = [each[0] for each in results[max(index - 2, 0) : index + 1]]
                steps = [each for each in path if each not in recent] + recent
                is_goal = ran_new_code and is_welcome and step.is_intact
                self.add(CorpusEntry(f"new {len(entries)}", steps, answer.kind, after, is_goal))
            if is_welcome and not step.wrong:
                self._advance(state, step, after, path)
                previous = symbol
            state = after

    def _advance(self, state: str, step: FuzzStep, after: str, path: list[FuzzStep]) -> None:
        symbol, moves = step.symbol, self.moves[state]
        if symbol not in moves and len(self.moves) < _MAX_GOALS:
            moves[symbol] = step, after
            self._is_weighed = False
        self._trail.pop(symbol, None)
        self._trail[symbol] = step
        # Some receivers act on the third telegram in a row; more add nothing.
        if len(path) < 3 or not path[-1].symbol == path[-3].symbol == symbol:
            path.append(step)
        if len(path) >= MAX_PATH:
            del path[3]

    def _improve(
        self, entry: CorpusEntry, path: list[FuzzStep], step: FuzzStep, rng: Random
    ) -> None:
        """A sequence fails if it relied on what an earlier case did, so add some of that."""
        if entry.score < 0:
            trail = list(self._trail.values())
            earlier = path if rng.random() < 0.6 else trail[-rng.randint(1, MAX_PATH) :]
            entry.steps, entry.score = [*earlier, step], 1
        elif entry.score < _BEST_SCORE or (path and path[0].symbol == entry.steps[0].symbol):
            entry.steps, entry.score = [*path, step], 1

    def _has_new_value(self, name: str, reply: Telegram) -> bool:
        fields = reply.fields
        if (codes := self._values.get(reply.message)) is None:
            numbers = (key for key, value in fields.items() if type(value) is int)
            codes = self._values[reply.message] = {key: set() for key in numbers}
        if (key := (name, reply.message, *map(fields.get, codes))) in self._seen_values:
            return False
        self._seen_values.add(key)
        before = len(self._seen_values)
        for field, values in list(codes.items()):
            values.add(value := fields.get(field))
            if len(values) > _FEW_VALUES:
                del codes[field]
            else:
                self._seen_values.add((name, field, value, None))
        return len(self._seen_values) > before

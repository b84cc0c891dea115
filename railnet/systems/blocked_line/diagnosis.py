"""The chart, derived from the model: each cause is tried on it, and every check is read."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import log2
from typing import NamedTuple

from railnet.errors import RailnetError
from railnet.systems.blocked_line.causes import Cause, causes_of
from railnet.systems.blocked_line.checks import LineCheck, Reading, checks_of
from railnet.systems.blocked_line.line import Line, Refused

Answers = Mapping[str, Reading | None]
"""By the check's name. None is for a check that cannot be made."""


class Contradiction(RailnetError):
    """No one cause gives all of `answers`, though one does if any of them is left out."""

    def __init__(self, answers: dict[str, str]) -> None:
        self.answers = answers
        listed = " and ".join(f"{name} = {shown}" for name, shown in answers.items())
        problem = "contradictory answers" if len(answers) > 1 else "impossible answer"
        super().__init__(
            f"{problem}: no single cause gives {listed}\n"
            "Check again. If that is what is there, more than one thing is wrong, "
            "or something that the model lacks."
        )


class ChartStep(NamedTuple):
    """A node of the chart: a check with a branch for each outcome, or else the causes found."""

    check: LineCheck | None
    branches: dict[str, "ChartStep"]
    causes: list[Cause]


class _Case(NamedTuple):
    cause: Cause
    line: Line
    outcomes: dict[str, str]


def _causes(cases: list[_Case]) -> list[Cause]:
    return list(dict.fromkeys(case.cause for case in cases))


class Chart:
    """Chooses the next check, and finds the causes that fit the answers."""

    def __init__(self, sound: Line) -> None:
        self.line = sound
        self.causes = causes_of(sound)
        self.checks = checks_of(sound)
        # The paper's first steps, and what must be ruled out before a fault is looked for.
        self._opening = ["symptom", sound.relay_of(sound.receiving)]
        self._opening += ["trains-arrived", "BILC", "route-set"]
        self._cases = [
            _Case(cause, line, {n: c.outcome(c.read(line)) for n, c in self.checks.items()})
            for cause in self.causes.values()
            for line in (sound.having(*way) for way in cause.ways)
        ]

    def _fitting(self, answers: Answers) -> list[_Case]:
        seen = {n: self.checks[n].outcome(r) for n, r in answers.items() if r is not None}
        return [case for case in self._cases if seen.items() <= case.outcomes.items()]

    def _left(self, answers: Answers) -> list[_Case]:
        if cases := self._fitting(answers):
            return cases
        clash = {name: reading for name, reading in answers.items() if reading is not None}
        for name in reversed(list(clash)):
            rest = {other: reading for other, reading in clash.items() if other != name}
            if not self._fitting(rest):
                clash = rest
        raise Contradiction({n: self.checks[n].show(reading) for n, reading in clash.items()})

    def suspects(self, answers: Answers) -> list[Cause]:
        """The causes that fit. Raises Contradiction if there is none."""
        return _causes(self._left(answers))

    def alike(self, answers: Answers) -> bool:
        """Whether the search is over: one suspect is left, or several that no check tells apart."""
        return self._best(self._left(answers), {}) is None

    def blocking_faults(self) -> list[Cause]:
        lit = [case for case in self._cases if case.outcomes["symptom"] != "neither"]
        return [cause for cause in _causes(lit) if cause.fault]

    def next_check(self, answers: Answers) -> LineCheck | None:
        """None when no check that is left tells the suspects apart."""
        return self._best(self._left(answers), answers)

    def _best(self, cases: list[_Case], done: Answers) -> LineCheck | None:
        """The opening checks first; then the most useful check in the nearest useful place."""
        if len(_causes(cases)) == 1:
            return None
        ranked = []
        for order, (name, check) in enumerate(self.checks.items()):
            shares = Counter(case.outcomes[name] for case in cases).values()
            if len(shares) > 1 and name not in done:
                if name in self._opening:
                    return check
                doubt_left = round(sum(share * log2(share) for share in shares), 6)
                ranked.append((check.place, doubt_left, order, name))
        return self.checks[min(ranked)[-1]] if ranked else None

    def follow(self, line: Line) -> Iterator[tuple[LineCheck, Reading]]:
        """The checks that the chart asks for, answered by the model."""
        answers: dict[str, Reading] = {}
        while check := self.next_check(answers):
            answers[check.name] = check.read(line)
            yield check, answers[check.name]

    def tree(self) -> ChartStep:
        return self._grow(self._cases)

    def _grow(self, cases: list[_Case]) -> ChartStep:
        branches = {}
        if check := self._best(cases, {}):
            for outcome in check.outcomes:
                if fitting := [case for case in cases if case.outcomes[check.name] == outcome]:
                    branches[outcome] = self._grow(fitting)
        return ChartStep(check, branches, _causes(cases))

    def needs_forced_reversal(self, answers: Answers) -> bool:
        """Whether this is the only way to change the direction, for every suspected cause."""
        return all(
            _turns(case.line, forced=True) and not _turns(case.line, forced=False)
            for case in self._left(answers)
        )


def _turns(line: Line, *, forced: bool) -> bool:
    try:
        line.turned(forced=forced)
    except Refused:
        return False
    return True

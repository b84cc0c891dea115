"""Avoid what is known to bring the target down: a restart costs time, and hides slow faults."""

from collections import Counter
from collections.abc import Iterable, Sequence
from random import Random

from railnet.fuzz.learning.steps import FuzzStep

SWEEP = "sweep"
"""The tag of a valid step in a sweep. A sweep skips harmful values by itself."""


def ends_with(names: Iterable[str], pattern: Sequence[str]) -> bool:
    """Whether the names end with the pattern, once those that are not in it are left out."""
    own = [name for name in names if name in pattern]
    return own[-len(pattern) :] == list(pattern)


def tags_of(steps: list[FuzzStep]) -> list[str]:
    """Each step's mutation, or else its symbol with the one before."""
    symbols = ["", *(each.symbol for each in steps)]
    return [step.tag or f"{symbols[at]}, {step.symbol}" for at, step in enumerate(steps)]


class OutageFilter:
    """Leaves out most of the steps that have caused an outage, or that end a harmful sequence."""

    def __init__(self, sequences: list[list[str]]) -> None:
        self._sequences = sequences
        self._outages: Counter[str] = Counter()
        self._trials: Counter[str] = Counter()
        """For each tag in `_outages`: how often it has been sent since the first."""

    def blame(self, tag: str) -> None:
        self._outages[tag] += tag != SWEEP

    def apply(self, steps: list[FuzzStep], rng: Random) -> list[FuzzStep]:
        if not self._outages:
            return steps
        kept: list[FuzzStep] = []
        lasts = {each[-1] for each in self._sequences}
        for step, tag in zip(steps, tags_of(steps), strict=True):
            if step.name in lasts and self._is_harmful([*kept[-16:], step]) and rng.random() > 0.02:
                continue
            if outages := self._outages.get(tag):
                # A step that is mostly harmless was only the last of a longer sequence.
                if 6 * outages > self._trials[tag] and rng.random() > 0.25**outages:
                    continue
                self._trials[tag] += 1
            kept.append(step)
        return kept

    def _is_harmful(self, steps: list[FuzzStep]) -> bool:
        names = [each.name for each in steps]
        return any(each[-1] == names[-1] and ends_with(names, each) for each in self._sequences)

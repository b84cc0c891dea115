"""Recognise a fault as a failure that has been found, so that it is only counted."""

import time
from collections import Counter

from railnet.fuzz.causes import SEQUENCE, CauseFinder
from railnet.fuzz.faults import WRAP_FAULT, Fault
from railnet.fuzz.learning.outages import SWEEP, ends_with
from railnet.fuzz.results import Failure, FuzzResult, SavedCase
from railnet.fuzz.session import FuzzSession

_MAX_OF_A_KIND = 20


class KnownFaults:
    """Remembers what led to each failure."""

    def __init__(self, session: FuzzSession, result: FuzzResult) -> None:
        self._session, self._result = session, result
        self.is_replaying = False
        self.sequences: list[list[str]] = []
        """The last message names of each failure that is caused by the order of valid ones."""
        self._sequence_owners: list[Failure] = []
        self._started, self._wasted = time.perf_counter(), 0.0
        self._owners: dict[tuple[str, str], Failure] = {}
        """For a fault and the mutation before it: the failure that it turned out to be."""
        self._repeats: Counter[tuple[str, str]] = Counter()
        self._counted: dict[str, int] = {}
        """For each fault, the last case in which it was counted."""

    def learn(self, failure: Failure, suspect: str, wasted: float) -> None:
        """`wasted` is the seconds that it took to find out that the failure was known."""
        self._owners[failure.fault.key, suspect] = failure
        self._wasted += wasted

    def add_sequence(self, failure: Failure, case: SavedCase) -> None:
        if failure.cause == SEQUENCE and failure.fault.is_outage:
            names = [each.name for each in case.messages if not each.is_probe]
            self.sequences.append(names[len(names) > 3 :])
            self._sequence_owners.append(failure)

    def count_if_harmless(self, fault: Fault) -> bool:
        """True for a known fault that leaves the target working."""
        failures, case = self._result.failures, self._result.cases
        known = next((each for each in failures if each.fault.key == fault.key), None)
        if known is None or fault.is_outage:
            return False
        if not self.is_replaying and self._counted.get(fault.key, known.case) != case:
            self._counted[fault.key] = case
            known.hits += 1
        return True

    def find(self, same: list[Failure], case: SavedCase) -> Failure | None:
        """Bugs that end a process in the same way are told apart by their causes."""
        fault, session = case.fault, self._session
        is_vague = fault.is_outage and not case.attempts and fault.key != WRAP_FAULT.key
        if not (is_vague and session.target.remote and session.target.restartable):
            return same[0]
        if len(same) >= _MAX_OF_A_KIND:
            return same[-1]
        self._repeats[key := (fault.key, session.suspect)] += 1
        if key in self._owners and self._repeats[key] not in (4, 32):
            return self._owners[key]
        names = [each.name for each in case.messages[-200:]]
        while session.last_case and names and names[-1] != session.last_case.name:
            names.pop()  # Sent while the target was already down.
        for pattern, owner in zip(self.sequences, self._sequence_owners, strict=True):
            if owner in same and pattern[-1:] == names[-1:] and ends_with(names, pattern):
                return owner
        # A sweep sends each value only once, so its faults are always looked into.
        is_thrifty = self._wasted > (time.perf_counter() - self._started) / 12
        for each in same if is_thrifty and not session.suspect.startswith(SWEEP) else ():
            if names and each.telegrams and each.telegrams[-1].split()[0] == names[-1]:
                return each
        last = session.last_case and CauseFinder(session, [], bool).known_defect(session.last_case)
        return next((each for each in same if last and each.trigger == last.trigger), None)

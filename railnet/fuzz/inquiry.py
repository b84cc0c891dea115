"""Reproduce one fault, shrink it, find its cause and confirm it."""

import time
from collections import deque
from collections.abc import Callable

from msgspec import structs

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.causes import CauseFinder, FailureCause
from railnet.fuzz.conversation import MAX_LOGGED
from railnet.fuzz.endurance import refusal_at_wrap, refuses_all
from railnet.fuzz.faults import WRAP_FAULT, Fault
from railnet.fuzz.oracles import ORDER_RULES
from railnet.fuzz.reduction import candidates, reduced
from railnet.fuzz.results import SavedCase
from railnet.fuzz.session import FuzzSession
from railnet.units import SECOND

MAX_LISTED = 1000
_SHRINK_SECONDS = 60
_NO_CAUSE = FailureCause("", "")


def replay_case(session: FuzzSession, case: SavedCase) -> Fault | None:
    """The fault that a saved case causes now."""
    if case.attempts and case.fault.key == WRAP_FAULT.key:
        return refusal_at_wrap(session, case.start, case.attempts[0])
    if session.visibility is None and case.fault.oracle == "accepted":
        session.restart(case.start)
    if case.fault.oracle == "accepted" and _is_read_from_replies(session):
        return session.replay_in_isolation(case.start, case.messages)
    fault = session.replay(case.start, case.messages)
    if case.attempts and not session.fault and refuses_all(session, case.attempts):
        return case.fault
    return fault


def _is_read_from_replies(session: FuzzSession) -> bool:
    is_given = session.is_acceptance is not None or not session.peer.run_ahead
    return session.target.remote and is_given


def is_certain(session: FuzzSession, fault: Fault) -> bool:
    """Whether one acceptance is proof: an echo of a telegram that is wrong whenever it comes."""
    is_timing = fault.allow in (*ORDER_RULES, "stale")
    return not (session.target.remote and (is_timing or _is_read_from_replies(session)))


class Inquiry:
    """Replays parts of a case's history. `confirm` leaves the shrunk telegrams in the case."""

    def __init__(self, session: FuzzSession, case: SavedCase, stopped: Callable[[], bool]) -> None:
        self._session, self._case, self._stopped = session, case, stopped
        self.fault, self.cause = case.fault, _NO_CAUSE
        self.is_void = False
        """A fresh target refuses the same telegrams, so their refusal shows nothing."""
        self.is_shrunk = False
        """The shrinking was not cut short."""
        self._found: list[FuzzMessage] = []
        self._finder = CauseFinder(session, [], lambda each: self._has_time() and self._fails(each))
        self._end = 0.0

    def _has_time(self) -> bool:
        return time.perf_counter() < self._end and not self._stopped()

    def _fails(self, messages: list[FuzzMessage]) -> bool:
        found = replay_case(self._session, structs.replace(self._case, messages=messages))
        if found is None or found.key != self._case.fault.key:
            return False
        self.fault = found  # Its text then describes these telegrams.
        return True

    def _fails_twice(self, messages: list[FuzzMessage]) -> bool:
        """In at most four trials, which allows for loss."""
        outcomes = (self._fails(messages) for _ in range(4))
        return any(outcomes) and any(outcomes)

    def reproduce(self) -> bool:
        """Replay the last case, then more and more before it, until the fault repeats."""
        session, case, fault = self._session, self._case, self.fault
        session.hurried = session.target.restartable and fault.oracle != "accepted"
        if fault.key == WRAP_FAULT.key and case.attempts:
            return True  # It has been through its trials.
        if not session.target.restartable:
            session.restart(case.start)
            if session.fault or case.attempts:
                return False
        if case.attempts and self._fails([]):
            self.is_void = True
            return False
        is_acceptance = fault.oracle == "accepted" and session.target.remote
        needs_more = is_acceptance and not is_certain(session, fault)
        tries = 3 if is_acceptance and session.enough_tries > 6 else 1
        # Most such suspicions come from late replies, and are not worth a long replay.
        affordable = max(2 * SECOND // max(session.matcher.mean, 1), 60)
        for messages in candidates(case.messages, affordable if needs_more else len(case.messages)):
            if any(self._fails(messages) for _ in range(tries)):
                self._found = messages
                return not needs_more or self._fails_twice(messages)
        return False

    def reduce(self) -> None:
        seconds: float = _SHRINK_SECONDS
        if duration := self._session.options.duration:
            # Exhaustion is told from a lock-out only by how far it shrinks.
            seconds = min(
                seconds, duration / SECOND / (4 if self.fault.allow == "exhaustion" else 12)
            )
        self._end = time.perf_counter() + max(seconds, 2)
        self._finder.messages = reduced(self._found, self._fails, self._has_time)
        self.is_shrunk = self._has_time()
        if self._finder.messages and self.fault.oracle != "accepted":
            self._end += max(seconds, 2)
            self.cause = self._finder.find()
            if self._stopped():  # Its trials were not run, so it would name the wrong thing.
                self.cause = _NO_CAUSE

    def confirm(self) -> bool:
        """Replay without haste, and keep the log. If the shrunk case passes, take the whole."""
        session, case = self._session, self._case
        session.hurried = False
        for messages in (self._finder.messages, self._found):
            distinct = {id(each): each for each in messages[-MAX_LISTED:]}
            described = {key: self._finder.describe(each) for key, each in distinct.items()}
            case.messages = [described.get(id(each), each) for each in messages]
            session.log = deque(maxlen=MAX_LOGGED)
            session.transitions.clear()
            tries = 3 if self.fault.oracle == "accepted" else 1
            if any(self._fails(case.messages) for _ in range(tries)):
                return True
            self.cause, self.is_shrunk = _NO_CAUSE, False
        return False

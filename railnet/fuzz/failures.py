"""Confirm a fault, shrink it, find its cause, and save it."""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msgspec import structs

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.causes import SEQUENCE, CauseFinder, FailureCause
from railnet.fuzz.conversation import MAX_LOGGED
from railnet.fuzz.endurance import REFUSES_ALL, refusal_at_wrap, refuses_all
from railnet.fuzz.faults import WRAP_FAULT, Fault
from railnet.fuzz.learning.outages import SWEEP, ends_with
from railnet.fuzz.oracles import ORDER_RULES
from railnet.fuzz.peer import SentMessage
from railnet.fuzz.reduction import candidates, endings, reduced
from railnet.fuzz.results import Failure, FuzzResult, SavedCase, save, write_capture
from railnet.fuzz.session import FuzzSession
from railnet.text import counted
from railnet.units import SECOND
from railnet.wire.telegram import TELEGRAM_RULES

_SHRINK_SECONDS = 60
_MAX_OF_A_KIND = 20
_MAX_LISTED = 1000
_SLOW_OTHERS, _SLOW_OWN = 12, 100
"""A lasting refusal is exhaustion if it takes this many other telegrams, or accepted ones."""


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


@dataclass
class _Inquiry:
    """One fault under investigation."""

    session: FuzzSession
    case: SavedCase
    has_time: Callable[[], bool]
    fault: Fault

    def fails(self, messages: list[FuzzMessage]) -> bool:
        found = replay_case(self.session, structs.replace(self.case, messages=messages))
        if is_same := found is not None and found.key == self.case.fault.key:
            self.fault = found or self.fault  # Its text then describes these telegrams.
        return is_same

    def fails_in_time(self, messages: list[FuzzMessage]) -> bool:
        return self.has_time() and self.fails(messages)

    def fails_mostly(self, messages: list[FuzzMessage]) -> bool:
        """Two more times in at most four, which allows for loss."""
        outcomes = (self.fails(messages) for _ in range(4))
        return any(outcomes) and any(outcomes)


class Investigator:
    """Turns faults into the failures, doubts and notes of a result."""

    def __init__(
        self, session: FuzzSession, result: FuzzResult, rerun_command: Callable[[Path], str]
    ) -> None:
        self._session, self._result, self._rerun_command = session, result, rerun_command
        self.stopped: Callable[[], bool] = bool
        self.notes: dict[str, str] = {}
        self.saved: list[list[FuzzMessage]] = []
        """The telegrams of each confirmed failure."""
        self.sequences: list[list[str]] = []
        """The last message names of each failure that is caused by the order of valid ones."""
        self._sequence_owners: list[Failure] = []
        self._started, self._wasted = time.perf_counter(), 0.0
        """`_wasted` is the time spent on faults that turned out to be known."""
        self._owners: dict[tuple[str, str], Failure] = {}
        """For a fault and the mutation before it: the failure that it turned out to be."""
        self._repeats: Counter[tuple[str, str]] = Counter()
        self._refuted: Counter[str] = Counter()
        self._any_number: dict[str, tuple[Failure, SavedCase]] = {}
        """The messages that are accepted whatever their sequence number."""
        self._is_replaying, self._counted = False, dict[str, int]()
        session.is_excused, session.is_known = self._is_excused, self._count_if_known

    def _count_if_known(self, fault: Fault) -> bool:
        failures, case = self._result.failures, self._result.cases
        known = next((each for each in failures if each.fault.key == fault.key), None)
        if known is None or fault.is_outage:
            return False
        if not self._is_replaying and self._counted.get(fault.key, known.case) != case:
            self._counted[fault.key] = case
            known.hits += 1
        return True

    def _is_excused(self, fault: Fault, sent: SentMessage) -> bool:
        session = self._session
        if not session.replies_show_acceptance:
            return False
        if fault.allow in ORDER_RULES:
            held = self._any_number.get(session.peer.codec.decode(sent.payload).message)
            if held:
                held[0].hits += not self._is_replaying
                return True
        if session.is_acceptance:
            return session.is_unprompted
        # Acceptance is only a guess from the names, so the target must show that it checks values.
        is_value = fault.allow in TELEGRAM_RULES and not fault.text.endswith(" text")
        if is_value or fault.allow in ORDER_RULES:
            return session.is_unprompted or not session.refuses_wrong_content
        self.notes[fault.group] = (
            f"The target seems to accept {fault.text}. --accepted would check that."
        )
        return True

    def report(self, case: SavedCase, failure: Failure) -> bool:
        """Count or investigate a fault. True if the target has to be started again."""
        fault, session = case.fault, self._session
        same = [each for each in self._result.failures if each.fault.key == fault.key]
        known = self._known(same, case) if same else None
        if known:
            known.hits += 1
            return fault.is_outage
        if self._refuted[fault.key] and self._refuted[fault.key].bit_count() > 1:
            self._refuted[fault.key] += 1  # Look again less and less often.
            return fault.is_outage
        suspect, kept = session.suspect, session.save_counts()
        self._is_replaying, started = True, time.perf_counter()
        owner = self._investigate(case, failure, same)
        self._is_replaying = False
        session.restore_counts(kept)  # Replays do not count.
        self._wasted += (time.perf_counter() - started) * (owner in same)
        if owner:
            self._owners[fault.key, suspect] = owner
        session.hurried = session.target.restartable and any(
            each.confirmed and each.fault.oracle == "hang" for each in self._result.failures
        )
        return True

    def _known(self, same: list[Failure], case: SavedCase) -> Failure | None:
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

    def _investigate(
        self, case: SavedCase, failure: Failure, same: list[Failure]
    ) -> Failure | None:
        session, fault, duration = self._session, case.fault, self._session.options.duration
        failure.output, was_hurried = session.target.output(), session.hurried
        seconds = (
            min(_SHRINK_SECONDS, duration / SECOND / (4 if fault.allow == "exhaustion" else 12))
            if duration
            else _SHRINK_SECONDS
        )
        end = float("inf")
        inquiry = _Inquiry(
            session, case, lambda: time.perf_counter() < end and not self.stopped(), fault
        )
        session.hurried = session.target.restartable and fault.oracle != "accepted"
        found = self._reproduce(inquiry)
        if found is None:
            return (
                None if was_hurried and fault.is_unresponsive else self._unconfirmed(case, failure)
            )
        end = time.perf_counter() + max(seconds, 2)
        messages = reduced(found, inquiry.fails, inquiry.has_time)
        is_shrunk, finder = (
            inquiry.has_time(),
            CauseFinder(session, messages, inquiry.fails_in_time),
        )
        cause = FailureCause("", "")
        if messages and fault.oracle != "accepted":
            end += max(seconds, 2)
            cause = finder.find()
        if twin := next((each for each in same if each.trigger == cause.trigger), None):
            twin.hits += 1
            return twin
        session.hurried = False
        for messages in (finder.messages, found):
            described = {id(each): each for each in messages[:_MAX_LISTED]}
            described = {key: finder.describe(each) for key, each in described.items()}
            case.messages = [described.get(id(each), each) for each in messages]
            session.log = deque(maxlen=MAX_LOGGED)
            session.transitions.clear()
            if inquiry.fails(case.messages) or (
                fault.oracle == "accepted" and inquiry.fails_mostly(case.messages)
            ):
                break
            cause, is_shrunk = FailureCause("", ""), False
        else:
            if fault.is_unresponsive and not self.stopped():
                session.log = None
                return None if was_hurried else self._unconfirmed(case, failure)
        failure.fault, failure.confirmed = inquiry.fault, True
        failure.cause, failure.trigger = cause
        failure.output = session.target.output()
        return self._judge(inquiry, failure, is_shrunk)

    def _reproduce(self, inquiry: _Inquiry) -> list[FuzzMessage] | None:
        """Replay the last case, then more and more of those before it, until the fault repeats."""
        session, case = self._session, inquiry.case
        if case.fault.key == WRAP_FAULT.key and case.attempts:
            return []  # It has been through its trials.
        if not session.target.restartable:
            session.restart(case.start)
            if session.fault or case.attempts:
                return None
        if case.attempts and inquiry.fails([]):
            return None  # A fresh target refuses them too.
        is_acceptance = case.fault.oracle == "accepted" and session.target.remote
        needs_more = is_acceptance and not self._is_certain(case.fault)
        # Most such suspicions come from late replies, and are not worth a long replay.
        affordable = max(2 * SECOND // max(session.matcher.mean, 1), 60)
        for messages in candidates(case.messages, affordable if needs_more else len(case.messages)):
            tries = 3 if is_acceptance and session.enough_tries > 6 else 1
            if any(inquiry.fails(messages) for _ in range(tries)):
                return messages if not needs_more or inquiry.fails_mostly(messages) else None
        return None

    def _is_certain(self, fault: Fault) -> bool:
        """Whether one sight is proof: an echo of a telegram that is wrong whenever it comes."""
        is_timing = fault.allow in (*ORDER_RULES, "stale")
        return not (
            self._session.target.remote and (is_timing or _is_read_from_replies(self._session))
        )

    def _unconfirmed(self, case: SavedCase, failure: Failure) -> Failure | None:
        session, fault, result = self._session, case.fault, self._result
        target, is_doubt = session.target, False
        if fault.oracle == "accepted" and not self._is_certain(fault):
            if not self.stopped():
                self._refuted[fault.key] += 1
                session.matcher.slow_down()
                return None
            is_doubt = True
        elif case.attempts and fault.group != REFUSES_ALL:
            if not target.restartable:
                self.notes[fault.key] = (
                    f"The target {fault.text}. With --run, that could be examined."
                )
            return None
        elif fault.is_unresponsive and target.remote:
            is_doubt = target.restartable or not session.fault or fault.group == REFUSES_ALL
        elif fault.oracle == "invalid-reply":
            is_doubt = target.is_stream  # It may have been noise on the line.
        earlier = next((each for each in result.doubts if each.fault.key == fault.key), None)
        if earlier and not target.restartable:
            earlier.hits += 1
            return None
        if earlier:  # Twice is no longer chance.
            result.doubts.remove(earlier)
            is_doubt, failure.hits = False, earlier.hits + 1
        case.messages = list(endings(case.messages, 2 if session.matching else 2048))[-1]
        self._save(case, failure)
        (result.doubts if is_doubt else result.failures).append(failure)
        return None if is_doubt else failure

    def _judge(self, inquiry: _Inquiry, failure: Failure, is_shrunk: bool) -> Failure | None:
        """Some things that happen every time are no fault."""
        session, case, fault = self._session, inquiry.case, failure.fault
        if fault.allow == "exhaustion":
            name, total = case.attempts[0][-1].name, sum(not m.is_probe for m in case.messages)
            own = sum(each.name == name for each in case.messages)
            results = Counter({k[2]: n for k, n in session.transitions.items() if k[1] == name})
            own = min(
                own, sum(n for result, n in results.items() if f"({result})" not in fault.text)
            )
            if own < _SLOW_OWN and total - own < _SLOW_OTHERS:
                self.notes[fault.key] = (
                    f"After {counted(total, 'telegram')} the target {fault.text}. That may be a "
                    f"full table or a lock-out. The last was: {case.messages[-1].what}."
                )
                session.log = None
                return None
        culprit, log, session.log = session.culprit, session.log, None
        if fault.allow in ORDER_RULES and session.replies_show_acceptance and culprit:
            name = session.peer.codec.decode(culprit.payload).message
            if self._takes_any_number(case, name):
                self._any_number[name] = failure, case
                return None
        session.log = log
        self._save(case, failure)
        is_doubt = fault.allow == "exhaustion" and not is_shrunk
        (self._result.doubts if is_doubt else self._result.failures).append(failure)
        if failure.cause == SEQUENCE and fault.is_outage:
            names = [each.name for each in case.messages if not each.is_probe]
            self.sequences.append(names[len(names) > 3 :])
            self._sequence_owners.append(failure)
        self.saved += [case.messages] * (not case.attempts)
        return failure

    def _takes_any_number(self, case: SavedCase, name: str) -> bool:
        """A login does, and so may a query outside a session. A faulty check takes only some."""
        session = self._session
        own = (each for each in reversed(case.messages) if each.name == name and each.sealed)
        valid = structs.replace(next(own, None) or session.generator.usual(name), shifts={})
        other = structs.replace(
            valid, shifts={"sequence": -7 if case.fault.allow == "repeated" else -1}
        )
        trial = structs.replace(case, messages=[*case.messages[:-1], valid, other])
        faults = (replay_case(session, trial) for _ in range(4))
        return any(each and each.allow in ORDER_RULES for each in faults)

    def finish(self) -> None:
        """Decide what could be decided only at the end."""
        session, held = self._session, self._any_number
        hits = sum(failure.hits for failure, _ in held.values())
        is_general = len(held) >= min(3, len(session.peer.codec.messages) // 2)
        if session.is_acceptance and is_general and hits > 10 * session.order_refusals + 2:
            failure, case = next(iter(held.values()))
            self._save(case, failure)
            self._result.failures.append(failure)
        elif held:
            names = ", ".join(held)
            self.notes["any number"] = f"Accepted with any sequence number, as a login is: {names}."
        if count := sum(self._refuted.values()):
            self.notes["refuted"] = (
                f"{counted(count, 'wrong telegram')} seemed to be accepted, but not when sent "
                "alone: the replies were probably late ones to other telegrams."
            )

    def _save(self, case: SavedCase, failure: Failure) -> None:
        session, case.fault = self._session, failure.fault
        name = f"seed{self._result.seed}-case{failure.case}-{case.fault.oracle}"
        taken = {Path(each.capture).stem for each in self._result.failures + self._result.doubts}
        name += f"-{len(taken)}" * (name in taken)
        path = session.options.out / "failures" / f"{name}.json"
        save(path, case)
        log, session.log = session.log or session.dry_run(case.messages[-MAX_LOGGED:]), None
        failure.capture = str(path.with_suffix(".pcapng"))
        write_capture(Path(failure.capture), log, session.target.flows)
        shown = case.messages or (case.attempts or [[]])[0]
        failure.telegrams = [each.what for each in shown[-_MAX_LISTED:]]
        failure.length = len(shown)
        failure.command = self._rerun_command(path)

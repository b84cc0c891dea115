"""Decide whether a fault is a failure, a doubt or only a note, and save it."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from msgspec import structs

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.conversation import MAX_LOGGED
from railnet.fuzz.endurance import REFUSES_ALL
from railnet.fuzz.faults import Fault
from railnet.fuzz.inquiry import MAX_LISTED, Inquiry, is_certain, replay_case
from railnet.fuzz.known import KnownFaults
from railnet.fuzz.oracles import ORDER_RULES
from railnet.fuzz.peer import SentMessage
from railnet.fuzz.reduction import endings
from railnet.fuzz.results import Failure, FuzzResult, SavedCase, save, write_capture
from railnet.fuzz.session import FuzzSession
from railnet.text import counted
from railnet.wire.telegram import TELEGRAM_RULES

_SLOW_OTHERS, _SLOW_OWN = 12, 100
"""A lasting refusal is exhaustion if it takes this many other telegrams, or accepted ones."""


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
        self._refuted: Counter[str] = Counter()
        self._any_number: dict[str, tuple[Failure, SavedCase]] = {}
        """The messages that are accepted whatever their sequence number."""
        self.known = KnownFaults(session, result)
        session.is_excused, session.is_known = self._is_excused, self.known.count_if_harmless

    def _is_excused(self, fault: Fault, sent: SentMessage) -> bool:
        session = self._session
        if not session.replies_show_acceptance:
            return False
        if fault.allow in ORDER_RULES:
            held = self._any_number.get(session.peer.codec.decode(sent.payload).message)
            if held:
                held[0].hits += not self.known.is_replaying
                return True
        if session.is_acceptance:
            return session.is_unprompted
        # Acceptance is only a guess from the names, so the target must show that it checks values.
        is_value = fault.allow in TELEGRAM_RULES and not fault.text.endswith(" text")
        if is_value or fault.allow in ORDER_RULES:
            is_in_doubt = self._is_guess(fault) and bool(self._guessed())
            return session.is_unprompted or is_in_doubt
        self.notes[fault.group] = (
            f"The target seems to accept {fault.text}. --accepted would check that."
        )
        return True

    def _is_guess(self, fault: Fault) -> bool:
        """Until the target has refused wrong values, its `ok` may only mean "received"."""
        session = self._session
        is_by_name = session.replies_show_acceptance and not session.is_acceptance
        return fault.oracle == "accepted" and is_by_name and not session.refuses_wrong_content

    def _guessed(self) -> list[Failure]:
        """The doubts that happen every time, but rest on that guess."""
        doubts = self._result.doubts
        return [each for each in doubts if each.confirmed and each.fault.oracle == "accepted"]

    def report(self, case: SavedCase, failure: Failure) -> bool:
        """Count or investigate a fault. True if the target has to be started again."""
        fault, session = case.fault, self._session
        same = [each for each in self._result.failures if each.fault.key == fault.key]
        known = self.known.find(same, case) if same else None
        if known:
            known.hits += 1
            return fault.is_outage
        if self._refuted[fault.key] and self._refuted[fault.key].bit_count() > 1:
            self._refuted[fault.key] += 1  # Look again less and less often.
            return fault.is_outage
        suspect, kept = session.suspect, session.save_counts()
        self.known.is_replaying, started = True, time.perf_counter()
        owner = self._investigate(case, failure, same)
        self.known.is_replaying = False
        session.restore_counts(kept)  # Replays do not count.
        if owner:
            self.known.learn(owner, suspect, (time.perf_counter() - started) * (owner in same))
        session.hurried = session.target.restartable and any(
            each.confirmed and each.fault.oracle == "hang" for each in self._result.failures
        )
        return True

    def _investigate(
        self, case: SavedCase, failure: Failure, same: list[Failure]
    ) -> Failure | None:
        """Returns the failure that the fault turns out to be, if it is one."""
        session, fault = self._session, case.fault
        # After one confirmed hang the fuzzer gives up early, so it may only have been hasty.
        was_hasty = session.hurried and fault.is_unresponsive
        failure.output, inquiry = session.target.output(), Inquiry(session, case, self.stopped)
        if not inquiry.reproduce():
            return None if was_hasty or inquiry.is_void else self._unconfirmed(case, failure)
        inquiry.reduce()
        twins = [each for each in same if each.trigger == inquiry.cause.trigger]
        if self.stopped():  # There was no time to find a cause that would tell them apart.
            twins += (each for each in same if each.output[-2:] == failure.output[-2:])
        if twins:
            twins[0].hits += 1
            return twins[0]
        if not inquiry.confirm() and fault.is_unresponsive and not self.stopped():
            session.log = None
            return None if was_hasty else self._unconfirmed(case, failure)
        failure.fault, failure.confirmed = inquiry.fault, True
        failure.cause, failure.trigger = inquiry.cause
        failure.output = session.target.output()
        return self._judge(case, failure, inquiry.is_shrunk)

    def _unconfirmed(self, case: SavedCase, failure: Failure) -> Failure | None:
        session, fault, result = self._session, case.fault, self._result
        target, is_doubt = session.target, False
        if fault.oracle == "accepted" and not is_certain(session, fault):
            if not session.out_of_time():  # Or else the replays were cut short.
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
        elif fault.group == REFUSES_ALL:
            is_guess = session.replies_show_acceptance and not session.is_acceptance
            is_doubt = target.restartable or is_guess
        elif fault.is_unresponsive and target.remote:
            is_doubt = target.restartable or not session.fault
        elif fault.oracle == "hang":
            is_doubt = True  # A busy machine may have held up this process.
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

    def _judge(self, case: SavedCase, failure: Failure, is_shrunk: bool) -> Failure | None:
        """Some things that happen every time are no fault."""
        session, fault = self._session, failure.fault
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
        is_doubt = (fault.allow == "exhaustion" and not is_shrunk) or self._is_guess(fault)
        (self._result.doubts if is_doubt else self._result.failures).append(failure)
        self.known.add_sequence(failure, case)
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
        # One lost telegram or reply spoils a trial, so on a lossy line only a refusal counts.
        refusals = 0
        for _ in range(5 * session.enough_tries if session.is_lossy else 4):
            fault = replay_case(session, trial)
            if session.out_of_time() or (fault and fault.allow in ORDER_RULES):
                return True
            last = session.matcher.last
            refusals += bool(last and last.message is other and last.accepted is False)
            if refusals == 4:
                break
        return False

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
        self._settle_guesses()
        if count := sum(self._refuted.values()):
            self.notes["refuted"] = (
                f"{counted(count, 'wrong telegram')} seemed to be accepted, but not when sent "
                "alone: the replies were probably late ones to other telegrams."
            )

    def _settle_guesses(self) -> None:
        result = self._result
        for doubt in self._guessed():
            if self._is_guess(doubt.fault):
                self.notes["guess"] = (
                    "A wrong telegram got a reply whose name suggests acceptance. "
                    "If it does mean that, say so with --accepted, and the run fails."
                )
                continue
            result.doubts.remove(doubt)
            if twins := [each for each in result.failures if each.fault.key == doubt.fault.key]:
                twins[0].hits += doubt.hits
            else:
                result.failures.append(doubt)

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
        failure.telegrams = [each.what for each in shown[-MAX_LISTED:]]
        failure.length = len(shown)
        failure.command = self._rerun_command(path)

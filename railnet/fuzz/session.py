"""Send cases to a target, with probes between them."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.cases.message import PROBE
from railnet.fuzz.faults import Fault
from railnet.fuzz.liveness import Visibility
from railnet.fuzz.peer import SentMessage
from railnet.fuzz.results import FuzzResult
from railnet.fuzz.starting import Starter
from railnet.fuzz.targets.base import StartConditions
from railnet.units import MILLISECOND

__all__ = ["MAX_STEPWISE", "SENT", "FuzzSession", "Visibility"]

_PROBE_EVERY = 16
"""Telegrams between two probes, when the fuzzer does not wait for replies."""
MAX_STEPWISE = 12
"""Up to this many telegrams are replayed one by one, with a wait for each reply."""
_MAX_HISTORY = 200_000
SENT = "sent in cases"


class FuzzSession(Starter):
    """Sends cases and replays them, and keeps the history that a failure is looked for in."""

    closing = 0
    """How many messages at the start of the opening only end an earlier session."""
    capture_faults: Sequence[str] = ()
    """The warnings of the capture that the samples came from, and what was not read of it."""
    out_of_time: Callable[[], bool] = staticmethod(bool)
    is_interrupted: Callable[[], bool] = staticmethod(bool)
    suspect = ""
    """The mutation that came before the fault."""
    reason = ""
    """Why the target accepts nothing, once that has been worked out."""
    case_telegrams = 0
    order_refusals = 0
    """How often a telegram was accepted, and the same with an old number was not."""
    is_unprompted = False
    """Replies that mean acceptance also come when nothing was sent."""
    seems_deaf = False
    """It sends the same whether or not anything is sent to it."""
    _sent_at_probe = _signs_at_case = _unanswered = _in_flight = 0
    _probed_at_telegram = -1

    @cached_property
    def _queue(self) -> list[bytes]:
        return []

    @property
    def flooding(self) -> bool:
        target = self.target
        return target.remote and (target.pipelined or not self.options.wait or self.is_silent)

    @property
    def is_one_by_one(self) -> bool:
        """Whether each telegram may get its own answer, which is waited for."""
        return not (self.cyclic or self.is_silent or self.peer.has_connections)

    @property
    def answers_each(self) -> bool:
        """Whether silence means that a telegram was not taken."""
        return self.is_one_by_one and not self.target.pipelined

    @property
    def is_rejected(self) -> bool:
        """The target replies, but its echo has never shown acceptance."""
        return self.peer.run_ahead and not self._acceptances and not self._mirrors

    def check_hearing(self) -> None:
        """A target that sends in cycles seems to answer every probe, even if it hears none."""
        is_asked = self.visibility is Visibility.REPLIES and self.target.remote
        is_monotonous = len({key[2:] for key in self.transitions}) < 2 and not self.matcher.key
        if is_asked and is_monotonous and not (self.target.pipelined or self.fault):
            self.seems_deaf = not self.await_quiet(self.matcher.limit + self._probe_interval)

    # Counts

    def resume(self, result: FuzzResult) -> None:
        self.sent, self.outcomes = result.telegrams, Counter(result.outcomes)
        self.transitions.update(
            {(t.before, t.message, t.result, t.after): t.count for t in result.transitions}
        )
        for layer, counts in result.layers.items():
            self.target.reached.update({(layer, what): count for what, count in counts.items()})
        self.case_telegrams = self.target.reached.pop((result.codec, SENT), 0)

    def save_counts(self) -> tuple[Any, ...]:
        counters = self.outcomes, self.transitions, self.target.reached, self.pauses
        return self.sent, *(each.copy() for each in counters)

    def restore_counts(self, saved: tuple[Any, ...]) -> None:
        self.sent, self.outcomes, self.transitions, self.target.reached, self.pauses = saved
        self._probed_at_telegram = -1

    # Cases

    def opened(self, number: int, messages: list[FuzzMessage]) -> list[FuzzMessage]:
        """Five cases in eight follow the opening, one a part of it, and two none of it."""
        length = len(self.opening)
        if number % 2:
            length = (self.closing + length) // 2 if number % 8 == 7 else length
        elif number % 4 == 2:
            length = self.closing
        return [*self.opening[:length], *messages]

    def begin_learned_case(self) -> None:
        target = self.target
        if target.pipelined and not self.matching and not self.is_silent:
            self.await_quiet(self.matcher.limit)
        self.matching = True
        self.begin_case()
        for message in self.opening:
            self.step(message, is_case=False)
        if target.pipelined and not self.is_silent:
            self.await_quiet(
                self.matcher.mean + MILLISECOND
            )  # One request may draw several replies.

    def _mark_case(self) -> None:
        if len(self.history) > _MAX_HISTORY:
            del self.history[: _MAX_HISTORY // 4]
        self.history.append(PROBE)

    def begin_case(self) -> None:
        self._signs_at_case, self._unanswered, self._in_flight = self.signs_of_life, 0, 0
        self._mark_case()
        if self.visibility is not Visibility.REPLIES or self._probed_at_telegram != self.sent:
            now = self.target.now()
            for message in self.peer.lead_in(self.generator, self.probe_message, now):
                sent = self.send(message, not self.peer.has_connections)
                if self.is_one_by_one:
                    self.await_answer(sent)

    def step(
        self, message: FuzzMessage, is_valid: bool = False, *, is_case: bool = True, window: int = 1
    ) -> SentMessage:
        """Send one telegram of a case, and wait for its answer if it gets one of its own.

        With a `window`, that many may be in flight; a telegram that depends on others goes alone.
        """
        before = self.matcher.last
        is_old = message.again or (message.shifts and message.shifts.get("sequence", 0) < 0)
        if is_old or message.takes or message.mask or message.pause or message.cut is not None:
            window = 1
            # An old number is a fault only after a newer one was seen to be accepted.
            if before and (self._in_flight or (is_old and self.cyclic)):
                self.await_answer(before)
            if message.pause and (self.target.virtual or self.target.remote):
                is_up = self.peer.has_connections and not self.peer.starting
                self.target.wait(message.pause, lambda: is_up and self.peer.starting)
        sent, self.last_case = self.send(message, is_valid, is_case), message
        self.history.append(message)
        self._unanswered += 1
        self._in_flight += 1
        if self._in_flight < window:
            return sent
        self._in_flight = 0
        if self.is_one_by_one:
            self.await_answer(sent)
            self.order_refusals += bool(is_old and before and before.accepted and not sent.accepted)
            if sent.answer.kind or not self.target.remote:
                self._unanswered = 0
            elif self._unanswered > MAX_STEPWISE:
                self._unanswered = 0
                self._await_life(sent)
        elif self.is_silent and self.target.coverage and self.target.coverage.is_wanted:
            self.target.wait(MILLISECOND // 4)  # For its code to run.
        elif self.target.remote and not self._unanswered % MAX_STEPWISE:
            # So that its queue does not overflow.
            self.await_answer(sent, 0 if self.cyclic else MILLISECOND)
        return sent

    def _await_life(self, sent: SentMessage) -> None:
        """After many telegrams with no answer. A probe may end the session, so it comes last."""
        self.await_answer(sent, 4 * self.matcher.limit + 20 * MILLISECOND)
        if not sent.answer.kind:
            self.check_alive()

    def end_case(self) -> None:
        """Wait for the outcome of the case, and check that the target still works."""
        peer, last = self.peer, self.matcher.last
        if self.fault:
            return
        if polls := peer.poll(self.generator, self.target.now()):
            for message in polls:
                self.send(message)
            self.matcher.last = last  # The reply shows what became of the case.
            self.target.wait(self.matcher.limit, lambda: not peer.is_polling or bool(self.fault))
        elif self.cyclic and last:
            self.await_answer(last)
        is_shown = (self.cyclic or polls) and self.signs_of_life > self._signs_at_case
        if not is_shown or peer.starting:
            self.check_alive()
            self._probed_at_telegram = self.sent

    def send_case(self, messages: list[FuzzMessage], *, stepwise: bool = False) -> None:
        """Send a case and wait for its outcome; if `stepwise`, for that of each telegram."""
        self.begin_case()
        window = self.matcher.window if len(messages) > 4 * MAX_STEPWISE else 1
        for message in messages:
            if stepwise and self.cyclic and self.matcher.last:
                self.await_answer(self.matcher.last)
            if self.fault or self.out_of_time():
                return
            if not message.is_probe:
                self.step(
                    message, is_case=not stepwise and message not in self.opening, window=window
                )
            elif self.is_silent:
                self.probe()
            else:
                self.end_case()
                self.begin_case()
        self.end_case()

    def flood(self, messages: list[FuzzMessage]) -> None:
        """Queue a case for `flush`. A target that sleeps is then woken once for many telegrams."""
        self._mark_case()
        self.history += messages
        now, render = self.target.now(), self.peer.render
        if self.sent - self._sent_at_probe >= _PROBE_EVERY and not self.opening:
            self._sent_at_probe = self.sent
            messages = self.peer.probes(self.generator, self.probe_message, now) + messages
        self.sent += len(messages)
        for message in messages:
            self._queue.append(render(message, now).payload)

    def flush(self) -> None:
        for payload in self._queue:
            self.target.send(payload)
        self._queue.clear()

    def replay(self, start: StartConditions, messages: list[FuzzMessage]) -> Fault | None:
        """Send only these telegrams to a restarted target, and return the fault that they cause."""
        target, self.matching = self.target, True
        self.restart(start)
        if self.fault:
            # A target that fails before these telegrams are sent proves nothing about them.
            return self.fault if target.restartable and not messages else None
        self.send_case(messages, stepwise=len(messages) <= MAX_STEPWISE)
        if target.remote and self.is_silent:
            target.wait(50 * MILLISECOND)
        if not self.out_of_time():
            self.check_alive()
        return self.fault

    def replay_in_isolation(
        self, start: StartConditions, messages: list[FuzzMessage]
    ) -> Fault | None:
        """Like `replay`, but a late reply cannot be taken for that to one of the last telegrams.

        Before each the line must be quiet, and every valid telegram must have had its own answer.
        """
        if self.replay(start, messages[:-MAX_STEPWISE]) or self.fault:
            return None
        window = max(3 * self.matcher.limit, 40 * MILLISECOND)
        window = min(window, self.peer.timeout // 3 or window)
        owed: deque[SentMessage] = deque()
        for message in messages[-MAX_STEPWISE:]:
            if not self.await_quiet(window, of_successes=True):
                self.is_unprompted = True
                return None
            sent = self.probe() if message.is_probe else self.step(message, is_case=False)
            if sent:
                self.target.wait(window, lambda: bool(sent.accepted or self.fault))  # noqa: B023
            if self.fault:
                break
            if sent and not sent.answer.kind and not self._model.must_reject(sent):
                owed.append(sent)
        return None if owed and not self.matcher.key else self.fault

"""Probe a target, and tell one that has stopped from one that is slow, lossy or out of step."""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from itertools import count
from math import ceil, log

from railnet.fuzz.cases import FuzzMessage, Generator
from railnet.fuzz.conversation import Conversation
from railnet.fuzz.faults import Fault
from railnet.fuzz.options import FuzzOptions
from railnet.fuzz.peer import FuzzPeer, SentMessage
from railnet.fuzz.targets.base import FuzzTarget, default_patience
from railnet.units import MILLISECOND, format_duration

_CHANCE = 1e-6
"""So many probes must go unanswered that loss alone would do that this seldom."""
_MAX_OTHERS = 40


class Visibility(Enum):
    """How much the fuzzer can observe of a target."""

    NOTHING = auto()
    REPLIES = auto()
    ACCEPTANCE = auto()
    """An echo or a `Reaction` shows which telegrams were accepted."""


class Prober(Conversation):
    """Waits for replies, and sends probes (valid telegrams) to check that the target works."""

    generator: Generator
    opening: Sequence[FuzzMessage] = ()
    visibility: Visibility | None = None
    last_case: FuzzMessage | None = None
    """The last telegram of a case that was sent."""
    last_asked: SentMessage | None = None
    cyclic = False
    """The target replies once a cycle, and shows only the last telegram that it accepted."""
    hurried = False
    """Give up on the target early. A hang that is found so must be confirmed without haste."""

    def __init__(self, target: FuzzTarget, peer: FuzzPeer, options: FuzzOptions) -> None:
        super().__init__(target, peer, options)
        self.probe_message = options.probe
        self.history: list[FuzzMessage] = []
        """The cases since the last start, each after a `PROBE`."""
        self.pauses: Counter[str] = Counter()
        """The telegrams after which valid ones were refused for a while, and the longest time."""
        self._probes = self._lost_probes = self._refused_probes = 0
        self._awaited: SentMessage | None = None
        self._is_probe_welcome = False
        self.opening_answers: dict[bool, str] = {}
        """The answers to the last telegram of the opening, by whether they were welcome."""

    @property
    def patience(self) -> int:
        timeout, limit = self.peer.timeout, self.matcher.limit
        usual = self.options.patience or max(default_patience(timeout), 8 * limit * self.is_timed)
        if self.hurried and self.target.remote:
            return min(usual, max(10 * limit, 3 * timeout, 100 * MILLISECOND))
        return usual

    @property
    def is_timed(self) -> bool:
        """Whether replies take time to come."""
        return self.target.remote and not self.is_silent

    @property
    def is_silent(self) -> bool:
        return self.visibility is Visibility.NOTHING

    @property
    def signs_of_life(self) -> int:
        return self._replies if self.visibility is Visibility.REPLIES else self._acceptances

    @property
    def is_lossy(self) -> bool:
        return self._lost_probes > 0

    @property
    def enough_tries(self) -> int:
        loss = (self._lost_probes + 1) / (self._probes + 10)
        return min(max(ceil(log(_CHANCE) / log(loss)), 6), 100) if self.target.remote else 1

    @property
    def _probe_interval(self) -> int:
        return min(self.peer.cycle, 100 * MILLISECOND)

    @property
    def _reply_limit(self) -> int:
        if self.cyclic:
            return 3 * self.peer.cycle // 2
        # A link that has a time-out must not fall silent while we wait.
        is_kept_up = self.peer.run_ahead and self.peer.timeout
        return min(self.matcher.limit, self.peer.timeout // 2) if is_kept_up else self.matcher.limit

    # Waiting

    def _is_answered(self) -> bool:
        return bool(self.fault or (self._awaited and self._awaited.answer.kind))

    def await_answer(self, sent: SentMessage, limit: int = 0) -> None:
        if not (self.is_direct or sent.answer.kind) and (self.target.remote or self.cyclic):
            self._awaited = sent
            self.target.wait(limit or self._reply_limit, self._is_answered)

    def ask(self, message: FuzzMessage) -> SentMessage:
        """Send a valid telegram, and wait longer than usual to learn what became of it."""
        self.history.append(message)
        sent = self.last_asked = self.send(message, not message.takes)
        if self.visibility is Visibility.ACCEPTANCE and not self.is_direct:
            self.target.wait(2 * self._reply_limit, lambda: bool(sent.accepted or self.fault))
        elif not self.is_silent:
            self.await_answer(sent, 2 * self._reply_limit + 10 * MILLISECOND)
        return sent

    def is_welcome(self, sent: SentMessage) -> bool:
        """Whether it was seen to be accepted, or at least answered without a refusal."""
        if self.visibility is Visibility.ACCEPTANCE:
            return bool(sent.accepted)
        return bool(sent.answer.kind) and sent.accepted is not False

    def await_quiet(self, duration: int, *, of_successes: bool = False) -> bool:
        """Wait until no reply has come for this long. False if they keep coming."""
        for _ in range(4):
            before = self._successes if of_successes else self._replies
            self.target.wait(duration)
            if before == (self._successes if of_successes else self._replies):
                return True
        return False

    # Probing

    def probe(self) -> SentMessage | None:
        self.peer.reply_limit, sent = self.matcher.limit, None
        for message in self.peer.probes(self.generator, self.probe_message, self.target.now()):
            sent = self.send(message, not self.peer.has_connections)
        return sent

    def send_opening(self) -> None:
        for message in self.opening:
            if message.pause:
                self.target.wait(message.pause)
            self.await_answer(sent := self.send(message))
            if message is self.opening[-1] and sent.answer.kind:
                self.opening_answers[self.is_welcome(sent)] = sent.answer.kind

    def _probe_for(self, duration: int, tries: int = 1) -> bool:
        """Send probes until the target accepts one (True), or time and tries are used up."""
        target, signs, start = self.target, self.signs_of_life, self.target.now()
        any_sign_counts = self.visibility is Visibility.REPLIES or not self.matching
        is_prompt = target.remote and self.visibility and not self.cyclic
        interval = self._reply_limit if is_prompt else self._probe_interval
        longest = max(interval, min(self._probe_interval, duration // 8))
        end, progress, first = start + duration, signs, None

        def answered() -> bool:
            is_new = any_sign_counts or self._last_accepted_sent_at >= start
            return is_new and self.signs_of_life > signs

        for number in count(1):
            if self.fault:
                break
            if tries > 1:
                self._help_along(number)
            sent = self.probe()
            first = first or sent
            replies, starting = self._replies, self.peer.starting or self.peer.has_connections
            target.wait(
                interval,
                lambda: answered() or bool(self.fault) or (starting and self._replies > replies),  # noqa: B023
            )
            if answered():
                self._note_recovery(first, number, target.now() - start)
                return True
            if self.signs_of_life > progress:  # It is working through a backlog.
                progress, end = self.signs_of_life, target.now() + duration
            if number >= tries and target.now() >= end:
                break
            if self._replies == replies:
                interval = min(2 * interval, longest)
        return False

    def _help_along(self, number: int) -> None:
        """A healthy target may ignore the probe until it is in step, or in a session, again."""
        by_replies = self.visibility is Visibility.REPLIES and not self.peer.has_connections
        if number == 3 and by_replies and self._anchor is not None and self.matching:
            self.peer.follow(self._anchor, back=True)
        if number % 8 == 4:
            self.target.reconnect(hard=number > 16)
            self.send_opening()
        elif number % 8 == 6 and by_replies and not self.target.pipelined:
            for message in self.other_messages():
                self.send(message)

    def other_messages(self) -> list[FuzzMessage]:
        firsts = {each.message: each.plain for each in reversed(self.generator.templates())}
        return list(firsts.values())[::-1][:_MAX_OTHERS]

    def _note_recovery(self, first: SentMessage | None, tries: int, elapsed: int) -> None:
        if self.peer.has_connections or self.cyclic or not self.matching:
            return
        # A target that was only slow has answered the first probe too.
        is_exact = self.matcher.key or self.is_direct
        was_refused = is_exact and first and not self.is_welcome(first)
        if was_refused and tries > max(self.enough_tries, 3) and self.last_case:
            self.pauses[self.last_case.what] = max(self.pauses[self.last_case.what], elapsed)
        else:
            self._probes += tries
            self._lost_probes += tries - 1

    def check_alive(self) -> None:
        replies = self._replies
        if not (self.is_silent or self.fault or self._is_alive() or self.resync()):
            self.target.check()
            rest = f"valid telegrams (tried for {format_duration(self.patience)})"
            is_talking = self.visibility is Visibility.ACCEPTANCE and self._replies > replies + 2
            if self.is_direct or is_talking:
                self._fail(Fault("liveness", "", f"no longer accepts {rest}"))
            self._fail(Fault("hang", "", f"no longer answers {rest}"))
        self.target.check()

    def _is_alive(self) -> bool:
        if self.visibility is Visibility.REPLIES and self.matching and (sent := self.probe()):
            self.await_answer(sent)
            self._probes += 1
            if sent.answer.kind:
                self._follow_refusal(sent)
                return True
            self._lost_probes += 1
        return self._probe_for(self.patience, self.enough_tries)

    def _follow_refusal(self, probe: SentMessage) -> None:
        """A probe that was welcome before may be refused for its number, or for the state."""
        if probe.accepted is not False:
            self._is_probe_welcome, self._refused_probes = True, 0
        elif self._is_probe_welcome:
            self._refused_probes += 1
            if self._refused_probes.bit_count() == 1:  # Less and less often.
                self.find_sequence()

    def find_sequence(self) -> bool:
        """Try the numbers that the target may expect after a gap, or after a leap and a loss."""
        peer, field = self.peer, self.peer.header.get("sequence")
        if field is None or peer.has_connections:
            return False
        kept, third, last = peer.sequence, field.span // 3, self._model.last_sequence
        numbers: Iterable[int] = (kept + third + 1, kept + 2 * third + 1)
        if last is not None and (behind := (kept - last) % field.span) > 1:
            numbers = (*range(kept - behind + 1, min(kept - behind + 5, kept)), *numbers)
        for peer.sequence in numbers:
            if self.is_welcome(self.ask(self.generator.usual(self.probe_message))):
                return True
        peer.sequence = kept
        return False

    def resync(self) -> bool:
        """A case may put a healthy target out of step. Let its link time out, and probe again."""
        if self.fault:
            return False
        if self._model.last_sequence is not None:
            self.peer.follow(self._model.last_sequence, back=True)
        if self.hurried and self.target.remote and not self.peer.timeout:
            return False
        self.target.wait(2 * self.peer.timeout + self._probe_interval)
        if self._probe_for(max(2 * self.peer.timeout, self.patience // 8), self.enough_tries):
            return True
        return self.matching and not self.fault and not self.peer.timeout and self.find_sequence()

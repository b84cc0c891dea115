"""Start a target, keep its link alive between cases, and notice when it stops working."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from itertools import takewhile

from msgspec import structs

from railnet.errors import RailnetError
from railnet.fuzz.cases import FuzzMessage, Generator
from railnet.fuzz.conversation import Conversation
from railnet.fuzz.faults import Fault
from railnet.fuzz.oracles import ORACLES, ReceiverModel
from railnet.fuzz.peer import BEFORE_WRAP, fuzz_peer
from railnet.fuzz.targets.base import PORT_CLOSED, StartConditions, default_patience
from railnet.units import MILLISECOND, SECOND, format_duration
from railnet.wire import Telegram

_START_UP = 20 * SECOND
"""How long a program may take to start listening."""
_PROBE_EVERY = 16
"""Telegrams between two probes, when the fuzzer does not wait for replies."""
_MAX_STEPWISE = 12
"""Up to this many telegrams are replayed one by one, with a wait for each reply."""


class Visibility(Enum):
    """How much the fuzzer can observe of a target."""

    NOTHING = auto()
    REPLIES = auto()
    ACCEPTANCE = auto()


class FuzzSession(Conversation):
    """Sends cases, with probes (valid telegrams) between them to check that the target works."""

    generator: Generator
    samples: Sequence[Telegram] = ()
    """From the user's capture."""
    start: StartConditions | None = None
    visibility: Visibility | None = None
    cyclic = False
    """The target replies once a cycle, and shows only the last telegram that it accepted."""
    _sent_at_probe = _replies_at_recheck = 0

    @property
    def patience(self) -> int:
        return self.options.patience or default_patience(self.peer.timeout)

    @property
    def _probe_interval(self) -> int:
        return min(self.peer.cycle, 100 * MILLISECOND)

    @property
    def is_silent(self) -> bool:
        return self.visibility is Visibility.NOTHING

    @property
    def flooding(self) -> bool:
        return self.target.remote and (not self.options.wait or self.is_silent)

    # Liveness

    @property
    def signs_of_life(self) -> int:
        return self._replies if self.visibility is Visibility.REPLIES else self._acceptances

    def probe(self) -> None:
        for message in self.peer.probes(self.generator, self.options.probe, self.target.now()):
            self.send(message)

    def _probe_for(self, duration: int) -> bool:
        """Send probes until the target accepts one (True) or the time is over (False)."""
        target, signs, start = self.target, self.signs_of_life, self.target.now()
        any_sign_counts = self.visibility is Visibility.REPLIES or not self.matching

        def answered() -> bool:
            is_new = any_sign_counts or self._last_accepted_sent_at >= start
            return is_new and self.signs_of_life > signs

        while not self.fault:
            self.probe()
            replies, starting = self._replies, self.peer.starting
            target.wait(
                self._probe_interval,
                lambda: answered() or bool(self.fault) or (starting and self._replies > replies),  # noqa: B023
            )
            if answered() or target.now() - start >= duration:
                return answered()
        return False

    def check_alive(self) -> None:
        replies = self._replies
        if not (self.is_silent or self.fault or self._probe_for(self.patience) or self._resync()):
            self.target.check()
            rest = f"valid telegrams (tried for {format_duration(self.patience)})"
            if self._direct or self._replies > replies + 2:
                self._fail(Fault("liveness", "", f"no longer accepts {rest}"))
            self._fail(Fault("hang", "", f"no longer answers {rest}"))
        self.target.check()

    def _resync(self) -> bool:
        """A case may put a healthy target out of step. Let its link time out, and probe again."""
        if self.fault:
            return False
        if self._model.last_sequence is not None:
            self.peer.follow(self._model.last_sequence, back=True)
        self.target.wait(2 * self.peer.timeout + self._probe_interval)
        return self._probe_for(max(2 * self.peer.timeout, self.patience // 4))

    # Starting

    def restart(self, start: StartConditions) -> None:
        """Restart the target if possible, and bring the link up. A failure is left in `fault`."""
        target, first, self.fault = self.target, self.visibility is None, None
        if first or target.restartable:
            self._start_target(start)
        target.was_refused()  # Forget the refusals of earlier telegrams.
        self.start, acceptances = start, self._acceptances
        self._connect()
        if first and self.fault and target.remote and self.is_silent:
            raise RailnetError(f"cannot start on {target.name}: {self.fault.text}")
        if start.wrap and (first or target.restartable) and not self.is_silent:
            self._cross_wrap(acceptances)

    def _start_target(self, start: StartConditions) -> None:
        target, options = self.target, self.options
        target.start(start)
        peer = self.peer = fuzz_peer(target.codec) if target.codec else self.peer
        kinds = () if target.remote else ORACLES.all().values()  # A socket shows no output.
        wanted = (k for k in kinds if k.suits(peer.codec) and k.name not in options.allow)
        self._model = ReceiverModel(peer, options.allow, [k(target.settings) for k in wanted])
        self.fault = self._echo = None
        self._pending.clear()
        if self.start is None or structs.replace(self.start, wrap=start.wrap) != start:
            given = self.samples or target.samples
            self.generator = Generator(peer.codec, peer.header, options.seed, given, options.fields)
        last = target.samples[-1] if target.samples else None
        peer.begin(target.now(), wrap=start.wrap, after=last)
        given_fields = {**(self.samples[0].fields if self.samples else {}), **options.fields}
        # In a scenario we replace one sender, so its addresses go before those of the user.
        self.addresses = peer.header.read(last.fields if last else given_fields)
        peer.address(self.addresses)

    def _connect(self) -> None:
        """Bring the link up. The first time, also learn the visibility and the reply timing."""
        first, matching = self.visibility is None, self.matching
        self._learning_addresses, self.matching = first and self.target.remote, True
        acceptances, replies = self._acceptances, self._replies
        self._probe_until_accepted()
        if first:
            seen = Visibility.REPLIES if self._replies > replies else Visibility.NOTHING
            self.visibility = Visibility.ACCEPTANCE if self._acceptances > acceptances else seen
        self._learning_addresses = False
        self.check_alive()
        if first and not (self.is_silent or self._direct):
            self.cyclic = self._is_cyclic()
        self.matching = matching

    def recheck_silent(self) -> None:
        """Connect again if a silent target has begun to reply; it may have been slow to start."""
        if self.is_silent and self._replies > self._replies_at_recheck:
            self.visibility = None
            self._connect()
            self._replies_at_recheck = self._replies

    def _probe_until_accepted(self) -> None:
        """Send probes until the target accepts one, or the limit for its kind is reached."""
        target, peer, start = self.target, self.peer, self.target.now()
        acceptances, replies, sequence = self._acceptances, self._replies, peer.sequence
        # Probes are counted, not timed, so that a silent target always gets the same bytes.
        unanswered, silent_until = 0, start
        while not self.fault and self._acceptances == acceptances:
            if self._replies > replies or self._direct:
                shows_acceptance = self._direct or peer.run_ahead or self.is_acceptance
                is_late = target.now() - silent_until > self.patience
                if is_late or self.visibility is Visibility.REPLIES or not shows_acceptance:
                    return
            elif unanswered * self._probe_interval > self._first_reply_limit():
                return
            else:  # The sequence number must not wrap before the link is up.
                peer.sequence = min(peer.sequence, sequence + 1)
                silent_until = target.now()
            self._probe_for(0)
            unanswered += 1
            if target.was_refused():
                unanswered = 0
                if target.now() - start > (_START_UP if target.restartable else self.patience):
                    self._fail(PORT_CLOSED)

    def _first_reply_limit(self) -> int:
        target = self.target
        if not target.remote:
            return 2 * self._probe_interval
        has_replied = self.visibility not in (None, Visibility.NOTHING)
        # A broker does not say whether the program has subscribed yet.
        if target.restartable and (has_replied or target.flows[0].topic):
            return _START_UP // 4
        if self.visibility is None:
            return max(SECOND // 2, 4 * self.peer.cycle)
        return self.patience if has_replied else self._probe_interval

    def _is_cyclic(self) -> bool:
        """Just after one reply, a cyclic target needs most of a cycle for the next."""
        for _ in range(3):
            start = self.target.now()
            self._probe_for(self.patience)
            if self.target.now() - start < self.peer.cycle // 3:
                return False
        return True

    def _cross_wrap(self, acceptances: int) -> None:
        """Probe until the counters have wrapped. A target that stops now fails on the wrap."""
        for _ in range(2 * BEFORE_WRAP):
            was_wrapped = self.peer.wrapped
            self.check_alive()
            if was_wrapped or self.fault:
                break
        if self.fault and self.fault.is_unresponsive and self._acceptances > acceptances:
            text = "accepts no telegram after the sequence number or time stamp has wrapped"
            self.fault = Fault("liveness", "counter wrap", text)

    # Cases

    def send_case(self, messages: Iterable[FuzzMessage], *, stepwise: bool = False) -> None:
        """Send a case and wait for its outcome; if `stepwise`, for that of each telegram."""
        signs = self.signs_of_life
        self.probe()
        stepwise |= bool(self.is_acceptance)
        for message in messages:
            # An old number is a fault only after a newer one was seen to be accepted.
            is_old = self.cyclic and (message.again or message.shifts.get("sequence", 0) < 0)
            if stepwise or is_old:
                self._await_reply()
            if self.fault:
                return
            self._pause_before(message)
            self.send(message)
        if stepwise or self.cyclic:
            self._await_reply()
        if not self.cyclic or self.signs_of_life == signs or self.peer.starting:
            self.check_alive()

    def replay(self, start: StartConditions, messages: list[FuzzMessage]) -> Fault | None:
        """Send only these telegrams to a restarted target, and return the fault that they cause."""
        target, self.matching = self.target, True
        self.restart(start)
        if self.fault:
            # A target that fails before these telegrams are sent proves nothing about them.
            return self.fault if target.restartable and not messages else None
        if len(messages) <= _MAX_STEPWISE:
            self.send_case(messages, stepwise=True)
        else:
            for count, message in enumerate(takewhile(lambda _: not self.fault, messages), 1):
                if not self.flooding:
                    self._pause_before(message)
                self.send(message)
                if target.remote and not count % _MAX_STEPWISE:
                    target.wait(MILLISECOND)  # So that its queue does not overflow.
        if target.remote and self.is_silent:
            target.wait(50 * MILLISECOND)
        self.check_alive()
        return self.fault

    def _pause_before(self, message: FuzzMessage) -> None:
        if message.pause and (self.target.virtual or self.target.remote):
            self.target.wait(message.pause)

    def _await_reply(self) -> None:
        if not self._direct and (self.target.remote or self.cyclic):
            replies = self._replies
            limit = 3 * self.peer.cycle // 2 if self.cyclic else 10 * MILLISECOND
            self.target.wait(limit, lambda: self._replies > replies or bool(self.fault))

    def flood(self, messages: Iterable[FuzzMessage]) -> None:
        """Send a case without waiting for anything."""
        if self.sent - self._sent_at_probe >= _PROBE_EVERY:
            self._sent_at_probe = self.sent
            self.probe()
        for message in messages:
            self.send(message)

    def active_oracles(self) -> tuple[list[str], list[str]]:
        """The oracles that can find a fault in this target, and notes on why others cannot."""
        target, responds = self.target, not self.is_silent
        shows_acceptance = self.visibility is Visibility.ACCEPTANCE
        active = {
            "crash": responds or target.restartable or not target.flows[0].topic,
            "hang": responds or not (target.remote or self._direct),
            "liveness": shows_acceptance,
            "invalid-reply": self._valid_replies > 0,
            "accepted": shows_acceptance and not self.flooding,
            "invariant": not target.remote,
        }
        notes = list(self.peer.header.notes)
        if not active["hang"]:
            notes.append(
                "No liveness check: the target was not seen to accept or answer a valid telegram. "
                "If it should, check the addresses (--field), the key (--set) and --probe."
            )
        elif not shows_acceptance:
            notes.append(target.acceptance_hint)
        elif self.flooding:
            notes.append("With --no-wait, wrongly accepted telegrams are not detected.")
        return [oracle for oracle, is_active in active.items() if is_active], notes

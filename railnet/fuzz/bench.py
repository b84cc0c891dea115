"""Brings a target up, keeps its link alive between cases, and notices when it is gone."""

from collections.abc import Callable, Iterable
from enum import Enum

from railnet.fuzz.cases import FuzzMessage, Generator
from railnet.fuzz.conversation import Conversation, Manner
from railnet.fuzz.faults import Fault
from railnet.fuzz.judge import Judge
from railnet.fuzz.peer import BEFORE_WRAP, Peer
from railnet.fuzz.targets.base import FuzzTarget, Life
from railnet.units import MILLISECOND, SECOND, format_duration

_START_UP = 20 * SECOND
"""How long a program may take to start listening."""
_PROBE_EVERY = 16
"""Telegrams between two that keep the link alive, when nothing is waited for."""


class Sight(Enum):
    """How much of the target can be seen."""

    NOTHING = 0
    REPLIES = 1
    ACCEPTANCE = 2


class Bench(Conversation):
    generator: Generator

    def __init__(self, target: FuzzTarget, peer: Peer, manner: Manner) -> None:
        super().__init__(target, peer, manner)
        self.sight: Sight | None = None
        self.cyclic = False
        """Its replies come in its own time, each telling only of the last telegram it took."""
        self._probed = self._overlooked = 0
        self._pace = min(peer.header.cycle, 100 * MILLISECOND)

    # Liveness

    @property
    def signs(self) -> int:
        """Goes up whenever the target shows that it works."""
        return self._replies if self.sight == Sight.REPLIES else self._signs

    def probe(self) -> None:
        for shot in self.peer.probes(self.generator, self.manner.probe, self.target.now()):
            self.send(shot)

    def _answers(self, patience: int) -> bool:
        """Whether it takes a valid telegram, sent from now on, within this time."""
        target, signs, start = self.target, self.signs, self.target.now()

        def answered() -> bool:
            is_new = self._sign_from >= start or self.sight == Sight.REPLIES or not self.judging
            return self.signs > signs and is_new

        while not self.fault:
            self.probe()
            replies, starting = self._replies, self.peer.starting
            target.wait(
                self._pace,
                lambda: answered() or bool(self.fault) or (starting and self._replies > replies),  # noqa: B023
            )
            if answered() or target.now() - start >= patience:
                return answered()
        return False

    def ensure_alive(self) -> None:
        if self.sight != Sight.NOTHING and not self.fault:
            replies = self._replies
            if not (self._answers(self.manner.patience) or self._answers_afresh()):
                self.target.check()
                self._fail(self._unresponsive(talks=self._direct or self._replies > replies + 2))
        self.target.check()

    def _answers_afresh(self) -> bool:
        """A case may rightly have put us out of step: be silent, and begin as after a restart."""
        if self.fault:
            return False
        timeout = self.peer.header.timeout
        if self._judge.last_sequence is not None:
            self.peer.follow(self._judge.last_sequence, back=True)
        self.target.wait(2 * timeout + self._pace)
        return self._answers(max(2 * timeout, self.manner.patience // 4))

    def _unresponsive(self, *, talks: bool) -> Fault:
        waited = format_duration(self.manner.patience)
        if talks:
            return Fault("liveness", "", f"accepts no valid telegram any more (tried for {waited})")
        return Fault("hang", "", f"answers no valid telegram any more (tried for {waited})")

    # Lives

    def begin(self, life: Life, make_generator: Callable[[], Generator]) -> None:
        """Start the target afresh if that can be done, and bring the link up."""
        target, first = self.target, self.sight is None
        self.fault = None
        if not (first or target.restartable):
            target.is_absent()
            self._meet()
            return
        target.start(life)
        if target.codec:
            self.peer = type(self.peer)(target.codec)
        self.fault, self._echo, self._judge = None, None, Judge(self.peer, self.manner.allowed)
        self._pending.clear()
        self.generator = make_generator()
        last = target.samples[-1] if target.samples else None
        self.peer.begin(target.now(), wrap=life.wrap, after=last)
        self.peer.address(self.manner.addresses)
        if last:  # In a scenario we take one sender's place, whoever sent the samples.
            self.peer.address(self.peer.header.read(last.fields))
        signs = self._signs
        self._meet()
        if life.wrap and self.sight != Sight.NOTHING:
            self._cross_wrap(signs)

    def _meet(self) -> None:
        """Bring the link up, and find out once how much of the target can be seen."""
        first, judging = self.sight is None, self.judging
        self._learning, self.judging = first and self.target.remote, True
        signs, replies = self._signs, self._replies
        self._knock()
        if first:
            seen = Sight.REPLIES if self._replies > replies else Sight.NOTHING
            self.sight = Sight.ACCEPTANCE if self._signs > signs else seen
        self._learning = False
        self.ensure_alive()
        if first and self.sight != Sight.NOTHING and not self._direct:
            self.cyclic = self._is_cyclic()
        self.judging = judging

    def look_again(self) -> None:
        """A target that was taken for silent may only have been slow to start."""
        if self.sight == Sight.NOTHING and self._replies > self._overlooked:
            self.sight = None
            self._meet()
            self._overlooked = self._replies

    def _knock(self) -> None:
        """Probe until it accepts, or has shown all that it will."""
        target, peer, start = self.target, self.peer, self.target.now()
        signs, replies, sequence = self._signs, self._replies, peer.sequence
        # Counted in probes rather than in time, so that a silent target always gets the same.
        unanswered, listening_since = 0, start
        while not self.fault and self._signs == signs:
            if self._replies > replies or self._direct:
                can_tell = self._direct or peer.run_ahead or self.manner.is_acceptance
                is_late = target.now() - listening_since > self.manner.patience
                if is_late or self.sight == Sight.REPLIES or not can_tell:
                    return
            elif unanswered * self._pace > self._longest_silence():
                return
            else:  # However long it takes, the wrap is left for when the link is up.
                peer.sequence = min(peer.sequence, sequence + 1)
                listening_since = target.now()
            self._answers(0)
            unanswered += 1
            if target.is_absent():
                unanswered, most = 0, _START_UP if target.restartable else self.manner.patience
                if target.now() - start > most:
                    self._fail(Fault("crash", "", "its port is closed"))

    def _longest_silence(self) -> int:
        target = self.target
        if not target.remote:
            return 2 * self._pace
        is_expected = self.sight not in (None, Sight.NOTHING)
        # A broker does not say whether anybody has subscribed yet.
        if target.restartable and (is_expected or target.flows[0].topic):
            return _START_UP // 4
        if self.sight is None:
            return max(SECOND // 2, 4 * self.peer.header.cycle)
        return self.manner.patience if is_expected else self._pace

    def _is_cyclic(self) -> bool:
        """Just after a reply, only a target that answers at once has another ready."""
        for _ in range(3):
            start = self.target.now()
            self._answers(self.manner.patience)
            if self.target.now() - start < self.peer.header.cycle // 3:
                return False
        return True

    def _cross_wrap(self, signs: int) -> None:
        for _ in range(2 * BEFORE_WRAP):
            was_wrapped = self.peer.wrapped
            self.ensure_alive()
            if was_wrapped or self.fault:
                break
        if self.fault and self.fault.oracle in ("hang", "liveness") and self._signs > signs:
            text = "takes no telegram once the sequence number or time stamp has wrapped"
            self.fault = Fault("liveness", "counter wrap", text)

    # Cases

    def play(self, shots: Iterable[FuzzMessage], *, stepwise: bool = False) -> None:
        """Send a case and see what comes of it; `stepwise`, of each of its telegrams."""
        signs = self.signs
        self.probe()
        stepwise |= bool(self.manner.is_acceptance)
        for shot in shots:
            # An old number is a fault only after a newer one was seen to be accepted.
            if stepwise or (self.cyclic and (shot.again or shot.shifts.get("sequence", 0) < 0)):
                self._await_reply()
            if self.fault:
                return
            if shot.pause and (self.target.virtual or self.target.remote):
                self.target.wait(shot.pause)
            self.send(shot)
        if stepwise or self.cyclic:
            self._await_reply()
        if not self.cyclic or self.signs == signs or self.peer.starting:
            self.ensure_alive()

    def _await_reply(self) -> None:
        if not self._direct and (self.target.remote or self.cyclic):
            replies = self._replies
            longest = 3 * self.peer.header.cycle // 2 if self.cyclic else 10 * MILLISECOND
            self.target.wait(longest, lambda: self._replies > replies or bool(self.fault))

    def flood(self, shots: Iterable[FuzzMessage]) -> None:
        """Send a case and wait for nothing."""
        if self.sent - self._probed >= _PROBE_EVERY:
            self._probed = self.sent
            self.probe()
        for shot in shots:
            self.send(shot)

    def abilities(self, *, floods: bool) -> tuple[list[str], list[str]]:
        """The oracles that can fire on this target, and notes on those that cannot."""
        target, sees = self.target, self.sight != Sight.NOTHING
        judges = self.sight == Sight.ACCEPTANCE and not floods
        able = {
            "crash": sees or target.restartable or not target.flows[0].topic,
            "hang": sees or not target.remote,
            "liveness": self.sight == Sight.ACCEPTANCE,
            "invalid-reply": self._sound_replies > 0,
            "accepted": judges,
            "invariant": not target.remote,
        }
        notes = []
        if not sees and (target.remote or self._direct):
            able["hang"] = False
            notes.append(
                "No liveness check: the target took up no valid telegram that we could see. If it "
                "should, check the addresses (--field), the key (--set) and --probe."
            )
        elif self.sight != Sight.ACCEPTANCE:
            notes.append(target.why_unseen)
        elif floods:
            notes.append("With --no-wait, a wrongly accepted telegram goes unseen.")
        return [oracle for oracle, can in able.items() if can], notes

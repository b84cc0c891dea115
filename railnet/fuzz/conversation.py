"""Sends shots, and works out from reactions and replies what the target made of each."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.faults import Fault
from railnet.fuzz.judge import Judge
from railnet.fuzz.peer import Peer, Sent
from railnet.fuzz.targets.base import FuzzTarget, Reaction
from railnet.wire import Telegram

_MAX_LOGGED = 50_000


class Entry(NamedTuple):
    time: int
    is_reply: bool
    payload: bytes
    note: str


@dataclass
class Manner:
    patience: int
    probe: str | None = None
    addresses: Mapping[str, int] = field(default_factory=dict)
    """Those that are not given are learnt from the target."""
    allowed: Collection[str] = ()
    is_acceptance: Callable[[bytes], bool] | None = None
    """Tells a reply that means the last telegram was accepted."""


class Conversation:
    def __init__(self, target: FuzzTarget, peer: Peer, manner: Manner) -> None:
        self.target, self.peer, self.manner = target, peer, manner
        target.on_reply, target.on_fault = self._reply, self._fail
        self.fault: Fault | None = None
        """The first since it was last cleared."""
        self.judging = True
        """False while telegrams go out too fast to be matched with replies."""
        self.sent = 0
        self.counts: Counter[str] = Counter()
        self.log: deque[Entry] | None = None
        self._pending: deque[Sent] = deque(maxlen=256)
        """Sent since the last one that is known to have been accepted."""
        self._judge = Judge(peer, manner.allowed)
        self._replies = self._sound_replies = 0
        self._signs = self._sign_from = 0
        """How often it was seen to accept a telegram, and when the last such was sent."""
        self._direct = False
        """The target says outright what it accepts."""
        self._echo: int | None = None
        self._learning = False

    def _fail(self, fault: Fault | None) -> None:
        self.fault = self.fault or fault

    def record(self) -> None:
        self.log = deque(maxlen=_MAX_LOGGED)

    def send(self, shot: FuzzMessage) -> None:
        now = self.target.now()
        sent = self.peer.render(shot, now)
        self.sent += 1
        if self.log is not None:
            self.log.append(Entry(now, False, sent.payload, shot.what))
        if self.judging:
            self._pending.append(sent)
        if reaction := self.target.send(sent.payload):
            self._react(sent, reaction)

    def _react(self, sent: Sent, reaction: Reaction) -> None:
        if reaction.accepted is not None:
            self._direct = True
            self.counts["rejected"] += not reaction.accepted
        if reaction.accepted:
            self._accepted(sent)
        for reply in reaction.replies:
            self._reply(reply)
        if reaction.output is not None and self._direct:
            self._fail(self._judge.output(str(reaction.output), sent.time))
        for name, value in (("state", reaction.state), ("output", reaction.output)):
            if value is not None and len(self.target.states) < 1000:
                self.target.states.add(f"{name}={value}")

    def _accepted(self, sent: Sent) -> None:
        self.counts["accepted"] += 1
        self._fail(self._judge.accepted(sent))
        if self._direct or not self.peer.starting:
            self._signs += 1
            self._sign_from = sent.time

    def _reply(self, payload: bytes) -> None:
        now, peer = self.target.now(), self.peer
        self._replies += 1
        if self.log is not None:
            self.log.append(Entry(now, True, payload, ""))
        if self.manner.is_acceptance and self._pending and self.manner.is_acceptance(payload):
            self._accepted(self._pending[-1])
            self._pending.clear()
        if self.judging and any(payload == sent.payload for sent in self._pending):
            return  # A plain echo server answers bad telegrams with bad ones, and is right to.
        reply = peer.codec.decode(payload)
        if objection := peer.objection(reply) or _error_in(reply):
            # A target that has never answered in this codec has one of its own for replies.
            if self._sound_replies:
                text = f"sent an invalid reply: {objection[2]}"
                self._fail(Fault("invalid-reply", f"{objection[0]} {objection[1]}", text))
        else:
            self._hear(reply, now)

    def _hear(self, reply: Telegram, now: int) -> None:
        peer = self.peer
        values = peer.header.read(reply.fields)
        if self._learning:
            swapped = {"source": values.get("destination"), "destination": values.get("source")}
            peer.address({key: each for key, each in swapped.items() if each is not None})
            peer.address(self.manner.addresses)
        self._sound_replies += 1
        if not self._direct:
            self.target.states.add(f"replies {reply.message}")
        echo = peer.echo_in(values)
        if echo is not None and echo != self._echo and not self._direct:
            self._echo = echo
            self._echoed(echo)
        peer.hear(reply, values, now)

    def _echoed(self, echo: int) -> None:
        if not self.judging:
            self._signs += 1
            return
        # Damage can give a bad telegram the stamp of a good one, which then has the benefit.
        suspects = [sent for sent in self._pending if sent.stamp == echo]
        innocent = [
            sent for sent in suspects if len(suspects) > 1 and not self._judge.objection(sent)
        ]
        if chosen := (innocent or suspects)[:1]:
            while self._pending.popleft() is not chosen[0]:
                pass
            self._accepted(chosen[0])

    def rehearse(self, shots: Iterable[FuzzMessage]) -> list[Entry]:
        """The telegrams as they would be sent, for when the target is no longer there."""
        peer, now = deepcopy(self.peer, {id(self.peer.codec): self.peer.codec}), self.target.now()
        return [
            Entry(now + index, False, peer.render(shot, now).payload, shot.what)
            for index, shot in enumerate(shots)
        ]


def _error_in(reply: Telegram) -> tuple[str, str, str] | None:
    errors = (each for each in reply.findings if each.severity == "error")
    return next(((each.rule, each.field or "", each.text) for each in errors), None)

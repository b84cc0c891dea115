"""Send telegrams to a target, and find out from its replies which ones it accepted."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import NamedTuple

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.faults import Fault
from railnet.fuzz.options import FuzzOptions
from railnet.fuzz.oracles import ReceiverModel
from railnet.fuzz.peer import FuzzPeer, SentMessage
from railnet.fuzz.targets.base import FuzzTarget, Reaction
from railnet.wire import Telegram

MAX_LOGGED = 50_000
_MAX_STATES = 1000


class LoggedTelegram(NamedTuple):
    """A telegram for the capture of a failure."""

    time: int
    is_reply: bool
    payload: bytes
    note: str = ""


class Conversation:
    """Matches replies to the telegrams that were sent, and keeps the first fault."""

    def __init__(self, target: FuzzTarget, peer: FuzzPeer, options: FuzzOptions) -> None:
        self.target, self.peer, self.options = target, peer, options
        target.on_reply, target.on_fault = self._on_reply, self._fail
        self.addresses: dict[str, int] = {}
        """Those that are not given here are learnt from the target."""
        self.is_acceptance: Callable[[bytes], bool] | None = None
        """Whether a reply means that the last telegram was accepted."""
        self.fault: Fault | None = None
        self.matching = True
        """False while telegrams go out too fast to be matched with replies."""
        self.sent = 0
        self.outcomes: Counter[str] = Counter()
        self.log: deque[LoggedTelegram] | None = None
        self._pending: deque[SentMessage] = deque(maxlen=256)
        """Sent since the last telegram that is known to be accepted."""
        self._model = ReceiverModel(peer, options.allow)
        self._replies = self._valid_replies = self._acceptances = 0
        self._last_accepted_sent_at = 0
        self._direct = False
        """The target reports acceptance directly, in a `Reaction`."""
        self._echo: int | None = None
        self._learning_addresses = False

    def _fail(self, fault: Fault | None) -> None:
        self.fault = self.fault or fault

    def send(self, message: FuzzMessage) -> None:
        now = self.target.now()
        sent = self.peer.render(message, now)
        self.sent += 1
        if self.log is not None:
            self.log.append(LoggedTelegram(now, False, sent.payload, message.what))
        if self.matching:
            self._pending.append(sent)
        if reaction := self.target.send(sent.payload):
            self._on_reaction(sent, reaction)

    def _on_reaction(self, sent: SentMessage, reaction: Reaction) -> None:
        if reaction.accepted is not None:
            self._direct = True
            self.outcomes["rejected"] += not reaction.accepted
        if reaction.accepted:
            self._on_accepted(sent)
        for reply in reaction.replies:
            self._on_reply(reply)
        if reaction.output is not None and self._direct:
            self._fail(self._model.check_output(str(reaction.output), sent.time))
        for name, value in (("state", reaction.state), ("output", reaction.output)):
            if value is not None and len(self.target.states) < _MAX_STATES:
                self.target.states.add(f"{name}={value}")

    def _on_accepted(self, sent: SentMessage) -> None:
        self.outcomes["accepted"] += 1
        self._fail(self._model.check_accepted(sent))
        if self._direct or not self.peer.starting:
            self._acceptances += 1
            self._last_accepted_sent_at = sent.time

    def _on_reply(self, payload: bytes) -> None:
        now, is_acceptance = self.target.now(), self.is_acceptance
        self._replies += 1
        if self.log is not None:
            self.log.append(LoggedTelegram(now, True, payload))
        if is_acceptance and self._pending and is_acceptance(payload):
            self._on_accepted(self._pending[-1])
            self._pending.clear()
        if self.matching and any(payload == sent.payload for sent in self._pending):
            return  # An echo server returns bad telegrams unchanged, which is no fault.
        reply = self.peer.codec.decode(payload)
        if not (error := self.peer.objection(reply) or _first_error(reply)):
            self._on_valid_reply(reply, now)
        elif self._valid_replies:  # Otherwise the target's replies may have another layout.
            rule, name, text = error
            self._fail(Fault("invalid-reply", f"{rule} {name}", f"sent an invalid reply: {text}"))

    def _on_valid_reply(self, reply: Telegram, now: int) -> None:
        peer = self.peer
        values = peer.header.read(reply.fields)
        if self._learning_addresses:
            swapped = {"source": values.get("destination"), "destination": values.get("source")}
            peer.address({key: each for key, each in swapped.items() if each is not None})
            peer.address(self.addresses)
        self._valid_replies += 1
        if not self._direct:
            self.target.states.add(f"replies {reply.message}")
            if (echo := peer.echo_in(values)) not in (None, self._echo):
                self._echo = echo
                self._on_new_echo()
        peer.hear(reply, values, now)

    def _on_new_echo(self) -> None:
        """The target accepted the telegram whose time stamp it echoes."""
        if not self.matching:
            self._acceptances += 1
        elif found := [sent for sent in self._pending if sent.stamp == self._echo]:
            # Damage can give a bad telegram the stamp of a valid one; assume the valid one.
            accepted = min(found, key=self._model.must_reject) if found[1:] else found[0]
            while self._pending.popleft() is not accepted:
                pass
            self._on_accepted(accepted)

    def dry_run(self, messages: Iterable[FuzzMessage]) -> list[LoggedTelegram]:
        """Render the telegrams without sending them, for when the target is down."""
        peer, now = deepcopy(self.peer, {id(self.peer.codec): self.peer.codec}), self.target.now()
        return [
            LoggedTelegram(now + index, False, peer.render(message, now).payload, message.what)
            for index, message in enumerate(messages)
        ]


def _first_error(reply: Telegram) -> tuple[str, str, str] | None:
    errors = (each for each in reply.findings if each.severity == "error")
    return next(((each.rule, each.field or "", each.text) for each in errors), None)

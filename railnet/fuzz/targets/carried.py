"""Fuzz an application whose messages travel inside the connection of another protocol."""

from collections import deque
from collections.abc import Callable
from random import Random
from typing import Any

from railnet.errors import RailnetError
from railnet.fuzz.faults import Fault
from railnet.fuzz.targets.base import START_UP, FuzzTarget, StartConditions, default_patience
from railnet.fuzz.targets.diagnosis import why_no_link
from railnet.links.peer import link_peer
from railnet.units import MILLISECOND, NEVER, format_duration
from railnet.wire import Codec

_MAX_HEARD = 9
_MAX_SENT = 256


class CarriedTarget(FuzzTarget):
    """Keeps a connection to another target up, and sends each message in a telegram of its own."""

    remote = pipelined = True
    acceptance_hint = (
        "Acceptance by the application is not checked. Name the replies that show it with "
        "--accepted."
    )

    def __init__(
        self,
        line: FuzzTarget,
        carrier: Codec,
        addresses: dict[str, Any],
        patience: int | None,
        inner: Codec,
        started: str = "",
    ) -> None:
        """`started` is the message of `inner` with which the target completes a start-up."""
        super().__init__()
        self._inner, self._started = inner, started
        self._line, self.carrier, self._addresses = line, carrier, addresses
        self.name = f"{line.name} inside {carrier.name}"
        self.restartable, self.flows, self.coverage = line.restartable, line.flows, line.coverage
        self.on_link_telegram: Callable[[bytes, bool], None] = lambda payload, is_reply: None
        self._patience = patience or default_patience(carrier.duration("timeout"))
        self._peer = link_peer(carrier, addresses, Random())
        self._heard: deque[bytes] = deque(maxlen=_MAX_HEARD)
        self._sent: deque[bytes] = deque(maxlen=_MAX_SENT)
        """The latest messages. One that an application merely echoes completes no start-up."""
        self._hello: list[bytes] = []
        """What asks for a connection. It is repeated, as the target may not be listening yet."""
        self._opened_at = self._repeat_at = self._confirmed = 0
        self._has_connected = False
        self._fault: Fault | None = None
        line.on_reply, line.on_fault = self._receive, self._fail

    def _fail(self, fault: Fault) -> None:
        self._fault = self._fault or fault
        self.on_fault(fault)

    def start(self, start: StartConditions) -> None:
        self._line.start(start)
        self._peer = link_peer(self.carrier, self._addresses, Random())
        self._fault, self._confirmed = None, 0
        is_up = self._await_room(START_UP if self.restartable else self._patience)
        if not (is_up or self._has_connected):
            ending = "".join(f"\n  {line}" for line in self.output())
            raise RailnetError(f"no connection to {self.name} came about: {self._why()}{ending}")
        self._has_connected = True
        self._line.was_refused()

    def _why(self) -> str:
        if self._fault:
            return self._fault.text
        return why_no_link(self._line, self.carrier, self._addresses, self._heard)

    def now(self) -> int:
        return self._line.now()

    def send(self, payload: bytes) -> None:
        if self._await_room(self._patience):
            self._sent.append(payload[: self._peer.max_carried] or b"\0")
            self._peer.carry(self._sent[-1], self.now())
            self.reached[self.carrier.name, "sent with the start-ups"] += 1
            self._flush()
            return
        self._line.check()
        waited = format_duration(self._patience)
        text = f"no longer keeps its {self.carrier.name} connection up (tried for {waited})"
        self._fail(self._fault or Fault("hang", self.carrier.name, text))

    def _await_room(self, limit: int) -> bool:
        def has_room() -> bool:
            return self._peer.up and not self._peer.unsent

        if not (has_room() or self._fault):
            self.wait(limit, has_room)
        return has_room() and not (self._fault and self.restartable)

    def wait(self, duration: int, until: Callable[[], bool] = bool) -> None:
        end = self.now() + duration
        while True:
            due, now = self._advance(), self.now()
            self._line.wait(
                max(min(end, due) - now, 0),
                lambda: until() or self._peer.closed or bool(self._fault),
            )
            if until() or self.now() >= end or self._fault:
                return

    def _advance(self) -> int:
        """Run the timers of the connection. Returns when they are next due."""
        peer, now = self._peer, self.now()
        if peer.closed and now >= self._repeat_at:
            self._flush()
            peer.open(now)
            self._hello, self._opened_at = peer.outbox.copy(), now
            self._repeat_at = now + 10 * MILLISECOND
        elif peer.closed:  # It refuses us, so do not ask again at once.
            self._line.wait(self._repeat_at - now)
            return now
        elif not peer.up and now >= self._repeat_at:
            peer.outbox += self._hello
            self._repeat_at = now + (now - self._opened_at) // 2 + MILLISECOND
        peer.advance(now)
        self._flush()
        return min(peer.deadline, NEVER if peer.up else self._repeat_at)

    def _flush(self) -> None:
        peer = self._peer
        for payload in peer.outbox:
            self.on_link_telegram(payload, False)
            self._line.send(payload)
        peer.outbox.clear()
        if peer.confirmed > self._confirmed:
            self.reached[self.carrier.name, "confirmed"] += peer.confirmed - self._confirmed
            self._confirmed = peer.confirmed

    def _receive(self, payload: bytes) -> None:
        peer = self._peer
        if not self._has_connected:
            self._heard.append(payload)
        self.on_link_telegram(payload, True)
        peer.receive(payload, self.now())
        self._flush()
        while peer.delivered:
            message = peer.delivered.pop(0)
            self.reached[self._inner.name, "from the target"] += 1
            is_start = self._started and self._inner.decode(message).message == self._started
            if is_start and message not in self._sent:
                self.reached[self._inner.name, "start-ups completed"] += 1
            self.on_reply(message)

    def settle(self) -> None:
        """Wait until the target has confirmed all messages, or has had the time to."""
        sent = self.carrier.name, "sent with the start-ups"
        confirmed = self.carrier.name, "confirmed"
        limit = 2 * (self.carrier.duration("cycle") or 0)
        self.wait(limit, lambda: self.reached[confirmed] >= self.reached[sent])

    def reconnect(self, *, hard: bool) -> bool:
        if hard:
            self._peer.close(self.now())
            self._flush()
        return hard

    def was_refused(self) -> bool:
        if not self.restartable:
            self._fault = None  # The session is about to try again.
        return self._line.was_refused()

    def check(self) -> None:
        self._line.check()

    def output(self) -> list[str]:
        return self._line.output()

    def resources(self) -> dict[str, int]:
        return self._line.resources()

    def close(self) -> None:
        try:
            self.reconnect(hard=True)
        finally:
            self._line.close()

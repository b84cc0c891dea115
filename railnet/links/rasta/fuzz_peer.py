"""The fuzzer's end of a RaSTA connection."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from railnet.fuzz.peer import FuzzPeer, SentMessage
from railnet.links.rasta import machine
from railnet.links.rasta.machine import ANY_SEQUENCE, DISCONNECT, HEARTBEAT, REQUEST, State
from railnet.links.rasta.settings import WRAP
from railnet.wire import DAMAGE, Telegram

if TYPE_CHECKING:
    from railnet.fuzz.cases import FuzzMessage, Generator


class RastaFuzzPeer(FuzzPeer):
    """Connects by the endpoint's state machine, and again whenever a case ends the connection.

    Unlike the endpoint it discards nothing, as it must follow the target wherever a case led it.
    """

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        super().begin(now, wrap=wrap, after=after)
        self._state = State.CLOSED
        self._to_send: list[str] = []
        self._request_at = 0
        self._last_echo: tuple[int | None, int] = (None, now)

    @property
    def starting(self) -> bool:
        return self._state != State.UP

    def probes(self, generator: "Generator", message: str | None, now: int) -> "list[FuzzMessage]":
        if now - self._last_echo[1] > self.timeout and self._state == State.UP:
            self._state = State.CLOSED
        kinds, self._to_send = self._to_send or [HEARTBEAT] * (self._state == State.UP), []
        is_client = self.values["source"] < self.values["destination"]
        if not kinds and is_client and now >= self._request_at:
            self.values |= {"number": 0, "confirmed": 0}
            self.set_echo(0, self._heard_at)
            kinds, self._request_at = [REQUEST], now + self.cycle
        return [generator.usual(each) for each in kinds]

    def hear(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        super().hear(reply, values, now)
        self.values["confirmed"] = values["sequence"]
        if values["echo"] != self._last_echo[0]:
            self._last_echo = values["echo"], now
        # A set-up PDU means that the target has begun a new connection, whatever we thought.
        self._state = machine.AWAITING.get(reply.message, self._state)
        move = machine.transition(self._state, reply.message, in_sequence=True)
        if reply.message in (DISCONNECT, machine.ASK):
            # Reconnecting is quicker than retransmitting, and as good for the next case.
            self._state, self._request_at = State.CLOSED, 0
            self._to_send = [DISCONNECT] * (reply.message == machine.ASK)
        elif isinstance(move, machine.Go) and move.state != self._state:
            self._state, self._request_at, self._last_echo = move.state, 0, (values["echo"], now)
            self._to_send = [machine.SENDS[step] for step in move.steps if step in machine.SENDS]
            if reply.message == REQUEST:
                self.values["number"] = 0

    def follow(self, sequence: int, *, back: bool = False) -> None:
        super().follow(sequence)  # Never back: a new connection starts at any number.

    def excuses(self, telegram: Telegram, values: Mapping[str, int]) -> bool:
        return telegram.message in ANY_SEQUENCE or telegram.message == DISCONNECT

    def objection(self, telegram: Telegram) -> tuple[str, str, str] | None:
        """RaSTA delivers an application message even if that message is invalid."""
        for each in telegram.findings:
            if each.rule in DAMAGE or each.field == "type":
                return each.rule, each.field or "", each.text
        return None

    def _count(self, sent: SentMessage) -> None:
        shifts = sent.message.shifts
        is_intact = sent.message.sealed and "source" not in shifts and "destination" not in shifts
        if is_intact and not self.objection(self.codec.decode(sent.payload)):
            self.values["number"] = (self.values["number"] + 1) % WRAP
            super()._count(sent)

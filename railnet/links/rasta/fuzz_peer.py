"""The fuzzer's end of a RaSTA connection."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING

from msgspec import structs

from railnet.fuzz.peer import FuzzPeer, SentMessage, is_spare
from railnet.links.rasta.builder import PduBuilder
from railnet.links.rasta.machine import (
    ANSWER,
    ANY_SEQUENCE,
    ASK,
    DISCONNECT,
    HEARTBEAT,
    REQUEST,
    RESPONSE,
    TIMED,
    State,
)
from railnet.links.rasta.settings import LOOK_AHEAD
from railnet.wire import DAMAGE, Fields, Telegram

if TYPE_CHECKING:
    from railnet.fuzz.cases import FuzzMessage, Generator

_GAP = 2
"""Still a gap if the target took the number of a PDU that it should have discarded."""
_FILLER = "heartbeat with a used sequence number, to use up a redundancy number"
_LONGEST_REST = 10
"""PDUs that may still go out after the one that closed the connection."""
_MAX_WRONG_MESSAGES = 256


class RastaFuzzPeer(FuzzPeer, PduBuilder):
    """Follows the target wherever a case leads it, and so, unlike the endpoint, discards nothing.

    A heartbeat would show what was accepted only after T_h. So each case ends with a gap in the
    sequence: the retransmission request comes at once, and echoes the last PDU that was accepted.
    The retransmission response then sets the sequence number again, whatever the case did to it.
    """

    has_connections = True

    def begin(self, now: int, *, wrap: bool, after: Telegram | None = None) -> None:
        super().begin(now, wrap=wrap, after=after)
        self._close(now)
        self._set_up = b""
        self._polled_at = now
        self._wrong_messages: deque[Fields] = deque(maxlen=_MAX_WRONG_MESSAGES)
        """The application messages of the latest PDUs that had an invalid one."""

    def _close(self, now: int) -> None:
        self._state, self.is_polling = State.CLOSED, False
        self._to_send: list[str] = []
        self._closed_at, self._first_sequence = now, self.sequence
        self.forget_offers()

    @property
    def starting(self) -> bool:
        return self._state != State.UP

    @property
    def _longest_wait(self) -> int:
        return max(self.cycle, 2 * self.reply_limit)

    def lead_in(self, generator: "Generator", message: str | None, now: int) -> "list[FuzzMessage]":
        kinds, self._to_send = self._to_send, []
        filler = structs.replace(generator.usual(HEARTBEAT), what=_FILLER, shifts={"sequence": -1})
        return [filler if each == _FILLER else generator.usual(each) for each in kinds]

    def poll(self, generator: "Generator", now: int) -> "list[FuzzMessage]":
        if self._state != State.UP or self._to_send or self.is_polling:
            return []
        self.is_polling, self._polled_at = True, now
        what, shifts = "heartbeat after a gap, to draw a reply", {"sequence": _GAP}
        # Twice, as some stacks give a discarded PDU its redundancy number, and drop the first.
        return [structs.replace(generator.usual(HEARTBEAT), what=what, shifts=shifts)] * 2

    def probes(self, generator: "Generator", message: str | None, now: int) -> "list[FuzzMessage]":
        if self._state == State.CLOSED:
            return self._request(generator, now)
        if self.is_polling or (self._state == State.RESPONDED and not self._to_send):
            is_lost = now - self._polled_at > self._longest_wait
            return [generator.usual(DISCONNECT)] if is_lost else []
        self._to_send = self._to_send or [HEARTBEAT]
        return self.lead_in(generator, message, now) + self.poll(generator, now)

    def _request(self, generator: "Generator", now: int) -> "list[FuzzMessage]":
        """The client asks again with the same numbers, so a slow target drops the copies."""
        if self.values["source"] >= self.values["destination"]:
            return []
        # Every second round tries a later number, in case a stray PDU of the last case took 0.
        rounds, number = (now - self._closed_at) // self._longest_wait, 0
        if rounds % 2 and self.connections:
            number = (rounds + 1) // 2 % LOOK_AHEAD
        self.forget_peer()
        self.offer(number, self._first_sequence + number)
        return [generator.usual(REQUEST)]

    def hear(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        kind = reply.message
        if kind in (REQUEST, RESPONSE):
            self._on_set_up(reply, values, now)
        elif self._state == State.CLOSED:
            return
        elif kind == DISCONNECT:
            self._close(now)
        elif kind == ASK:
            self._to_send, self.is_polling = [ANSWER, HEARTBEAT], False
        elif self._state == State.RESPONDED:
            self._state = State.UP
        super().hear(reply, values, now)
        self.confirmed = values["sequence"]

    def _on_set_up(self, reply: Telegram, values: Mapping[str, int], now: int) -> None:
        if reply.payload == self._set_up:
            return
        if reply.message == REQUEST:  # The target has begun anew, whatever we thought.
            self._state, self._to_send = State.RESPONDED, [RESPONSE, *self._fillers()]
            self.number = 0
        elif self._state == State.CLOSED and (request := self.answered_offer(values["confirmed"])):
            self._state, self._to_send = State.UP, [HEARTBEAT]
            self.continue_after(*request)
        else:
            return
        self._set_up = reply.payload
        self.is_polling, self._polled_at = False, now
        self.connections += 1

    def _fillers(self) -> list[str]:
        """Take the new connection past the redundancy numbers of the old one.

        A client that calls again at once gets the rest of the case in its new connection. It may
        hold those PDUs for T_seq, skip to their numbers, and then drop all of ours as too old.
        """
        if self.number > LOOK_AHEAD + _LONGEST_REST:
            return []
        return [_FILLER] * min(self.number, LOOK_AHEAD)

    def echo_in(self, reply: Telegram, values: Mapping[str, int]) -> int | None:
        """While connecting, some stacks put their own time stamp there."""
        is_up = self._state != State.CLOSED and reply.message not in (REQUEST, RESPONSE)
        return values.get("echo") if is_up else None

    def follow(self, sequence: int, *, back: bool = False) -> None:
        super().follow(sequence)  # Never back: a retransmission response may have any number.

    def excuses(self, telegram: Telegram, values: Mapping[str, int]) -> bool:
        return telegram.message in ANY_SEQUENCE or telegram.message == DISCONNECT

    def is_timed(self, telegram: Telegram) -> bool:
        return telegram.message in TIMED

    def objection(self, telegram: Telegram) -> tuple[str, str, str] | None:
        """RaSTA delivers an application message even if that message is invalid."""
        for each in telegram.findings:
            if (each.rule in DAMAGE or each.field == "type") and not is_spare(each):
                return each.rule, each.field or "", each.text
        return None

    def error_in_reply(self, reply: Telegram) -> tuple[str, str, str] | None:
        """An application that returns our own invalid message unchanged is not at fault."""
        messages = reply.fields.get("messages", ())
        if messages and all(each in self._wrong_messages for each in messages):
            return self.objection(reply)
        return super().objection(reply)

    def _count(self, sent: SentMessage) -> None:
        message, telegram = sent.message, self.codec.decode(sent.payload)
        if telegram.findings:
            self._wrong_messages += telegram.fields.get("messages", ())
        if not message.sealed or "source" in message.shifts or "destination" in message.shifts:
            return
        # Stacks differ on a wrong reserved field, and the poll allows for one number too few.
        if self.objection(telegram) or any(map(is_spare, telegram.findings)):
            return
        if message.header.keys() >= self.header.keys():
            self.number += 1
            super()._count(sent)
            # A client may ignore a disconnection request until it has had its response.
            is_open = self._state != State.CLOSED and RESPONSE not in self._to_send
            if telegram.message == DISCONNECT and not message.shifts and is_open:
                self._close(sent.time)

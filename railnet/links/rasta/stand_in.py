"""`replay --refresh` for RaSTA, whose PDUs depend on the live peer and cannot be renewed singly."""

from collections import deque
from random import SystemRandom
from typing import Self

from railnet.bounded import BoundedDict
from railnet.errors import RailnetError
from railnet.links.rasta.endpoint import Endpoint
from railnet.links.rasta.machine import DATA, DISCONNECT, OLD_DATA, State
from railnet.links.stand_in import ConnectionStandIn
from railnet.wire import Codec, Fields, Telegram

MAX_WAITING = 1000
_REMEMBERED = 256


class StandIn(ConnectionStandIn):
    """Sends a recorded end's messages and disconnections through a live endpoint."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint, self.outbox = endpoint, endpoint.outbox
        self._waiting: deque[tuple[str, Fields]] = deque()
        """Messages and closes, until the connection can take them."""
        self._played: dict[bytes, None] = BoundedDict(_REMEMBERED)
        self._frame = 0

    @classmethod
    def for_sender(cls, codec: Codec, first: Telegram) -> Self | None:
        own, peer = first.fields["sender"], first.fields["receiver"]
        return None if own == peer else cls(Endpoint(codec, own, peer, SystemRandom()))

    @property
    def deadline(self) -> int:
        return self.endpoint.deadline

    @property
    def backlog(self) -> int:
        return len(self._waiting) + self.endpoint.unsent

    def is_full(self) -> bool:
        return self.endpoint.up and self.backlog >= MAX_WAITING

    def is_busy(self, waited: int) -> bool:
        endpoint = self.endpoint
        may_connect = endpoint.state != State.CLOSED and waited < endpoint.settings.t_max
        return self.backlog > 0 and (endpoint.up or may_connect)

    def close(self, now: int) -> None:
        self.endpoint.close(now)

    def play(self, telegram: Telegram, frame: int, now: int) -> str:
        if frame <= self._frame:
            self._played.clear()  # The recording has begun again.
        self._frame = frame
        if telegram.payload in self._played:
            return "copies"
        self._played[telegram.payload] = None
        if telegram.message != DISCONNECT and self.endpoint.state == State.CLOSED:
            self.endpoint.open(now)
        outcome = self._queue(telegram)
        self._send_waiting(now)
        return outcome

    def receive(self, payload: bytes, now: int, channel: str) -> None:
        self.endpoint.receive(payload, now, channel)
        self._send_waiting(now)

    def advance(self, now: int) -> None:
        self.endpoint.advance(now)
        self._send_waiting(now)

    def _queue(self, telegram: Telegram) -> str:
        kind, fields = telegram.message, telegram.fields
        if kind == OLD_DATA:
            return "retransmitted and left out"
        if kind not in (DATA, DISCONNECT):
            return "left to the live connection"
        if len(self._waiting) >= MAX_WAITING:
            return "left out for want of a connection"
        try:
            self.endpoint.codec.encode(kind, fields)
        except RailnetError:
            return "invalid and left out"
        self._waiting += ((kind, each) for each in fields.get("messages", [fields]))
        return "renewed"

    def _send_waiting(self, now: int) -> None:
        endpoint = self.endpoint
        endpoint.notices.clear()
        self.has_connected |= endpoint.up
        while self._waiting and not endpoint.unsent:
            kind, fields = self._waiting[0]
            if not endpoint.up and (kind == DATA or endpoint.state != State.CLOSED):
                return
            self._waiting.popleft()
            if kind == DATA:
                endpoint.send(fields, now)
            else:
                endpoint.close(now, fields["reason"], fields["detail"])
                if self._waiting:
                    endpoint.open(now)

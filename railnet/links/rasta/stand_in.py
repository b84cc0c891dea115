"""`replay --refresh` for RaSTA, whose PDUs depend on the live peer and cannot be renewed singly."""

from random import SystemRandom
from typing import Self

from railnet.bounded import BoundedDict
from railnet.errors import RailnetError
from railnet.links.rasta.link_peer import RastaLinkPeer
from railnet.links.rasta.machine import DATA, DISCONNECT, OLD_DATA
from railnet.links.stand_in import ConnectionStandIn
from railnet.wire import Codec, Telegram

MAX_WAITING = 1000
_REMEMBERED = 256


class StandIn(ConnectionStandIn):
    """Picks a recorded end's messages and disconnections, and gives them to a live peer."""

    def __init__(self, peer: RastaLinkPeer) -> None:
        self._peer, self.outbox = peer, peer.outbox
        self._played: dict[bytes, None] = BoundedDict(_REMEMBERED)
        self._frame = 0

    @classmethod
    def for_sender(cls, codec: Codec, first: Telegram) -> Self | None:
        own, other = first.fields["sender"], first.fields["receiver"]
        if own == other:
            return None
        return cls(RastaLinkPeer(codec, {"source": own, "destination": other}, SystemRandom()))

    @property
    def deadline(self) -> int:
        return self._peer.deadline

    def is_full(self) -> bool:
        return self._peer.up and self._peer.unsent >= MAX_WAITING

    def is_busy(self, waited: int) -> bool:
        peer = self._peer
        may_connect = not peer.closed and waited < peer.endpoint.settings.t_max
        return peer.unsent > 0 and (peer.up or may_connect)

    def close(self, now: int) -> None:
        self._peer.close(now)

    def receive(self, payload: bytes, now: int, channel: str) -> None:
        self._peer.receive(payload, now, channel)
        self._collect()

    def advance(self, now: int) -> None:
        self._peer.advance(now)
        self._collect()

    def _collect(self) -> None:
        self._peer.delivered.clear()  # A recording does not react to what it is told.
        self.has_connected = self._peer.has_connected

    def play(self, telegram: Telegram, frame: int, now: int) -> str:
        if frame <= self._frame:
            self._played.clear()  # The recording has begun again.
        self._frame = frame
        if telegram.payload in self._played:
            return "copies"
        self._played[telegram.payload] = None
        kind, peer = telegram.message, self._peer
        if kind != DISCONNECT and peer.closed:
            peer.open(now)
        if kind == OLD_DATA:
            return "retransmitted and left out"
        if kind not in (DATA, DISCONNECT):
            return "left to the live connection"
        if len(peer.waiting) >= MAX_WAITING:
            return "left out for want of a connection"
        try:
            peer.codec.encode(kind, telegram.fields)
        except RailnetError:
            return "invalid and left out"
        peer.queue(kind, telegram.fields, now)
        return "renewed"

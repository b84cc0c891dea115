"""`replay --refresh` for RaSTA, whose PDUs answer a live peer's and cannot be renewed singly."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from random import SystemRandom
from time import monotonic_ns

from railnet.links.rasta import Endpoint, State
from railnet.links.rasta.stand_in import MAX_WAITING, StandIn
from railnet.transports import Url
from railnet.units import NEVER, SECOND
from railnet.validate import CapturedTelegram

MAX_ENDS = 256
_POLL = 0.005


@dataclass(slots=True)
class _End:
    stand_in: StandIn
    channels: list[Url] = field(default_factory=list)
    timer: asyncio.TimerHandle | None = None


class StandIns:
    """One for each recorded sender. The targets that its flows go to are its channels."""

    def __init__(self, send: Callable[[Url, bytes], None]) -> None:
        self._send = send
        self._ends: dict[tuple[int, int], _End] = {}

    @property
    def unconnected(self) -> list[tuple[int, int]]:
        """The senders and receivers for which no connection came about."""
        return [ids for ids, end in self._ends.items() if not end.stand_in.has_connected]

    def play(self, record: CapturedTelegram, target: Url) -> str:
        """Gives what became of the PDU."""
        telegram = record.telegram
        ids = telegram.fields["sender"], telegram.fields["receiver"]
        if ids not in self._ends:
            if ids[0] == ids[1] or len(self._ends) >= MAX_ENDS:
                return "of no connection and left out"
            self._ends[ids] = _End(StandIn(Endpoint(record.codec, *ids, SystemRandom())))
        end = self._ends[ids]
        if target not in end.channels:
            end.channels.append(target)
        outcome = end.stand_in.play(telegram, record.datagram.frame, monotonic_ns())
        self._post(end)
        return outcome

    def hear(self, payload: bytes, target: Url) -> None:
        for end in self._ends.values():
            if target in end.channels:
                end.stand_in.receive(payload, monotonic_ns(), str(target))
                self._post(end)

    async def make_room(self) -> None:
        """Flow control holds up a recording that goes faster than the peer confirms."""
        while any(s.endpoint.up and s.backlog >= MAX_WAITING for s in self._stand_ins()):
            await asyncio.sleep(_POLL)

    async def finish(self) -> None:
        """Wait for what is still to be sent; for a connection, no longer than its time-out."""
        began = monotonic_ns()

        def is_busy(each: StandIn) -> bool:
            endpoint = each.endpoint
            may_come_up = monotonic_ns() - began < endpoint.settings.t_max
            is_open = endpoint.state != State.CLOSED
            return bool(each.backlog) and is_open and (endpoint.up or may_come_up)

        while any(map(is_busy, self._stand_ins())):
            await asyncio.sleep(_POLL)

    def close(self) -> None:
        for end in self._ends.values():
            end.stand_in.endpoint.close(monotonic_ns())
            self._post(end)

    def _stand_ins(self) -> list[StandIn]:
        return [end.stand_in for end in self._ends.values()]

    def _wake(self, end: _End) -> None:
        end.stand_in.advance(monotonic_ns())
        self._post(end)

    def _post(self, end: _End) -> None:
        endpoint = end.stand_in.endpoint
        for payload in endpoint.outbox:
            for target in end.channels:
                self._send(target, payload)
        endpoint.outbox.clear()
        if end.timer:
            end.timer.cancel()
        if endpoint.deadline < NEVER:
            wait = (endpoint.deadline - monotonic_ns()) / SECOND
            end.timer = asyncio.get_running_loop().call_later(wait, self._wake, end)

"""Runs the stand-ins of `replay --refresh` on the event loop."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from time import perf_counter_ns
from typing import Any

from railnet.links.protocol import link_protocol
from railnet.links.stand_in import ConnectionStandIn
from railnet.transports import Url
from railnet.units import NEVER, SECOND
from railnet.validate import CapturedTelegram
from railnet.wire import Codec

MAX_ENDS = 256
_POLL = 0.005


@dataclass(slots=True)
class _Sender:
    stand_in: ConnectionStandIn
    channels: list[Url] = field(default_factory=list)
    timer: asyncio.TimerHandle | None = None


@lru_cache
def stand_in_class(codec: Codec) -> type[ConnectionStandIn] | None:
    return link_protocol(codec).part(ConnectionStandIn)


class StandIns:
    """Keeps a stand-in for each recorded sender. The targets of its flows are its channels."""

    def __init__(self, send: Callable[[Url, bytes], None]) -> None:
        self._send = send
        self._senders: dict[tuple[Any, ...], _Sender] = {}

    def play(self, record: CapturedTelegram, target: Url) -> str:
        """Hand a telegram to its sender's stand-in. Returns the heading to count it under."""
        codec, telegram = record.codec, record.telegram
        if (key := (codec.name, *record.addresses)) not in self._senders:
            kind = stand_in_class(codec) if len(self._senders) < MAX_ENDS else None
            if kind is None or (stand_in := kind.for_sender(codec, telegram)) is None:
                return "of no connection and left out"
            self._senders[key] = _Sender(stand_in)
        sender = self._senders[key]
        if target not in sender.channels:
            sender.channels.append(target)
        outcome = sender.stand_in.play(telegram, record.datagram.frame, perf_counter_ns())
        self._flush(sender)
        return outcome

    def hear(self, payload: bytes, target: Url) -> None:
        for sender in self._senders.values():
            if target in sender.channels:
                sender.stand_in.receive(payload, perf_counter_ns(), str(target))
                self._flush(sender)

    async def make_room(self) -> None:
        """Pause a recording that runs faster than the peer confirms."""
        while any(each.stand_in.is_full() for each in self._senders.values()):
            await asyncio.sleep(_POLL)

    async def finish(self) -> None:
        """Wait until the queued messages are sent, or no longer can be."""
        began = perf_counter_ns()
        while any(s.stand_in.is_busy(perf_counter_ns() - began) for s in self._senders.values()):
            await asyncio.sleep(_POLL)

    def is_unconnected(self, target: Url) -> bool:
        """Whether stand-ins have tried this target, and none of them got a connection."""
        tried = [each.stand_in for each in self._senders.values() if target in each.channels]
        return bool(tried) and not any(each.has_connected for each in tried)

    def close(self, warn: Callable[[str], None] = lambda _: None) -> None:
        for key, sender in self._senders.items():
            sender.stand_in.close(perf_counter_ns())
            self._flush(sender)
            if not sender.stand_in.has_connected:
                warn("{} {}>{}: no connection came about".format(*key))

    def _wake(self, sender: _Sender) -> None:
        sender.stand_in.advance(perf_counter_ns())
        self._flush(sender)

    def _flush(self, sender: _Sender) -> None:
        stand_in = sender.stand_in
        for payload in stand_in.outbox:
            for target in sender.channels:
                self._send(target, payload)
        stand_in.outbox.clear()
        if sender.timer:
            sender.timer.cancel()
        if stand_in.deadline < NEVER:
            wait = (stand_in.deadline - perf_counter_ns()) / SECOND
            sender.timer = asyncio.get_running_loop().call_later(wait, self._wake, sender)

"""A tester's end of a RaSTA connection: for scripts, for replay, and for fuzzing an application."""

from collections import deque
from collections.abc import Mapping
from random import Random
from typing import Any

from railnet.links.peer import LinkPeer
from railnet.links.rasta.endpoint import Endpoint
from railnet.links.rasta.events import Delivered
from railnet.links.rasta.machine import DATA, HEARTBEAT, State
from railnet.links.rasta.window import Pdu
from railnet.wire import Codec, Fields, Telegram

_LENGTH_SIZE = 2
"""The bytes before each application message, which give its length."""


class RastaLinkPeer(LinkPeer):
    """Drives an endpoint, and can also send wrong PDUs. Once closed, it waits for `open`."""

    max_carried = 1055  # As in SBB's stack.

    def __init__(self, codec: Codec, addresses: Mapping[str, Any], random: Random) -> None:
        super().__init__(codec, addresses, random)
        own, other = self.addresses["sender"], self.addresses["receiver"]
        self.endpoint = Endpoint(codec, own, other, random)
        self.has_connected = False
        self.waiting: deque[Pdu] = deque()
        """What was given to `queue`, until the connection can take it."""
        self._body_start = len(codec.encode(HEARTBEAT)) - sum(codec.check_sizes)

    @property
    def up(self) -> bool:
        return self.endpoint.up

    @property
    def closed(self) -> bool:
        return self.endpoint.state == State.CLOSED

    @property
    def is_client(self) -> bool:
        return self.endpoint.is_client

    @property
    def deadline(self) -> int:
        return self.endpoint.deadline

    @property
    def unsent(self) -> int:
        return len(self.waiting) + self.endpoint.unsent

    def open(self, now: int) -> None:
        self.endpoint.open(now)
        self._collect()

    def close(self, now: int) -> None:
        self.endpoint.close(now)
        self._collect()

    def advance(self, now: int) -> None:
        self.endpoint.advance(now)
        self._send_waiting(now)

    def receive(self, payload: bytes, now: int, channel: str = "") -> None:
        self.endpoint.receive(payload, now, channel)
        self._send_waiting(now)

    def carry(self, message: bytes, now: int) -> None:
        self.endpoint.send({"data": message}, now)
        self._collect()

    def queue(self, kind: str, fields: Fields, now: int) -> None:
        """Send the messages of a data PDU, or a disconnection request, after those queued before.

        They wait until the connection is up. It is opened again for what follows a disconnection.
        """
        self.waiting += (Pdu(kind, each) for each in fields.get("messages", [fields]))
        self._send_waiting(now)

    def wrap(self, message: bytes) -> tuple[str, Fields]:
        return DATA, {"messages": [{"data": message}]}

    def skip_number(self) -> None:
        self.endpoint.skip_number()

    def header(self, now: int) -> Fields:
        return self.endpoint.header(now)

    def messages_in(self, telegram: Telegram) -> list[bytes]:
        messages, start, payload = [], self._body_start, telegram.payload
        for _ in telegram.fields.get("messages", ()):
            content = start + _LENGTH_SIZE
            start = content + int.from_bytes(payload[start:content], "little")
            messages.append(payload[content:start])
        return messages

    def _count(self, message: str, fields: Mapping[str, Any], now: int) -> None:
        body = {"messages": fields["messages"]} if message == DATA and "messages" in fields else {}
        self.endpoint.count_sent(Pdu(message, body), now)

    def _send_waiting(self, now: int) -> None:
        endpoint = self.endpoint
        self.has_connected |= endpoint.up
        while self.waiting and not endpoint.unsent:
            kind, fields = self.waiting[0]
            if not endpoint.up and (kind == DATA or not self.closed):
                break
            self.waiting.popleft()
            if kind == DATA:
                endpoint.send(fields, now)
            else:
                endpoint.close(now, fields["reason"], fields["detail"])
                if self.waiting:
                    endpoint.open(now)
        self._collect()

    def _collect(self) -> None:
        endpoint = self.endpoint
        self.outbox += endpoint.outbox
        self._sent += endpoint.outbox
        self.confirmed = endpoint.confirmed
        for each in endpoint.notices:
            if isinstance(each, Delivered) and each.pdu:
                self.delivered.append(self.messages_in(each.pdu)[each.index])
        endpoint.outbox.clear()
        endpoint.notices.clear()

"""A tester's end of a RaSTA connection: the endpoint, with a way to send wrong PDUs."""

from collections import deque
from collections.abc import Mapping
from random import Random
from typing import Any

from railnet.links.peer import LinkPeer
from railnet.links.rasta.endpoint import Endpoint
from railnet.links.rasta.events import Delivered, Notice
from railnet.links.rasta.machine import DATA, HEARTBEAT, State
from railnet.links.rasta.window import Pdu
from railnet.wire import Codec, Fields, Telegram


class RastaLinkPeer(LinkPeer):
    """Connects, confirms and retransmits as the endpoint does. Once closed, it waits for `open`."""

    max_carried = 1055  # As in SBB's stack.

    def __init__(self, codec: Codec, addresses: Mapping[str, Any], random: Random) -> None:
        super().__init__(codec, addresses, random)
        own, other = self.addresses["sender"], self.addresses["receiver"]
        self.endpoint = Endpoint(codec, own, other, random)
        self.notices: deque[Notice] = deque(maxlen=1000)
        """The endpoint's latest notices."""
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
        return self.endpoint.unsent

    def open(self, now: int) -> None:
        self.endpoint.open(now)
        self._collect()

    def close(self, now: int) -> None:
        self.endpoint.close(now)
        self._collect()

    def advance(self, now: int) -> None:
        self.endpoint.advance(now)
        self._collect()

    def receive(self, payload: bytes, now: int, channel: str = "") -> None:
        self.endpoint.receive(payload, now, channel)
        self._collect()

    def carry(self, message: bytes, now: int) -> None:
        self.endpoint.send({"data": message}, now)
        self._collect()

    def wrap(self, message: bytes) -> tuple[str, Fields]:
        return DATA, {"messages": [{"data": message}]}

    def skip_number(self) -> None:
        self.endpoint.skip_number()

    def header(self, now: int) -> Fields:
        return self.endpoint.header(now)

    def messages_in(self, telegram: Telegram) -> list[bytes]:
        messages, start, payload = [], self._body_start, telegram.payload
        for _ in telegram.fields.get("messages", ()):
            end = start + 2 + int.from_bytes(payload[start : start + 2], "little")
            messages.append(payload[start + 2 : end])
            start = end
        return messages

    def _count(self, message: str, fields: Mapping[str, Any], now: int) -> None:
        body = {"messages": fields["messages"]} if message == DATA and "messages" in fields else {}
        self.endpoint.count_sent(Pdu(message, body), now)

    def _collect(self) -> None:
        endpoint = self.endpoint
        self.outbox += endpoint.outbox
        self._sent += endpoint.outbox
        self.notices += endpoint.notices
        self.confirmed = endpoint.confirmed
        for each in endpoint.notices:
            if isinstance(each, Delivered) and each.pdu:
                self.delivered.append(self.messages_in(each.pdu)[each.index])
        endpoint.outbox.clear()
        endpoint.notices.clear()

"""A device's RaSTA connection: its channels, its events, and opening it again after a close."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from railnet.links import ACCEPTED
from railnet.links.rasta import Closed, Connected, Delivered, Endpoint, Retransmission, State
from railnet.links.rasta.mismatch import mismatch
from railnet.signalling import Device
from railnet.units import NEVER
from railnet.wire import Fields


class SciLine:
    """Carries a device's SCI messages over RaSTA, and reopens a closed connection."""

    def __init__(
        self,
        device: Device,
        endpoint: Endpoint,
        on_connection: Callable[[bool, int], None],
        on_message: Callable[[Fields, int], None],
    ) -> None:
        self.endpoint = endpoint
        self.channels: dict[str, int] = {}
        """For each port, when it last received a valid datagram."""
        self.retransmissions = 0
        self.closures = 0
        self._device = device
        self._on_connection = on_connection
        self._on_message = on_message
        self._opens_at = 0
        self._now = 0
        self._was_up = False
        self._last_failure = ""
        self._explained: set[str] = set()

    @property
    def deadline(self) -> int:
        return self._opens_at if self.endpoint.state == State.CLOSED else self.endpoint.deadline

    def add_channel(self, port: str) -> None:
        self.channels[port] = -NEVER

    def is_up(self, port: str) -> bool:
        return self.endpoint.up and self._now - self.channels[port] <= self.endpoint.settings.t_max

    def state(self) -> dict[str, Any]:
        return {
            "connection": self.endpoint.state,
            "retransmissions": self.retransmissions,
            "closures": self.closures,
        }

    def receive(self, port: str, payload: bytes, now: int) -> str:
        outcome = self.endpoint.receive(payload, now, port)
        if outcome == ACCEPTED:
            self.channels[port] = now
        elif not (self._was_up or self.closures) and outcome not in self._explained:
            end = self.endpoint
            if text := mismatch(end.codec, end.own_id, end.peer_id, payload):
                self._explained.add(outcome)
                self._device.tell(now, "mismatch", f"{port} brings {text}")
        self._collect(now)
        return outcome

    def advance(self, now: int) -> None:
        if self.endpoint.state == State.CLOSED and now >= self._opens_at:
            self.endpoint.open(now)
        self.endpoint.advance(now)
        self._collect(now)

    def send(self, kind: str, sender: str, receiver: str, now: int, **body: Any) -> None:
        """Dropped if the connection is down: the next start-up reports everything again."""
        if self.endpoint.up:
            self.endpoint.send({"type": kind, "sender": sender, "receiver": receiver, **body}, now)
            self._post()

    def close(self, now: int) -> None:
        self.endpoint.close(now)
        self._collect(now)

    def _post(self) -> None:
        outbox = self.endpoint.outbox
        self._device.outbox += [(port, payload) for payload in outbox for port in self.channels]
        outbox.clear()

    def _collect(self, now: int) -> None:
        self._now = now
        self._post()
        while self.endpoint.notices:
            match self.endpoint.notices.pop(0):
                case Connected():
                    self._was_up, self._last_failure = True, ""
                    self._device.tell(now, "connection", "RaSTA connection is up", up=True)
                    self._on_connection(True, now)
                case Delivered(message):
                    self._on_message(message, now)
                case Retransmission(by_peer):
                    self.retransmissions += 1
                    text = "retransmits, as asked" if by_peer else "sees a gap, and asks again"
                    self._device.tell(now, "retransmission", text, by_peer=by_peer)
                case Closed() as closed:
                    self._closed(closed, now)

    def _closed(self, closed: Closed, now: int) -> None:
        self._opens_at = now + self.endpoint.settings.t_h if self.endpoint.is_client else now
        what = "is closed" if self._was_up else "could not be made"
        text = f"RaSTA connection {what}: {closed.reason}"
        if closed.by_peer:
            text += ", says the peer"
        is_repeat = text == self._last_failure
        self._device.tell(now, "connection", text, detail=is_repeat, up=False, reason=closed.reason)
        self._last_failure = text
        if self._was_up:
            self._was_up = False
            self.closures += 1
            self._on_connection(False, now)


class SciDevice(Device):
    """A device whose ports are the channels of one `SciLine`."""

    line: SciLine

    def switch_off(self, now: int) -> None:
        self.line.close(now)

    def is_up(self, port: str) -> bool:
        return self.line.is_up(port)

    def receive(self, port: str, payload: bytes, now: int) -> str:
        outcome = self.line.receive(port, payload, now)
        self._follow_line()
        return outcome

    @abstractmethod
    def _follow_line(self) -> None:
        """Ask to be woken at the line's deadline."""


def describe(message: Fields) -> str:
    """For an event about a message that was not expected."""
    if "data" in message:
        return f"{len(message['data'])} bytes that are not SCI"
    kind = message["type"]
    kind = kind if isinstance(kind, str) else f"type {kind:#06x}"
    return f"{message['protocol']} {kind} from {message['sender']!r} to {message['receiver']!r}"

"""What one end has still to send, and what it has sent but not had confirmed."""

from collections import deque
from typing import NamedTuple

from railnet.links.rasta.machine import ANSWER, ASK, DATA, HEARTBEAT, OLD_DATA
from railnet.links.rasta.settings import WRAP
from railnet.wire import Fields


class Pdu(NamedTuple):
    """A PDU to send, without its header."""

    kind: str
    body: Fields = {}


class SendWindow:
    """Queues PDUs, applies the peer's flow control, and keeps those not yet confirmed."""

    def __init__(self, sequence: int, size: int) -> None:
        self.sequence = sequence
        """The sequence number of the next PDU."""
        self.size = size
        """The peer's N_sendmax."""
        self.confirmed = (sequence - 1) % WRAP
        self.control: deque[Pdu] = deque()
        """Sent before data, and before heartbeats, which would end a retransmission."""
        self.data: deque[Pdu] = deque()
        self._in_flight: deque[Pdu] = deque()

    @property
    def has_room(self) -> bool:
        return len(self._in_flight) < self.size

    def next(self, *, needs_heartbeat: bool) -> Pdu | None:
        if not self.has_room:
            return None
        if self.control:
            return self.control.popleft()
        # Data leaves one place free, or two busy ends could each wait for the other to confirm.
        if self.data and len(self._in_flight) < max(self.size - 1, 1):
            return self.data.popleft()
        return Pdu(HEARTBEAT) if needs_heartbeat else None

    def sent(self, pdu: Pdu) -> None:
        self._in_flight.append(pdu)
        self.sequence = (self.sequence + 1) % WRAP

    def can_confirm(self, number: int) -> bool:
        """Whether a confirmation neither goes backwards nor names a PDU that was never sent."""
        return (number - self.confirmed) % WRAP < (self.sequence - self.confirmed) % WRAP

    def confirm(self, number: int) -> int:
        """Returns how many data PDUs this confirms."""
        self.confirmed, count = number, 0
        while len(self._in_flight) > (self.sequence - 1 - number) % WRAP:
            if self._in_flight.popleft().kind in (DATA, OLD_DATA):
                count += 1
        return count

    def holds_after(self, number: int) -> bool:
        return 0 < (self.sequence - 1 - number) % WRAP <= len(self._in_flight)

    def retransmit(self) -> None:
        """All unconfirmed data goes again, under new sequence numbers."""
        pending = [*self._in_flight, *self.control]
        again = [Pdu(OLD_DATA, each.body) for each in pending if each.kind in (DATA, OLD_DATA)]
        asks = [each for each in self.control if each.kind == ASK]
        self.control = deque([Pdu(ANSWER), *again, Pdu(HEARTBEAT), *asks])
        self._in_flight.clear()

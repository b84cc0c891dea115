"""What an endpoint tells its application."""

from dataclasses import dataclass, field

from railnet.wire import Fields, Telegram


@dataclass(frozen=True)
class Connected:
    """The connection is up."""


@dataclass(frozen=True)
class Delivered:
    """An application message has arrived, in order."""

    message: Fields
    """An item of the PDU's `messages`: the fields of an SCI message, or else `data`."""
    pdu: Telegram | None = field(default=None, compare=False, repr=False)
    index: int = field(default=0, compare=False, repr=False)
    """Its place among the messages of that PDU."""


@dataclass(frozen=True)
class Retransmission:
    """One end has asked for missing PDUs."""

    by_peer: bool
    """True if the peer asked."""


@dataclass(frozen=True)
class Closed:
    """The connection is closed, or could not be made."""

    reason: str
    by_peer: bool


Notice = Connected | Delivered | Retransmission | Closed

"""What an endpoint tells its application."""

from dataclasses import dataclass

from railnet.wire import Fields


@dataclass(frozen=True)
class Connected:
    """The connection is up."""


@dataclass(frozen=True)
class Delivered:
    """An application message has arrived, in order."""

    message: Fields
    """An item of the PDU's `messages`: the fields of an SCI message, or else `data`."""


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

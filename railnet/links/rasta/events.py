"""What an endpoint tells its application."""

from dataclasses import dataclass

from railnet.wire import Fields


@dataclass(frozen=True)
class Connected:
    pass


@dataclass(frozen=True)
class Delivered:
    message: Fields
    """An item of the PDU's `messages`: the fields of an SCI message, or else `data`."""


@dataclass(frozen=True)
class Retransmission:
    by_peer: bool
    """Who asked for it."""


@dataclass(frozen=True)
class Closed:
    reason: str
    by_peer: bool


Notice = Connected | Delivered | Retransmission | Closed

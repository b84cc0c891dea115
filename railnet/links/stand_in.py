"""What `replay --refresh` needs from a link protocol that has connections."""

from abc import ABC, abstractmethod
from typing import Self

from railnet.links.protocol import LinkPart
from railnet.wire import Codec, Telegram


class ConnectionStandIn(LinkPart, ABC):
    """Replaces one recorded sender, and sends its messages on a new, live connection."""

    outbox: list[bytes]
    """Replay sends these on every channel after each call, and empties the list."""
    has_connected = False

    @classmethod
    @abstractmethod
    def for_sender(cls, codec: Codec, first: Telegram) -> Self | None:
        """The stand-in for the sender of this telegram; None if it can have no connection."""

    @property
    @abstractmethod
    def deadline(self) -> int:
        """When `advance` is due, or NEVER."""

    @abstractmethod
    def play(self, telegram: Telegram, frame: int, now: int) -> str:
        """Take the sender's next recorded telegram. Returns the heading to count it under."""

    @abstractmethod
    def receive(self, payload: bytes, now: int, channel: str) -> None: ...

    @abstractmethod
    def advance(self, now: int) -> None: ...

    @abstractmethod
    def close(self, now: int) -> None: ...

    def is_full(self) -> bool:
        """Whether the replay must pause until the peer has confirmed more."""
        return False

    def is_busy(self, waited: int) -> bool:
        """Whether messages can still be sent, `waited` after the end of the recording."""
        return False

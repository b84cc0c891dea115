"""What a device needs from its end of a link on which both ends send in cycles."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from random import Random
from typing import Any, Literal

from railnet.links.protocol import LinkPart
from railnet.units import NEVER
from railnet.wire import Codec, Telegram

Defence = Literal["addresses", "sequence", "freshness", "timeout"]

ACCEPTED = "accepted"
START_UP = "start-up"
"""Neither accepted nor rejected: its time stamp is echoed, and its content is not acted on."""
WINDOW = 1024
"""How far ahead of the last accepted sequence number the next may be."""


class CyclicEndpoint(LinkPart, ABC):
    """One end of a cyclic link: it adds headers, checks received telegrams and times out."""

    up = False
    deadline = NEVER
    """When the link goes down unless a telegram is accepted."""
    sent_at = 0
    """The earliest that the last accepted telegram can have been sent, on our clock."""

    def __init__(
        self,
        codec: Codec,
        address: int,
        peer_address: int,
        random: Random,
        disabled: Collection[Defence] = (),
    ) -> None:
        self.codec, self.address, self.peer_address = codec, address, peer_address
        self.cycle = codec.duration("cycle") or 0
        self.timeout = codec.duration("timeout") or 0
        self._random, self._disabled = random, frozenset(disabled)
        self.restart()

    @property
    def reaction_time(self) -> int:
        """The longest time after sending for which a telegram is trusted."""
        return self.timeout + self.cycle

    def restart(self) -> None:
        """Forget everything, as after a power cut."""
        self.up, self.deadline, self.sent_at = False, NEVER, 0

    def expire(self, now: int) -> bool:
        """Take the link down if its time has run out; True when that has just happened."""
        if now < self.deadline:
            return False
        self.up, self.deadline = False, NEVER
        return True

    @abstractmethod
    def send(self, message: str, fields: Mapping[str, Any], now: int) -> bytes:
        """Encode the next telegram."""

    @abstractmethod
    def receive(self, payload: bytes, now: int) -> tuple[str, Telegram]:
        """The outcome is ACCEPTED, START_UP or the reason for rejection. Call `expire` first."""

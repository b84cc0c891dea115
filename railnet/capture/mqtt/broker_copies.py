from typing import Literal

_MAX_COUNTS = 65536
_MAX_ENDS = 16384


class BrokerDeduplicator:
    """Tells an MQTT message captured on both sides of a broker from one that was sent twice."""

    def __init__(self) -> None:
        self.brokers: set[str] = set()
        """Addresses that several connections share. Only a server's address can be shared."""
        self._peers: dict[str, str] = {}
        # Two generations of counts, by hash: the older is dropped when the newer is full.
        self._newer: dict[int, int] = {}
        self._older: dict[int, int] = {}

    def connect(self, one: str, other: str) -> None:
        if len(self._peers) >= _MAX_ENDS:
            self._peers.clear()
            self.brokers.clear()
        for end, peer in ((one, other), (other, one)):
            if self._peers.setdefault(end, peer) != peer:
                self.brokers.add(end)

    def is_copy(
        self, topic: str, payload: bytes, subscriber: str | Literal[False], is_redelivery: int
    ) -> bool:
        """Whether it is a copy: a subscriber may get a message as often as it was published."""
        if len(self._newer) >= _MAX_COUNTS:
            self._older, self._newer = self._newer, {}
        newer = self._newer
        message = hash((topic, payload))
        published = newer.get(message) or self._older.get(message, 0)
        if not subscriber:
            newer[message] = published + 1
            return published > 0 and is_redelivery > 0
        if is_redelivery and published:
            return True
        delivery = message ^ hash(subscriber)
        delivered = newer[delivery] = (newer.get(delivery) or self._older.get(delivery, 0)) + 1
        newer[message] = delivered if delivered > published else published
        return delivered <= published

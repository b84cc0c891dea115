"""Gives recorded or new telegrams a header that a live receiver accepts."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

from railnet.bounded import BoundedDict
from railnet.links.stamper import HeaderStamper
from railnet.wire import Codec, Fields, Telegram
from railnet.wire.reseal import reseal

_MAX_COUNTERS = 4096


class Refresher(HeaderStamper):
    """The sender on one direction of a link, for any codec with roles."""

    def __init__(self, codec: Codec, *, sequence: int = 0, stamp: int = 0, at: int = 0) -> None:
        """`sequence` is the next raw number to send, and the raw clock read `stamp` at `at`."""
        super().__init__(codec)
        self.codec = codec
        self.sequence, self.clock_origin, self.clock_set_at = sequence, stamp, at
        self.heard = 0
        """How many of the receiver's telegrams gave a time stamp to echo."""
        self._reply_addresses: Fields = {}
        self._first = sequence
        self._counter: Hashable = None
        self._counters: dict[Hashable, int] = BoundedDict(_MAX_COUNTERS)
        """The next numbers of the other counters, where a field chooses between several."""

    @classmethod
    def following(cls, codec: Codec, telegram: Telegram, at: int) -> Self:
        """Start at this telegram's number, on the clock of a sender that sent it at `at`."""
        raw, sent = codec.header.read(telegram.fields), telegram.fields
        self = cls(codec, sequence=raw.get("sequence", 0), stamp=raw.get("timestamp", 0), at=at)
        if "source" in codec.roles and "destination" in codec.roles:
            source, destination = codec.roles["source"].name, codec.roles["destination"].name
            self._reply_addresses = {source: sent.get(destination), destination: sent.get(source)}
        return self

    @property
    def needs_replies(self) -> bool:
        return bool(self._echo and self._timestamp)

    def hear(self, payload: bytes, now: int) -> bool:
        """Take any reply. True if it came from the receiver and had a time stamp to echo."""
        reply = self.codec.decode_sound(payload)
        if reply is None or not self._reply_addresses.items() <= reply.fields.items():
            return False
        if (stamp := self.codec.header.read(reply.fields).get("timestamp")) is None:
            return False
        self.set_echo(stamp, now)
        self.heard += 1
        return True

    def header(self, now: int) -> Fields:
        """The header fields of a telegram sent at `now`. It does not use up the number."""
        fields, header = self.codec.header, self.stamp_header(now)
        return {fields[role].name: fields[role].value(raw) for role, raw in header.items()}

    def _use_counter(self, fields: Mapping[str, Any], first: int) -> None:
        """Make `sequence` the next number for these fields; `first` if they are new."""
        if self._counter is not None:
            self._counters[self._counter] = self.sequence
        self._counter = self.codec.counter_of(fields)
        self.sequence = self._counters.pop(self._counter, first)

    def use_counter_of(self, message: str, fields: Mapping[str, Any]) -> None:
        """Make `sequence` the next number for this new telegram."""
        if self.codec.counter_keys:
            whole = self.codec.decode(self.codec.encode(message, fields)).fields
            self._use_counter(whole, self._first)

    def send(
        self, message: str, fields: Mapping[str, Any], now: int, force: Mapping[str, Any] = {}
    ) -> bytes:
        """Encode a new telegram as the next one; `force` is as in `Codec.encode`."""
        self.use_counter_of(message, fields)
        own = {each.name for each in self.codec.fields(message)}
        header = {name: value for name, value in self.header(now).items() if name in own}
        payload = self.codec.encode(message, {**fields, **header}, force)
        if self._sequence and self._sequence.name in own:
            self.sequence += 1
        return payload

    def renew(self, telegram: Telegram, now: int) -> bytes | None:
        """Encode a recorded telegram as the next one; None if it cannot be resealed."""
        if self.codec.counter_keys:
            recorded = self.codec.header.read(telegram.fields)
            self._use_counter(telegram.fields, recorded.get("sequence", 0))
        header = {name: v for name, v in self.header(now).items() if name in telegram.fields}
        payload = reseal(self.codec, telegram, header)
        if payload and self._sequence and self._sequence.name in header:
            self.sequence += 1
        return payload

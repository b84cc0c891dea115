"""Speak as a link's sender: old or made-up telegrams get a header that is fresh now."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

from railnet.errors import RailnetError
from railnet.units import SECOND
from railnet.wire import DAMAGE, Codec, Fields, Telegram
from railnet.wire.encode import encode
from railnet.wire.values import Integer


class Refresher:
    """One direction of one link. It works from the roles in the definition."""

    def __init__(self, codec: Codec, *, sequence: int = 0, stamp: int = 0, at: int = 0) -> None:
        """`sequence` is the next raw number to send, and the raw clock read `stamp` at `at`."""
        self.codec = codec
        self.sequence = sequence
        self.heard = 0
        """How many of the receiver's telegrams gave a stamp to echo."""
        numbers = {role: each for role, each in codec.roles.items() if isinstance(each, Integer)}
        self._sequence, self._timestamp = numbers.get("sequence"), numbers.get("timestamp")
        self._echo = numbers.get("echo")
        self._held = numbers.get("held") if self._echo else None
        self._ticks = {each: _tick(codec, each) for each in (self._timestamp, self._held) if each}
        self._longest_hold = 2 * (codec.duration("timeout") or 15 * SECOND)
        self._stamp, self._at = stamp, at
        self._last_heard: tuple[Any, int] | None = None
        self._reply_has: Fields = {}

    @classmethod
    def following(cls, codec: Codec, telegram: Telegram, at: int) -> Self:
        """Starts at this telegram's number, on the clock of a sender that sent it at `at`."""
        raw = {
            role: field.raw(telegram.fields[field.name])
            for role, field in codec.roles.items()
            if isinstance(field, Integer) and field.name in telegram.fields
        }
        self = cls(codec, sequence=raw.get("sequence", 0), stamp=raw.get("timestamp", 0), at=at)
        if "source" in codec.roles and "destination" in codec.roles:
            source, destination = codec.roles["source"].name, codec.roles["destination"].name
            sent = telegram.fields
            self._reply_has = {source: sent.get(destination), destination: sent.get(source)}
        return self

    @property
    def needs_replies(self) -> bool:
        return bool(self._echo and self._timestamp)

    def hear(self, payload: bytes, now: int) -> bool:
        """Offer whatever came back; True if it was the receiver's, with a stamp to echo."""
        if self._timestamp is None or (reply := self.codec.decode_sound(payload)) is None:
            return False
        fields = reply.fields
        if self._timestamp.name not in fields or not self._reply_has.items() <= fields.items():
            return False
        self._last_heard = fields[self._timestamp.name], now
        self.heard += 1
        return True

    def header(self, now: int) -> Fields:
        """The fields that make a telegram sent at `now` the next one. It uses up no number."""
        header: Fields = {}
        if field := self._sequence:
            header[field.name] = _wrapped(field, self.sequence)
        if field := self._timestamp:
            ticks = (now - self._at) // self._ticks[field]
            header[field.name] = _wrapped(field, self._stamp + ticks)
        if self._echo is None:
            return header
        if self._last_heard is not None and now - self._last_heard[1] <= self._longest_hold:
            header[self._echo.name], heard_at = self._last_heard
            if field := self._held:
                held = max(now - heard_at, 0) // self._ticks[field]
                header[field.name] = field.value(min(held, field.raw_range[-1]))
        else:
            header |= {f.name: f.value(f.default) for f in (self._echo, self._held) if f}
        return header

    def send(
        self, message: str, fields: Mapping[str, Any], now: int, force: Mapping[str, Any] = {}
    ) -> bytes:
        """A new telegram as the next one; `force` is as in `Codec.encode`."""
        own = {each.name for each in self.codec.fields(message)}
        header = {name: value for name, value in self.header(now).items() if name in own}
        payload = self.codec.encode(message, {**fields, **header}, force)
        self.sequence += bool(self._sequence and self._sequence.name in own)
        return payload

    def renew(self, telegram: Telegram, now: int) -> bytes | None:
        """A recorded telegram as the next one; None for one that cannot be resealed."""
        header = {name: v for name, v in self.header(now).items() if name in telegram.fields}
        payload = reseal(self.codec, telegram, header)
        self.sequence += bool(payload and self._sequence and self._sequence.name in header)
        return payload


def reseal(
    codec: Codec, telegram: Telegram, changes: Mapping[str, Any], force: Mapping[str, Any] = {}
) -> bytes | None:
    """The telegram with these changes, and its lengths and codes worked out again.

    A change to None takes the field out. Wrong values in the telegram stay wrong. Damage gives
    None, since a new code would make it look sound.
    """
    faults = [each for each in telegram.findings if each.severity == "error"]
    if any(each.rule in DAMAGE for each in faults):
        return None
    fields = {**telegram.fields, **changes}
    with suppress(RailnetError):
        if not faults and not force and telegram.message in codec.messages:
            return codec.encode(telegram.message, fields)
        kept = {}
        if faults:
            wrong = {each.field for each in faults}
            spans = codec.explain(telegram.payload)[1]
            kept = {span.path: span.value for span in spans if span.path in wrong}
            if len(encode(codec.layout, telegram.fields, kept)) != len(telegram.payload):
                return None  # Part of it was never decoded.
        kept = {path: value for path, value in kept.items() if path not in changes}
        fields = {name: value for name, value in fields.items() if value is not None}
        return encode(codec.layout, fields, {**kept, **force})
    return None


def _tick(codec: Codec, field: Integer) -> int:
    if field.tick is None:
        raise RailnetError(
            f"cannot renew {codec.name}.{field.name}: give it a unit of time, such as `unit: ms`"
        )
    return field.tick


def _wrapped(field: Integer, raw: int) -> Any:
    """A counter runs from its minimum to its maximum, and round again."""
    low = field.raw_range[0] if field.minimum is None else field.raw(field.minimum)
    high = field.raw_range[-1] if field.maximum is None else field.raw(field.maximum)
    return field.value(low + (raw - low) % (high - low + 1))

"""What the stream rules need to know of a codec."""

from msgspec import Struct

from railnet.links.safety.endpoint import WINDOW
from railnet.units import MILLISECOND, NEVER, SECOND, Duration
from railnet.validate.record import CapturedTelegram
from railnet.wire import Codec, Fields
from railnet.wire.codes import Mac
from railnet.wire.values import Integer, Real, Value

RUN = 3
"""So many telegrams that follow on from each other are a stream, and no accident."""
NEAR = 8
"""The most by which the sequence numbers in such a run step up."""
_LONGEST_DELAY = 60 * SECOND
"""A time stamp that is further out than this comes from another clock, and is not merely late."""

Echo = tuple[float, float]
"""A stamp of the peer's, and how long ago it was heard."""


class Seen(Struct, gc=False):
    """A telegram's place in its stream. Times are nanoseconds, and 0 where there are none."""

    frame: int
    time: int
    sequence: int
    stamp: float
    digest: int


def _span(field: Integer) -> float:
    """How far the value goes before it wraps."""
    low, high = field.extremes
    low = low if field.minimum is None else field.minimum
    high = high if field.maximum is None else field.maximum
    return float(high - low + abs(field.scale)) if field.scaled else int(high - low) + 1


def _number(field: Value | None) -> Integer | Real | None:
    if isinstance(field, Integer):
        return None if field.enum or field.flags else field
    return field if isinstance(field, Real) else None


def _tick(field: Value | None) -> int:
    """The nanoseconds in one unit of a field; 0 if it is not a time."""
    return int(Duration.UNITS.get(field.unit.lower(), 0)) if field and _number(field) else 0


def _address(field: Value | None) -> str:
    return "" if field is None or getattr(field, "flags", None) else field.name


class Roles:
    """A role that the codec lacks has the name "", which no field has."""

    def __init__(self, codec: Codec) -> None:
        self.cycle = codec.duration("cycle") or 0
        self.timeout = codec.duration("timeout") or NEVER
        self.source = _address(codec.roles.get("source"))
        self.destination = _address(codec.roles.get("destination"))

        self.has_mac = any(isinstance(getattr(each, "code", None), Mac) for each in codec.fields())

        counter = _number(codec.roles.get("sequence"))
        self.sequence, self.sequences, self.first_sequence = "", NEVER, 0
        if isinstance(counter, Integer) and not counter.scaled:
            self.sequence, self.sequences = counter.name, int(_span(counter))
            self.first_sequence = int(counter.minimum or 0)
        self.window = max(1, min(WINDOW, self.sequences // 2 - 1))

        clock = codec.roles.get("timestamp")
        self.tick = _tick(clock)
        self.timestamp = clock.name if clock and self.tick else ""
        self.stamps: float = NEVER
        self.resolution: float = 0
        if isinstance(clock, Integer) and self.tick:
            self.stamps, self.resolution = _span(clock) * self.tick, abs(clock.scale) * self.tick
        self.longest_delay = min(max(_LONGEST_DELAY, 4 * self.cycle), self.stamps / 4)

        echo, held = codec.roles.get("echo"), codec.roles.get("held")
        # Without the time for which the peer held it, an echo says nothing exact about age.
        self.echo, self._held, self._held_tick, self._no_echo = "", "", 0, 0
        if self.tick and echo and _tick(echo) == self.tick and isinstance(held, Integer):
            self._held_tick, self._no_echo = _tick(held), held.value(held.raw_range[-1])
            self.echo, self._held = echo.name if self._held_tick else "", held.name

    def is_placed(self, fields: Fields) -> bool:
        """Whether enough of a telegram was captured to say where it belongs."""
        needed = (self.source, self.destination, self.sequence, self.timestamp)
        return all(name in fields for name in needed if name)

    def seen(self, record: CapturedTelegram, last: Seen | None) -> Seen:
        """A telegram with no number or stamp of its own follows on from the last."""
        datagram, fields = record.datagram, record.telegram.fields
        sequence, stamp = fields.get(self.sequence), fields.get(self.timestamp)
        if sequence is None:
            sequence = last.sequence + (not self.sequence) if last else 0
        stamp = (last.stamp if last else 0) if stamp is None else stamp * self.tick
        return Seen(datagram.frame, record.elapsed_ns or 0, sequence, stamp, hash(datagram.payload))

    def echo_of(self, fields: Fields) -> Echo | None:
        """None in a start-up telegram."""
        held = fields.get(self._held, self._no_echo)
        if held == self._no_echo or self.echo not in fields:
            return None
        return fields[self.echo] * self.tick, held * self._held_tick

    def ahead(self, sequence: int, of: int) -> int:
        """Negative if it is behind, by the shorter way round."""
        steps = (sequence - of) % self.sequences
        return steps - self.sequences if steps > self.sequences // 2 else steps

    def signed(self, difference: float) -> float:
        """A difference of time stamps, by the shorter way round."""
        difference %= self.stamps
        return difference - self.stamps if 2 * difference > self.stamps else difference

    def is_same_clock(self, seen: Seen, last: Seen) -> bool:
        """Whether its stamp is later by no more than can be expected."""
        step = (seen.stamp - last.stamp) % self.stamps
        return step <= max(seen.time - last.time, 0) + self.longest_delay

    def pause(self, seen: Seen, last: Seen) -> int:
        """By the capture's clock; in a log with no times, by the sender's."""
        if seen.time or last.time or not self.is_same_clock(seen, last):
            return seen.time - last.time
        return round((seen.stamp - last.stamp) % self.stamps)

    def most_sent_in(self, pause: int) -> int:
        """Generously: some senders do not wait for their cycle."""
        return 2 * max(pause, 0) // max(self.cycle, MILLISECOND)

    def is_next(self, seen: Seen, last: Seen) -> bool:
        """Whether it comes soon after, in the same stream."""
        is_near = 0 < self.ahead(seen.sequence, last.sequence) <= NEAR
        return is_near and self.is_same_clock(seen, last)

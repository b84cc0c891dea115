"""How well a link works: its availability, a round trip that is too long, and flapping."""

from collections.abc import Callable

from railnet.links.protocol import link_protocol
from railnet.signalling import Event
from railnet.text import counted
from railnet.units import NEVER, format_duration
from railnet.wire import Codec

Schedule = Callable[[int, Callable[[int], None]], None]

_SLOW_AFTER = 6
"""A link is too slow once a long round trip has dropped it, or found it down, this many times."""
_FLAPS_AFTER = 6
"""Drops in a row, counted at both ends."""
_STEADY_AFTER = 10
"""Time-outs with no drop."""


class Availability:
    """The time in which one direction of a link could carry a command.

    It is then up at the receiver, and neither cut nor refused. A period in which it was up counts
    only if it brought `needed` telegrams, and lasted for the round trip of a command.
    """

    def __init__(self, needed: int) -> None:
        self.is_up = self.is_cut = False
        self.is_refused = False
        """The sender has lost the link, and a receiver that has yet to time out rejects it."""
        self.drops = 0
        self._needed = needed
        self._accepted_before = 0
        self._total = self._in_period = self._since = 0

    def _count_until(self, now: int) -> None:
        if self.is_up and not (self.is_cut or self.is_refused):
            self._in_period += now - self._since
        self._since = now

    def _time(self, now: int, accepted: int, shortest: int = 0) -> int:
        self._count_until(now)
        has_carried = accepted - self._accepted_before >= self._needed
        if has_carried and self._in_period >= shortest:
            return self._total + self._in_period
        return self._total

    def set_cut(self, is_cut: bool, now: int) -> None:
        self._count_until(now)
        self.is_cut = is_cut

    def set_refused(self, is_refused: bool, now: int) -> None:
        self._count_until(now)
        self.is_refused = is_refused

    def set_up(self, is_up: bool, now: int, accepted: int, round_trip: int) -> None:
        """`accepted` counts the telegrams so far, with the one that has brought the link up."""
        self._total, self._in_period = self._time(now, accepted, round_trip), 0
        self.is_up, self._accepted_before = is_up, accepted - 1
        self.drops += not is_up

    def share(self, now: int, accepted: int) -> float:
        return self._time(now, accepted) / now if now else 0.0


class RoundTripCheck:
    """Finds out that a link fails because its telegrams take too long."""

    def __init__(self, name: str, codec: Codec) -> None:
        self.limit = link_protocol(codec).longest_round_trip(codec)
        self.problem = ""
        self._name = name
        self._codec = codec
        self._timeout = codec.duration("timeout") or 0
        self._failures = self._round_trip = 0
        self._late_at = -NEVER

    def note_late(self, round_trip: int, now: int) -> None:
        self._round_trip, self._late_at = round_trip, now

    def note_down(self, now: int) -> Event | None:
        """The link has dropped, or is still down. Gives an event once, when delay is the cause."""
        if now - self._late_at <= self._timeout:
            self._failures += 1
        if self.problem or self._failures < _SLOW_AFTER:
            return None
        self.problem = (
            f"{self._name} is too slow for its time-out: a round trip takes "
            f"{format_duration(self._round_trip)}, and {self._codec.name}.timeout of "
            f"{format_duration(self._timeout)} allows {format_duration(self.limit)}"
        )
        # A detail, as the verdict says it.
        return Event(now, self._name, "too-slow", self.problem, detail=True)


class FlapFilter:
    """Folds the repeated events of a link that keeps dropping into one line."""

    def __init__(self, name: str, timeout: int, schedule: Schedule, tell: Callable[[Event], None]):
        self.is_flapping = False
        self._name = name
        self._window = _STEADY_AFTER * timeout
        self._schedule = schedule
        self._tell = tell
        self._drops, self._last_drop = 0, -NEVER
        self._last_seen: dict[tuple[str, str], int] = {}

    def note_drop(self, now: int) -> None:
        if now - self._last_drop > self._window:
            self._drops, self._last_seen = 0, {}
        self._drops, self._last_drop = self._drops + 1, now
        if self._drops >= _FLAPS_AFTER and not self.is_flapping:
            self.is_flapping = True
            text = "flaps: it keeps going down and up; the repeats are only in the event log"
            self._tell(Event(now, self._name, "flapping", text, {"flapping": True}))
            self._schedule(now + self._window + 1, self._end)

    def _end(self, now: int) -> None:
        if now - self._last_drop <= self._window:
            self._schedule(self._last_drop + self._window + 1, self._end)
            return
        self.is_flapping = False
        text = f"has stopped flapping, after {counted(self._drops, 'drop')}"
        self._tell(Event(now, self._name, "flapping", text, {"flapping": False}))

    def is_repeat(self, event: Event) -> bool:
        """Whether an event of one of its ends is a part of the flapping."""
        if event.time - self._last_drop > self._window:
            return False
        before = self._last_seen.get((event.source, event.text), -NEVER)
        self._last_seen[event.source, event.text] = event.time
        return self.is_flapping and event.time - before <= self._window

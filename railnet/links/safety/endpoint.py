"""One end of a link on the common safety layer: the EN 50159 defences above the safety code."""

from collections.abc import Mapping
from typing import Any

from railnet.errors import RailnetError
from railnet.links.endpoint import ACCEPTED, START_UP, WINDOW, CyclicEndpoint
from railnet.links.stamper import HeaderStamper
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Fields, Telegram

NO_ECHO = 0xFFFF
SEQUENCES = 1 << 16
STAMPS = 1 << 32
MAX_TIMEOUT = 30 * SECOND
"""An echo is held for two time-outs, and `held` counts only 65 s."""
_DRIFT_MS = 2


class SafetyLink(CyclicEndpoint, HeaderStamper):
    """One end of a link on the safety layer. A rejected telegram changes nothing in it."""

    def restart(self) -> None:
        if not MILLISECOND <= self.cycle < self.timeout <= MAX_TIMEOUT:
            name = self.codec.name
            raise RailnetError(
                f"{name}.cycle must be at least 1ms and less than {name}.timeout, "
                "which is at most 30s"
            )
        super().restart()
        HeaderStamper.__init__(self, self.codec)
        # A new origin at each start, so that echoes from before it are not fresh.
        self.sequence, self.clock_origin = 0, self._random.randrange(STAMPS)
        self._last: tuple[int, int] | None = None

    def send(self, message: str, fields: Mapping[str, Any], now: int) -> bytes:
        header = self.stamp_header(now)  # These fields are named after their roles.
        header["source"], header["destination"] = self.address, self.peer_address
        header.update(fields)
        payload = self.codec.encode(message, header)
        self.sequence = (self.sequence + 1) % SEQUENCES
        return payload

    def receive(self, payload: bytes, now: int) -> tuple[str, Telegram]:
        telegram = self.codec.decode(payload)
        if telegram.findings:
            rules = [finding.rule for finding in telegram.findings]
            # A receiver's key is the link's key, even when it is only the definition's example.
            unsigned = "not-verified" in rules and rules[0] not in ("bad-head", "bad-length")
            return "bad-code" if unsigned else rules[0], telegram
        fields = telegram.fields
        if (
            fields["source"] != self.peer_address or fields["destination"] != self.address
        ) and "addresses" not in self._disabled:
            return "wrong-address", telegram
        if reason := self._out_of_sequence(fields):
            return reason, telegram
        if fields["held"] == NO_ECHO:
            if self.up:
                return "late-start-up", telegram
            self.set_echo(fields["timestamp"], now)
            return START_UP, telegram
        # Our stamp left, was held by the peer, and came back: what remains is time on the wire.
        trip = (self.stamp(now) - fields["echo"] - fields["held"] + _DRIFT_MS) % STAMPS - _DRIFT_MS
        age = max(trip, 0) * MILLISECOND
        if "freshness" in self._disabled:
            age = 0
        elif age > self.timeout:
            return "stale", telegram
        self._accept(fields, age, now)
        return ACCEPTED, telegram

    def _out_of_sequence(self, fields: Fields) -> str | None:
        if self._last is None or "sequence" in self._disabled:
            return None
        sequence, stamp = self._last
        ahead = (fields["sequence"] - sequence) % SEQUENCES
        if 0 < ahead <= WINDOW:
            return None
        if not self.up and (stamp - fields["timestamp"]) % STAMPS * MILLISECOND > 2 * self.timeout:
            return None  # The peer restarted or was away for long. Its echo must still be fresh.
        if ahead == 0:
            return "repeated"
        return "out-of-order" if ahead >= SEQUENCES // 2 else "sequence-jump"

    def _accept(self, fields: Fields, age: int, now: int) -> None:
        self.up = True
        self.sent_at = now - age - MILLISECOND  # Stamps are whole milliseconds.
        self._last = fields["sequence"], fields["timestamp"]
        self.set_echo(fields["timestamp"], now)
        if "timeout" not in self._disabled:
            # Time on the wire beyond a cycle comes off the time-out, to keep the reaction time.
            self.deadline = min(now, self.sent_at + self.cycle) + self.timeout + 1

"""One end of a link on the common safety layer: the EN 50159 defences above the safety code."""

from collections.abc import Collection, Mapping
from random import Random
from typing import Any, Literal

from railnet.errors import RailnetError
from railnet.units import MILLISECOND, NEVER, SECOND
from railnet.wire import Codec, Fields, Telegram

Defence = Literal["addresses", "sequence", "freshness", "timeout"]

ACCEPTED = "accepted"
START_UP = "start-up"
"""Neither accepted nor rejected: its time stamp is echoed, and its content is not acted on."""

NO_ECHO = 0xFFFF
SEQUENCES = 1 << 16
STAMPS = 1 << 32
WINDOW = 1024
"""How far ahead of the last accepted sequence number the next may be."""
MAX_TIMEOUT = 30 * SECOND
"""An echo is held for two time-outs, and `held` counts only 65 s."""
_DRIFT_MS = 2


class SafetyLink:
    """`receive` changes nothing unless its outcome is ACCEPTED or START_UP."""

    def __init__(
        self,
        codec: Codec,
        address: int,
        peer_address: int,
        random: Random,
        disabled: Collection[Defence] = (),
    ) -> None:
        self.codec = codec
        self.address = address
        self.peer_address = peer_address
        self.cycle = codec.duration("cycle") or 0
        self.timeout = codec.duration("timeout") or 0
        if not MILLISECOND <= self.cycle < self.timeout <= MAX_TIMEOUT:
            raise RailnetError(
                f"{codec.name}.cycle must be at least 1ms and less than {codec.name}.timeout, "
                "which is at most 30s"
            )
        self._random = random
        self._disabled = frozenset(disabled)
        self.restart()

    @property
    def reaction_time(self) -> int:
        """The longest that a telegram is believed after it was sent."""
        return self.timeout + self.cycle

    def restart(self) -> None:
        """Forget everything, as after a power cut."""
        self.up = False
        self.deadline = NEVER
        self.sent_at = 0
        """The earliest that the last accepted telegram can have been sent, on our clock."""
        self.sequence = 0
        # A new origin for each life, so that echoes of an earlier life are not fresh in this one.
        self.clock_origin = self._random.randrange(STAMPS)
        self._last: tuple[int, int] | None = None
        self._echo = 0
        self._echo_heard_at = -NEVER

    def stamp(self, now: int) -> int:
        return (self.clock_origin + now // MILLISECOND) % STAMPS

    def send(self, message: str, fields: Mapping[str, Any], now: int) -> bytes:
        held = now - self._echo_heard_at
        # An echo that brings no answer may be of a replayed start-up; dropping it starts afresh.
        has_echo = held <= 2 * self.timeout
        payload = self.codec.encode(
            message,
            {
                "source": self.address,
                "destination": self.peer_address,
                "sequence": self.sequence,
                "timestamp": (self.clock_origin + now // MILLISECOND) % STAMPS,
                "echo": self._echo if has_echo else 0,
                "held": held // MILLISECOND if has_echo else NO_ECHO,
                **fields,
            },
        )
        self.sequence = (self.sequence + 1) % SEQUENCES
        return payload

    def expire(self, now: int) -> bool:
        """Take the link down if its time has run out; True when that has just happened."""
        if now < self.deadline:
            return False
        self.up, self.deadline = False, NEVER
        return True

    def receive(self, payload: bytes, now: int) -> tuple[str, Telegram]:
        """The outcome is ACCEPTED, START_UP or the reason for rejection. Call `expire` first."""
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
            self._echo, self._echo_heard_at = fields["timestamp"], now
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
            return None  # A peer that restarted or was long away; its echo has to prove it fresh.
        if ahead == 0:
            return "repeated"
        return "out-of-order" if ahead >= SEQUENCES // 2 else "sequence-jump"

    def _accept(self, fields: Fields, age: int, now: int) -> None:
        self.up = True
        self.sent_at = now - age - MILLISECOND  # Stamps are whole milliseconds.
        self._last = fields["sequence"], fields["timestamp"]
        self._echo, self._echo_heard_at = fields["timestamp"], now
        if "timeout" not in self._disabled:
            # Time on the wire beyond a cycle comes off the time-out, to keep the reaction time.
            self.deadline = min(now, self.sent_at + self.cycle) + self.timeout + 1

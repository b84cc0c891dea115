"""The oracles that read telegrams: what was accepted, what was answered, what was put out."""

from collections.abc import Collection
from dataclasses import dataclass

from railnet.fuzz.faults import Fault
from railnet.fuzz.peer import Peer, Sent
from railnet.units import NEVER
from railnet.wire import Telegram
from railnet.wire.telegram import TELEGRAM_RULES

RULES = (*TELEGRAM_RULES[:-1], "wrong-address", "repeated", "out-of-order", "stale")
"""The reasons for which a telegram must be rejected."""
_SAB_COINCIDENCE = 3


class Judge:
    """It goes only by what the target was seen to accept, so loss cannot mislead it."""

    def __init__(self, peer: Peer, allowed: Collection[str]) -> None:
        self._peer = peer
        self._allowed = allowed
        self.last_sequence: int | None = None
        self._last_at = -NEVER
        self._words = _Words() if peer.codec.name in ("sab", "sab-word") else None

    def objection(self, sent: Sent) -> Fault | None:
        return self._examine(sent, self._peer.codec.decode(sent.payload))[0]

    def accepted(self, sent: Sent) -> Fault | None:
        telegram = self._peer.codec.decode(sent.payload)
        fault, sequence = self._examine(sent, telegram)
        if self._words:
            if self._was_silent(sent.time):
                self._words.clear()
            self._words.hear(telegram.message)
        self._last_at = sent.time
        if sequence is not None:
            self.last_sequence = sequence
            self._peer.follow(sequence)
        elif fault is None:
            self.last_sequence = None
        return fault

    def output(self, word: str, now: int) -> Fault | None:
        """What an SAB receiver puts out just now."""
        if self._words is None:
            return None
        if self._was_silent(now - self._peer.header.cycle):
            self._words.clear()
        if self._words.allow(word):
            return None
        text = (
            f"puts out {word}, which has not come {_SAB_COINCIDENCE} times running on a live link"
        )
        return Fault("invariant", "coincidence", text)

    def _was_silent(self, now: int) -> bool:
        timeout = self._peer.header.timeout
        return self._last_at != -NEVER and 0 < timeout < now - self._last_at

    def _examine(self, sent: Sent, telegram: Telegram) -> tuple[Fault | None, int | None]:
        """Also gives its sequence number, where that is sound and binds the next one."""
        peer, sequence = self._peer, None
        found = peer.objection(telegram)
        if found is None:
            values = peer.header.read(telegram.fields)
            found = self._misaddressed(values)
            if not peer.excuses(telegram, values):
                sequence = values.get("sequence")
                found = found or self._misplaced(sent, sequence)
        if found is None or found[0] in self._allowed:
            return None, sequence
        rule, field, text = found
        # Damage is one defect wherever it lay; a wrong value is one for each field.
        group = f"{rule} {field}" if rule in TELEGRAM_RULES[3:] else rule
        return Fault("accepted", group, f"a telegram that must be rejected: {text}"), None

    def _misaddressed(self, values: dict[str, int]) -> tuple[str, str, str] | None:
        for key in ("source", "destination"):
            if key in values and values[key] != self._peer.values[key]:
                return "wrong-address", key, f"its {key} is not this link's"
        return None

    def _misplaced(self, sent: Sent, sequence: int | None) -> tuple[str, str, str] | None:
        header, shifts = self._peer.header, sent.shot.shifts
        for key in ("echo", "timestamp"):
            if shifts.get(key, 0) < 0 and -shifts[key] * header.tick(key) > 1.5 * header.timeout:
                return "stale", key, f"its {key} is older than the time-out"
        # After a silence the sender may have restarted, with any number.
        if sequence is None or self.last_sequence is None or self._was_silent(sent.time):
            return None
        back = (self.last_sequence - sequence) % header.span("sequence")
        if back == 0:
            return "repeated", "", f"sequence number {sequence} came twice"
        if back <= header.span("sequence") // 4:
            return "out-of-order", "", f"sequence number {sequence} came after {self.last_sequence}"
        return None


@dataclass
class _Words:
    """Which command an SAB receiver may put out. It need not, and may hold it through a change."""

    last: str = ""
    run: int = 0
    heard: int = 0
    confirmed: str = ""

    def hear(self, word: str) -> None:
        self.run = self.run + 1 if word == self.last else 1
        self.last = word
        self.heard += 1
        if self.run >= _SAB_COINCIDENCE:
            self.confirmed = word

    def clear(self) -> None:
        self.last, self.confirmed, self.heard = "", "", _SAB_COINCIDENCE

    def allow(self, word: str) -> bool:
        if self.heard < _SAB_COINCIDENCE:
            self.confirmed = word  # What the receiver heard before us is not known.
        return word in ("idle", self.confirmed)

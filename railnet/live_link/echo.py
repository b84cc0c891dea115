"""Takes our own bytes out of what a line returns, as a two-wire RS-485 adapter does. No I/O.

On such a line every telegram comes back, before its answer. But some devices answer with a copy of
the request, as Modbus does for a write. So each copy is weighed against what the line did before.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from itertools import islice

from railnet.framing.piece import TURNAROUND
from railnet.transports.base import MAX_WAITING
from railnet.units import MILLISECOND
from railnet.wire import Codec, Telegram
from railnet.wire.fields.values import DIRECTIONS

_SURE = 3
"""The score stops here, so that a few telegrams can correct a wrong belief."""
_MAX_LOST = 32
"""After a collision, this many damaged echoes in a row are passed over."""
_SHORTEST_PROOF = 4
"""A device may send a shorter telegram that equals ours by chance."""
_WAIT_FOR_REST = 50 * MILLISECOND
WAIT_FOR_ANSWER = 200 * MILLISECOND


class Copy(Enum):
    """What it means if a telegram comes back unchanged."""

    ECHO = auto()
    """The device would not send these bytes."""
    ECHO_OR_REPLY = auto()
    NO_SIGN = auto()
    """The device may send the same unasked."""


def meaning_of_copy(codec: Codec, telegram: Telegram) -> Copy:
    """Judge a copy of a valid telegram by its definition."""
    if codec.layout.has_direction:
        fits_both = all(codec.directed(way).decode(telegram.payload).valid for way in DIRECTIONS)
        return Copy.ECHO_OR_REPLY if fits_both else Copy.ECHO
    is_request = any(rule.request_key(telegram) is not None for rule in codec.requests)
    is_answer = any(rule.answer_key(telegram) is not None for rule in codec.requests)
    if is_request and is_answer:
        return Copy.ECHO_OR_REPLY
    header = codec.header.read(telegram.fields)
    source, destination = header.get("source"), header.get("destination")
    names_sender = None not in (source, destination) and source != destination
    if is_request or is_answer or names_sender:
        return Copy.ECHO
    if codec.duration("cycle") or len(telegram.payload) < _SHORTEST_PROOF:
        return Copy.NO_SIGN
    return Copy.ECHO_OR_REPLY


class EchoFilter:
    """Gets what is sent on one line and what comes from it, and gives the device's bytes."""

    def __init__(self, meaning_of: Callable[[bytes], Copy] | None) -> None:
        """With no `meaning_of`, the line is known to echo."""
        self.dropped = 0
        """How many echoes it has taken out."""
        self.has_guessed = False
        """A copy that nothing explained was passed on as a reply."""
        self._meaning_of = meaning_of
        self._score = 0
        """One up for each sure echo, and one down for each telegram that did not come back."""
        self._awaited: deque[bytes] = deque(maxlen=MAX_WAITING)
        self._begun = b""
        """The start of a copy."""
        self._doubtful = b""
        """The first whole copy, while it is not known whether an answer follows it."""

    @property
    def patience(self) -> int:
        """After how much silence to call `idle`; 0 if nothing is held."""
        if self._doubtful:
            return WAIT_FOR_ANSWER
        return _WAIT_FOR_REST if self._begun else 0

    @property
    def is_in_doubt(self) -> bool:
        return bool(self._doubtful)

    @property
    def echoes(self) -> bool:
        return self._meaning_of is None or self._score > 0

    def sent(self, payload: bytes) -> None:
        if payload:
            self._awaited.append(payload)

    def feed(self, data: bytes) -> bytes:
        data, self._begun, kept = self._begun + data, b"", b""
        while data and (self._awaited or self._doubtful):
            copy = self._copy_at_start_of(data)
            if copy and len(data) >= len(copy):
                kept += self._take_copy(copy)
                data = data[len(copy) :]
            elif copy or (self._doubtful and not data.strip(TURNAROUND)):
                self._begun, data = data, b""
            else:
                kept += self._take_other(data[:1])
                data = data[1:]
        return kept + data

    def idle(self) -> bytes:
        """The line is quiet or closed: give up what is held."""
        held = self._guess() + self._begun
        self._begun = b""
        return held

    def _copy_at_start_of(self, data: bytes) -> bytes | None:
        """The oldest awaited telegram with which the bytes agree, as far as they go."""
        for each in islice(self._awaited, _MAX_LOST):
            if data.startswith(each) or each.startswith(data):
                return each
        return None

    def _take_other(self, byte: bytes) -> bytes:
        """A byte that starts no copy."""
        if self._doubtful and not self._awaited:  # It is the answer, so the copy was an echo.
            self._count_echo()
        elif not self.echoes and (self._doubtful or byte not in TURNAROUND):
            # An echo would have come first.
            self._awaited.clear()
            self._count_missing()
        reply, self._doubtful = self._doubtful, b""
        return reply + byte

    def _take_copy(self, copy: bytes) -> bytes:
        while self._awaited.popleft() != copy:
            self._count_missing()
        if self._meaning_of is None or self._score == _SURE:
            self.dropped += 1
            return b""
        meaning = self._meaning_of(copy)
        if meaning is Copy.ECHO and self._score >= 0:
            self._count_echo()
            return b""
        if self.echoes:
            self.dropped += 1
            return b""
        is_first_doubt = self._score == 0 and not (self._doubtful or self.has_guessed)
        if meaning is Copy.ECHO_OR_REPLY and is_first_doubt:
            self._doubtful = copy
            return b""
        if meaning is Copy.ECHO:
            self._score += 1
        return self._guess() + copy

    def _guess(self) -> bytes:
        """Take the doubtful copy for a reply. Otherwise a device could be hidden for good."""
        copy, self._doubtful = self._doubtful, b""
        if copy:
            self.has_guessed = True
        return copy

    def _count_echo(self) -> None:
        self.dropped += 1
        self._score += 1
        self._doubtful = b""

    def _count_missing(self) -> None:
        self._score = max(self._score - 1, -_SURE)

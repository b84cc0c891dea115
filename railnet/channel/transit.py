from collections import deque

from railnet.channel.forger import Forger
from railnet.channel.result import Decision
from railnet.units import MILLISECOND, NEVER

HISTORY = 1024
"""How many past telegrams are kept for replay."""
HISTORY_SPACING = 10 * MILLISECOND
"""On a busy link only some are kept, so that the history still reaches seconds back."""
_MAX_BITS_LISTED = 6


class Transit:
    """The state that impairments work on: one link direction, and the telegram that is on it.

    One object serves every telegram, since making a new one would cost more than most steps do.
    """

    def __init__(self, forger: Forger) -> None:
        self.forger = forger

        # The link: these are kept across a change of impairment.
        self.latest = -NEVER  # arrival of the last telegram that kept its place
        self.line_free = -NEVER  # when the last bit queued so far will have left
        self.queue: list[int] = []  # heap of arrivals to come, kept while there is a limit
        self.history: deque[tuple[int, bytes]] = deque(maxlen=HISTORY)
        self.history_spacing = HISTORY_SPACING

        # The telegram.
        self.sent = self.payload = b""
        self.now = self.time = 0
        self.clear()

    def clear(self) -> None:
        """Forget what was decided. Steps change these fields only along with a decision."""
        self.decisions: list[Decision] = []
        self.extras: list[tuple[bytes, str]] = []  # payload and note of each forgery
        self.dropped = self.dead = self.overtakes = self.doubled = False
        self.hold = 0
        self._wrong_bits = 0

    def decide(self, kind: str, detail: str) -> None:
        self.decisions.append(Decision(kind, detail))

    def drop(self, kind: str, detail: str) -> None:
        """Drop the telegram. Only the first cause is recorded."""
        if not self.dropped:
            self.dropped = True
            self.decide(kind, detail)

    def cut(self, kind: str, detail: str) -> None:
        """Drop the telegram, and let no forgery through either."""
        self.dead = True
        self.drop(kind, detail)

    def flip(self, mask: int) -> None:
        """Damage the bits set in `mask`, which is the telegram read as a big-endian number."""
        if self.dropped or not mask:
            return
        if self._wrong_bits:
            self.decisions.pop()  # a telegram is corrupted once, however many causes there are
        self._wrong_bits |= mask
        size = len(self.sent)
        self.payload = (int.from_bytes(self.sent) ^ self._wrong_bits).to_bytes(size)
        self.decide("corrupted", _name_bits(self._wrong_bits, size * 8))

    def forge(self, kind: str, payload: bytes, note: str) -> None:
        self.extras.append((payload, note))
        self.decide(kind, note)


def _name_bits(mask: int, width: int) -> str:
    """Bit 0 is the most significant bit of the first byte."""
    count = mask.bit_count()
    if count > _MAX_BITS_LISTED:
        first, last = width - mask.bit_length(), width - (mask & -mask).bit_length()
        return f"{count} bits from {first} to {last}"
    places = []
    while mask:
        places.append(str(width - mask.bit_length()))
        mask ^= 1 << (mask.bit_length() - 1)
    return f"{'bit' if count == 1 else 'bits'} {', '.join(places)}"

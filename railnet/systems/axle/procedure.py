"""The MBSAB procedure at one end of a block section, and the block post's rules, as tables.

An end repeats its word until the other's answer shows that it was heard, so the two move in
lock step whatever is lost. The state latches through an outage and a restart, except that a
departure counts as used once a train may have left unseen.
"""

from enum import StrEnum
from typing import NamedTuple


class Word(StrEnum):
    """The command that one end sends to the other."""

    IDLE = "idle"
    CONSENT = "consent"
    CANCEL = "cancel"
    RELEASED = "released"
    DEPARTURE = "departure"
    TRAIN_SENT = "train-sent"
    ARRIVAL = "arrival"


class Block(StrEnum):
    """The state of the block procedure at one end."""

    FREE = "free"
    # The end that sends the train.
    CONSENT_RECEIVED = "consent-received"
    CANCEL_RECEIVED = "cancel-received"
    DEPARTURE_GIVEN = "departure-given"
    TRAIN_SENT = "train-sent"
    # The end that takes it.
    CONSENT_GIVEN = "consent-given"
    CANCELLING = "cancelling"
    DEPARTURE_RECEIVED = "departure-received"
    TRAIN_COMING = "train-coming"
    TRAIN_ARRIVING = "train-arriving"
    ARRIVAL_GIVEN = "arrival-given"


class Input(StrEnum):
    """A button press, or news from the end's own sensor."""

    # Buttons; the last is sealed.
    GIVE_CONSENT = "give-consent"
    CANCEL_CONSENT = "cancel-consent"
    OPEN_SIGNAL = "open-signal"
    WITHDRAW_DEPARTURE = "withdraw-departure"
    # The end's own sensor.
    AXLE_OUT = "axle-out"
    AXLE_IN = "axle-in"
    COUNT_LOST = "count-lost"


SENDS = {
    Block.CONSENT_GIVEN: Word.CONSENT,
    Block.CANCELLING: Word.CANCEL,
    Block.CANCEL_RECEIVED: Word.RELEASED,
    Block.DEPARTURE_GIVEN: Word.DEPARTURE,
    Block.TRAIN_SENT: Word.TRAIN_SENT,
    Block.ARRIVAL_GIVEN: Word.ARRIVAL,
}

ON_INPUT = {
    (Block.FREE, Input.GIVE_CONSENT): Block.CONSENT_GIVEN,
    (Block.CONSENT_GIVEN, Input.CANCEL_CONSENT): Block.CANCELLING,
    (Block.CONSENT_RECEIVED, Input.OPEN_SIGNAL): Block.DEPARTURE_GIVEN,
    (Block.DEPARTURE_GIVEN, Input.AXLE_OUT): Block.TRAIN_SENT,
    (Block.DEPARTURE_GIVEN, Input.WITHDRAW_DEPARTURE): Block.TRAIN_SENT,
    (Block.DEPARTURE_GIVEN, Input.COUNT_LOST): Block.TRAIN_SENT,
    (Block.TRAIN_COMING, Input.AXLE_IN): Block.TRAIN_ARRIVING,
}
NEEDS_CLEAR_LINE = {Input.GIVE_CONSENT, Input.OPEN_SIGNAL}
NEEDS_IDLE_PEER = {Input.GIVE_CONSENT}
"""Otherwise the answer to the last turn could be taken for an answer to this one."""

ON_WORD = {
    (Block.FREE, Word.CONSENT): Block.CONSENT_RECEIVED,
    (Block.CONSENT_GIVEN, Word.DEPARTURE): Block.DEPARTURE_RECEIVED,
    (Block.CONSENT_GIVEN, Word.TRAIN_SENT): Block.TRAIN_COMING,
    (Block.DEPARTURE_RECEIVED, Word.TRAIN_SENT): Block.TRAIN_COMING,
    (Block.TRAIN_SENT, Word.ARRIVAL): Block.FREE,
    (Block.ARRIVAL_GIVEN, Word.IDLE): Block.FREE,
    # A cancellation is only a request until it is answered.
    (Block.FREE, Word.CANCEL): Block.CANCEL_RECEIVED,
    (Block.CONSENT_RECEIVED, Word.CANCEL): Block.CANCEL_RECEIVED,
    (Block.CANCELLING, Word.RELEASED): Block.FREE,
    (Block.CANCEL_RECEIVED, Word.IDLE): Block.FREE,
    # A cancellation that crosses a departure on the wire has no effect.
    (Block.CANCELLING, Word.DEPARTURE): Block.DEPARTURE_RECEIVED,
    (Block.CANCELLING, Word.TRAIN_SENT): Block.TRAIN_COMING,
}

# Both ends gave consent at once: the one that yields drops its own.
ON_WORD_IF_YIELDING = {
    (Block.CONSENT_GIVEN, Word.CONSENT): Block.CONSENT_RECEIVED,
    (Block.CONSENT_GIVEN, Word.CANCEL): Block.CANCEL_RECEIVED,
    (Block.CANCELLING, Word.CONSENT): Block.CONSENT_RECEIVED,
    (Block.CANCELLING, Word.CANCEL): Block.CANCEL_RECEIVED,
}

# Automatic arrival: as many axles have left the section as entered it.
ON_CLEAR_LINE = {
    Block.TRAIN_COMING: Block.ARRIVAL_GIVEN,
    Block.TRAIN_ARRIVING: Block.ARRIVAL_GIVEN,
}

_SENDING = {Block.CONSENT_RECEIVED, Block.DEPARTURE_GIVEN, Block.TRAIN_SENT}

# A block post, for one direction: the states in rear and ahead, and what it presses there.
# Consent spreads back from the receiving station, so all sections agree on the direction.
POST_RULES: list[tuple[set[Block], set[Block], Input | None, Input | None]] = [
    ({Block.FREE}, _SENDING, Input.GIVE_CONSENT, None),
    ({Block.CONSENT_GIVEN}, set(Block) - _SENDING, Input.CANCEL_CONSENT, None),
    ({Block.TRAIN_COMING}, {Block.CONSENT_RECEIVED}, None, Input.OPEN_SIGNAL),
]


class End(NamedTuple):
    """The state machine at one end of a block section. Each transition gives a new `End`."""

    yields: bool
    block: Block = Block.FREE
    heard: Word = Word.IDLE
    clear: bool = False

    @property
    def word(self) -> Word:
        return SENDS.get(self.block, Word.IDLE)

    @property
    def signal_open(self) -> bool:
        return self.block == Block.DEPARTURE_GIVEN and self.clear

    def refusal(self, given: Input) -> str | None:
        if (self.block, given) not in ON_INPUT:
            return f"the block is in {self.block}"
        if given in NEEDS_CLEAR_LINE and not self.clear:
            return "the line is not clear"
        if given in NEEDS_IDLE_PEER and self.heard != Word.IDLE:
            return f"the other end still says {self.heard}"
        return None

    def after(self, given: Input | None) -> "End":
        """Unchanged when the input is refused."""
        if given is None or self.refusal(given):
            return self
        return self._replace(block=ON_INPUT[self.block, given]).knowing(self.heard, self.clear)

    def knowing(self, heard: Word, clear: bool) -> "End":
        """The state after a telegram. Its word and its counts must be given together."""
        block = ON_WORD.get((self.block, heard), self.block)
        if self.yields:
            block = ON_WORD_IF_YIELDING.get((block, heard), block)
        if clear:
            block = ON_CLEAR_LINE.get(block, block)
        return End(self.yields, block, heard, clear)


def work_post(one: End, other: End) -> tuple[End, End]:
    """A block post's two ends, after it has done what it can in both directions."""
    one, other = _work_direction(one, other)
    other, one = _work_direction(other, one)
    return one, other


def _work_direction(rear: End, ahead: End) -> tuple[End, End]:
    for in_rear, in_advance, press_rear, press_ahead in POST_RULES:
        if rear.block in in_rear and ahead.block in in_advance:
            return rear.after(press_rear), ahead.after(press_ahead)
    return rear, ahead

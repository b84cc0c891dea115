"""The Stepanov block sequence of one station, as tables.

The relays latch, so an outage holds the sequence where it is. A station keeps sending a word
until the other's answer shows that it was heard.
"""

from enum import StrEnum


class Word(StrEnum):
    """The command that one station sends to the other."""

    IDLE = "idle"
    CONSENT = "consent"
    DEPARTURE = "departure"
    ARRIVAL = "arrival"


class Block(StrEnum):
    """The state of a station's block relays."""

    FREE = "free"
    # The station that sends the train.
    CONSENT_RECEIVED = "consent-received"
    DEPARTURE_GIVEN = "departure-given"
    TRAIN_SENT = "train-sent"
    # The station that takes it.
    CONSENT_GIVEN = "consent-given"
    DEPARTURE_RECEIVED = "departure-received"
    ARRIVED_UNANNOUNCED = "arrived-unannounced"
    TRAIN_ARRIVED = "train-arrived"
    ARRIVAL_GIVEN = "arrival-given"


class Input(StrEnum):
    """A button press, or a train detected on the track."""

    # The operator's buttons; the last two are sealed.
    GIVE_CONSENT = "give-consent"
    OPEN_SIGNAL = "open-signal"
    CONFIRM_ARRIVAL = "confirm-arrival"
    EMERGENCY_ARRIVAL = "emergency-arrival"
    EMERGENCY_RESET = "emergency-reset"
    # The track.
    TRAIN_LEFT = "train-left"
    TRAIN_CAME = "train-came"


SENDS = {
    Block.CONSENT_GIVEN: Word.CONSENT,
    Block.DEPARTURE_GIVEN: Word.DEPARTURE,
    Block.TRAIN_SENT: Word.DEPARTURE,
    Block.ARRIVAL_GIVEN: Word.ARRIVAL,
}

ON_INPUT = {
    (Block.FREE, Input.GIVE_CONSENT): Block.CONSENT_GIVEN,
    (Block.CONSENT_RECEIVED, Input.OPEN_SIGNAL): Block.DEPARTURE_GIVEN,
    (Block.DEPARTURE_GIVEN, Input.TRAIN_LEFT): Block.TRAIN_SENT,
    (Block.DEPARTURE_RECEIVED, Input.TRAIN_CAME): Block.TRAIN_ARRIVED,
    (Block.TRAIN_ARRIVED, Input.CONFIRM_ARRIVAL): Block.ARRIVAL_GIVEN,
    # The link was out for the whole journey.
    (Block.CONSENT_GIVEN, Input.TRAIN_CAME): Block.ARRIVED_UNANNOUNCED,
    # A train that passes the closed signal still blocks the line.
    (Block.FREE, Input.TRAIN_LEFT): Block.TRAIN_SENT,
    (Block.CONSENT_RECEIVED, Input.TRAIN_LEFT): Block.TRAIN_SENT,
    (Block.DEPARTURE_RECEIVED, Input.EMERGENCY_ARRIVAL): Block.ARRIVAL_GIVEN,
    **{(state, Input.EMERGENCY_RESET): Block.FREE for state in Block},
}

# None is "nothing confirmed": the link is down, or a new word has not yet come three times.
ON_WORD: dict[tuple[Block, Word | None], Block] = {
    (Block.FREE, Word.CONSENT): Block.CONSENT_RECEIVED,
    (Block.CONSENT_RECEIVED, None): Block.FREE,
    (Block.CONSENT_RECEIVED, Word.IDLE): Block.FREE,
    (Block.CONSENT_RECEIVED, Word.ARRIVAL): Block.FREE,
    (Block.CONSENT_RECEIVED, Word.DEPARTURE): Block.DEPARTURE_RECEIVED,
    (Block.FREE, Word.DEPARTURE): Block.DEPARTURE_RECEIVED,
    (Block.CONSENT_GIVEN, Word.DEPARTURE): Block.DEPARTURE_RECEIVED,
    (Block.ARRIVED_UNANNOUNCED, Word.DEPARTURE): Block.TRAIN_ARRIVED,
    (Block.DEPARTURE_GIVEN, Word.ARRIVAL): Block.FREE,
    (Block.TRAIN_SENT, Word.ARRIVAL): Block.FREE,
    (Block.ARRIVAL_GIVEN, Word.IDLE): Block.FREE,
    (Block.ARRIVAL_GIVEN, Word.CONSENT): Block.CONSENT_RECEIVED,
}


def after_word(state: Block, heard: Word | None, *, yields: bool) -> Block:
    """When both stations give consent at once, only the one that `yields` takes the other's."""
    if yields and (state, heard) == (Block.CONSENT_GIVEN, Word.CONSENT):
        return Block.CONSENT_RECEIVED
    return ON_WORD.get((state, heard), state)

"""The safety and retransmission layer's state machine, for a PDU that was not discarded."""
# ruff: noqa: E501

from enum import StrEnum
from typing import Literal, NamedTuple


class State(StrEnum):
    """The state of a RaSTA connection."""

    CLOSED = "closed"
    LISTENING = "listening"
    """The standard's Down."""
    REQUESTED = "requested"
    """The standard's Start, for a client."""
    RESPONDED = "responded"
    """The standard's Start, for a server."""
    UP = "up"
    ASKED = "retransmission-requested"
    CATCHING_UP = "retransmission-running"


REQUEST, RESPONSE = "connection-request", "connection-response"
ASK, ANSWER = "retransmission-request", "retransmission-response"
HEARTBEAT, DATA, OLD_DATA = "heartbeat", "data", "retransmitted-data"
DISCONNECT = "disconnection-request"

TIMED = frozenset((HEARTBEAT, DATA, OLD_DATA))
"""The types whose time stamps are checked."""
ANY_SEQUENCE = frozenset((REQUEST, RESPONSE, ANSWER))
"""The types that may have any sequence number."""
ESTABLISHED = frozenset((State.UP, State.ASKED, State.CATCHING_UP))

Step = Literal["accept", "respond", "greet", "ask", "retransmit"]
SENDS: dict[Step, str] = {"respond": RESPONSE, "greet": HEARTBEAT, "ask": ASK}
"""The PDU that a step sends."""


class Go(NamedTuple):
    """A transition: the next state, and the steps to take."""

    state: State
    steps: tuple[Step, ...] = ()


class Close(NamedTuple):
    """A transition that disconnects, with the reason to send."""

    reason: str


def _go(state: State, *steps: Step) -> Go:
    return Go(state, steps)


_UP, _ASKED, _CATCHING_UP = State.UP, State.ASKED, State.CATCHING_UP
_UNEXPECTED = Close("unexpected-type")

# State and type: what happens when the PDU is the next in sequence, and when it follows a gap.
# fmt: off
TRANSITIONS: dict[tuple[State, str], tuple[Go | Close, Go | Close]] = {
    (State.LISTENING, REQUEST):   (_go(State.RESPONDED, "accept", "respond"), _UNEXPECTED),
    (State.REQUESTED, RESPONSE):  (_go(_UP, "accept", "greet"),         _UNEXPECTED),
    (State.RESPONDED, HEARTBEAT): (_go(_UP, "accept"),                  Close("sequence-error")),

    (_UP, HEARTBEAT):             (_go(_UP, "accept"),                  _go(_ASKED, "ask")),
    (_UP, DATA):                  (_go(_UP, "accept"),                  _go(_ASKED, "ask")),
    (_UP, ASK):                   (_go(_UP, "accept", "retransmit"),    _go(_ASKED, "retransmit", "ask")),

    (_ASKED, ANSWER):             (_go(_CATCHING_UP, "accept"),         _UNEXPECTED),
    (_ASKED, HEARTBEAT):          (_go(_ASKED),                         _go(_ASKED)),
    (_ASKED, DATA):               (_go(_ASKED),                         _go(_ASKED)),
    (_ASKED, OLD_DATA):           (_go(_ASKED),                         _go(_ASKED)),
    (_ASKED, ASK):                (_go(_ASKED, "accept", "retransmit"), _go(_ASKED, "retransmit")),

    (_CATCHING_UP, OLD_DATA):     (_go(_CATCHING_UP, "accept"),         _go(_ASKED, "ask")),
    (_CATCHING_UP, HEARTBEAT):    (_go(_UP, "accept"),                  _go(_ASKED, "ask")),
    (_CATCHING_UP, DATA):         (_go(_UP, "accept"),                  _go(_ASKED, "ask")),
    (_CATCHING_UP, ASK):          (_UNEXPECTED,                         _go(_ASKED, "retransmit", "ask")),
}
# fmt: on


def transition(state: State, kind: str, *, in_sequence: bool) -> Go | Close:
    """A disconnection request closes in every state, and is not in the table."""
    if_next, after_gap = TRANSITIONS.get((state, kind), (_UNEXPECTED, _UNEXPECTED))
    return if_next if in_sequence else after_gap

"""Every rule that `check` applies. The ids are stable: scripts count on them."""

from typing import NamedTuple

from railnet.wire.telegram import Severity


class Rule(NamedTuple):
    severity: Severity
    threat: str | None
    """The threat of EN 50159 that a finding is evidence of."""
    meaning: str


RULES = {
    # One telegram.
    "bad-head": Rule("error", "corruption", "A constant at the start is wrong"),
    "bad-length": Rule("error", "corruption", "The size does not fit the layout or length field"),
    "bad-code": Rule("error", "corruption", "The CRC, sum or MAC does not match"),
    "bad-constant": Rule("error", "corruption", "A constant after the head is wrong"),
    "invalid-value": Rule("error", "corruption", "A word, type or flag is not defined"),
    "reserved-value": Rule("error", None, "A word or value is reserved"),
    "out-of-range": Rule("error", None, "A value or count is outside its range"),
    "not-verified": Rule("info", None, "No key was given for the MAC; said once a link"),
    "snapped": Rule("info", None, "The capture's snap length cut telegrams; said once a link"),
    # One direction of a link.
    "gap": Rule("warning", "deletion", "Telegrams are missing, for no longer than the time-out"),
    "silence": Rule("warning", "deletion", "Nothing came for longer than the time-out"),
    "repeated": Rule("warning", "repetition", "A telegram came again, at once or long after"),
    "out-of-order": Rule("warning", "re-sequencing", "A telegram came after a later one"),
    "stale": Rule("warning", "delay", "Telegrams were older than the time-out when they came"),
    "sequence-jump": Rule("error", "insertion", "The sequence number leapt out of the window"),
    "unknown-sender": Rule("error", "insertion", "The addresses belong to no conversation"),
    "conflict": Rule("error", "masquerade", "Two different telegrams have one sequence number"),
    "restart": Rule("info", None, "The sender started counting afresh"),
    # RaSTA connections.
    "md4-words": Rule("warning", None, "No safety code verifies; said once a connection"),
    "dead-channel": Rule("warning", "deletion", "One of the redundant channels carries nothing"),
    "lagging-channel": Rule("warning", "delay", "A channel's copies come later than T_seq"),
    "retransmission": Rule("warning", "deletion", "A receiver asked for PDUs again"),
    "late-heartbeat": Rule("warning", "delay", "An end was silent for over 1.5 times T_h"),
    "abnormal-disconnect": Rule("warning", None, "A connection was closed, but not by its user"),
    "other-connection": Rule("warning", "insertion", "A PDU is not of the connection that is open"),
    "broken-protocol": Rule("error", None, "A type of PDU is out of place"),
    "bad-number": Rule("error", "corruption", "The redundancy number is not that of the PDU"),
    "bad-confirmation": Rule("error", None, "A confirmation went back, or is of an unsent PDU"),
    "bad-timestamp": Rule("error", None, "A time stamp or its echo went back, or was never sent"),
    # Procedures.
    "departure-without-consent": Rule("error", None, "Departure was given with no consent"),
    "arrival-without-departure": Rule("error", None, "Arrival was given with no train sent"),
    "line-not-clear": Rule("error", None, "Consent or arrival was given for an occupied line"),
    "counts-backwards": Rule("error", None, "An axle count fell with no restart"),
    "crossing-open": Rule("error", None, "A level crossing was open against its own sections"),
    "location-jump": Rule("error", None, "A train moved further than its speed allows"),
    "authority-overrun": Rule("error", None, "A train passed its limit of authority"),
    "hand-over-without-offer": Rule("error", None, "A zone accepted a train that was not offered"),
}

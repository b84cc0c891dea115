"""The rules of `check` for RaSTA connections."""

from railnet.validate.verdict.rules import Rule

RULES = {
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
}
EVIDENCE = {
    "md4-words": ("safety_code",),
    **dict.fromkeys(("dead-channel", "lagging-channel"), ("number",)),
    **dict.fromkeys(("retransmission", "bad-confirmation"), ("confirmed",)),
    "late-heartbeat": ("sequence", "timestamp"),
    "abnormal-disconnect": ("reason", "detail"),
    "broken-protocol": ("message",),
    "bad-timestamp": ("timestamp", "echo", "held"),
}

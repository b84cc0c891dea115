"""Tests of the rules by which the safety and retransmission layer discards a PDU."""

from collections.abc import Callable, Iterable

from railnet.links.rasta.machine import ANSWER, ASK, DATA, DISCONNECT, HEARTBEAT, OLD_DATA
from railnet.links.rasta.suite import faults
from railnet.links.rasta.suite.tester import Tester, short_wait
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, named
from railnet.live.scripting.transcript import TranscriptEntry
from railnet.units import MILLISECOND
from railnet.wire import Fields

TESTS = SuiteGroup()
_TIMED = HEARTBEAT, DATA
_ALL = *_TIMED, ASK, ANSWER, OLD_DATA, DISCONNECT
"""For the checks that come before a stack looks at its state, whatever their order."""
_UNDEFINED_TYPES = 6202, 6221, 6242


def is_discarded(
    tester: Tester,
    send_wrong: Callable[[str], Fields],
    kinds: Iterable[str] = (*_TIMED, DISCONNECT),
) -> str:
    """Send a wrong PDU of each kind, then a valid one with the SN that they had.

    Silence would prove nothing. So the device must go on, must never confirm or echo a wrong PDU,
    and must echo the valid one, which it would take for a repetition had it accepted another.
    """
    tester.connect()
    tester.send(HEARTBEAT)
    wrong = [send_wrong(kind) for kind in kinds]
    expect_no_effect(tester, wrong)
    valid = tester.send(HEARTBEAT)
    pdu = tester.expect_confirmation(valid)
    _check_not_taken(tester, pdu, wrong)
    if pdu.fields["echo"] != valid["timestamp"]:
        raise failed("the device did not echo the valid PDU that followed")
    return "discarded, and the valid PDU after it was accepted"


def expect_no_effect(tester: Tester, wrong: list[Fields]) -> None:
    """Watch until the device has sent a PDU that it made after it had read these."""
    settings, began, start = tester.settings, tester.now(), len(tester.received)
    end = began + settings.t_seq + settings.t_h * 3 // 2
    while pdu := tester.receive(end):
        if pdu.message not in _TIMED:
            raise failed(f"the device reacted with {named(pdu)}")
        _check_not_taken(tester, pdu, wrong)
        is_late_enough = pdu.time - began > settings.t_seq + short_wait(settings)
        # A device that sends much data must have it confirmed before its buffer is full.
        if is_late_enough or len(tester.received) - start >= settings.n_sendmax // 2:
            return


def _check_not_taken(tester: Tester, pdu: TranscriptEntry, wrong: list[Fields]) -> None:
    for ours, theirs, verb in (
        ("sequence", "confirmed", "confirmed"),
        ("timestamp", "echo", "echoed"),
    ):
        values = {each[ours] for each in wrong} - {each[ours] for each in tester.sent}
        if pdu.fields[theirs] in values:
            raise failed(f"the device accepted the PDU: it {verb} it", is_certain=True)


@TESTS.add("discard-safety-code", "a PDU with one bit wrong in its safety code is discarded")
def safety_code(tester: Tester) -> str:
    faults.need_safety_code(tester)

    def send(kind: str) -> Fields:
        # The first byte and the last, as a stack might compare only a part.
        return faults.with_safety_code(tester, kind, 0 if kind == DATA else -1)

    return is_discarded(tester, send, _ALL)


@TESTS.add("discard-wrong-length", "a PDU whose length field is not its length is discarded")
def wrong_length(tester: Tester) -> str:
    def send(kind: str) -> Fields:
        return faults.with_field(tester, kind, "pdu_length", lambda length: length + 1, "length")

    return is_discarded(tester, send)


@TESTS.add("discard-unknown-type", "a PDU of an undefined type is discarded")
def unknown_type(tester: Tester) -> str:
    def send(number: str) -> Fields:
        return faults.with_field(tester, HEARTBEAT, "type", lambda _: int(number), "type")

    return is_discarded(tester, send, map(str, _UNDEFINED_TYPES))


def _add(
    name: str,
    what: str,
    field: str,
    value: Callable[[Tester], int],
    kinds: Iterable[str] = (*_TIMED, DISCONNECT),
) -> None:
    """A test in which one field of the header is wrong."""

    @TESTS.add(f"discard-{name}", f"a PDU {what} is discarded")
    def run(tester: Tester) -> str:
        return is_discarded(
            tester, lambda kind: faults.with_header(tester, kind, **{field: value(tester)}), kinds
        )


def sequence_limits(tester: Tester) -> list[int]:
    """10 x N_sendmax, the lower first; stacks differ in whose N_sendmax they take."""
    return sorted([10 * tester.settings.n_sendmax, 10 * tester.received[0].fields["n_sendmax"]])


_add("wrong-sender", "from another id", "sender", lambda t: t.identity.id + faults.OTHER_ID, _ALL)
_add(
    "wrong-receiver",
    "for another id",
    "receiver",
    lambda t: t.identity.peer_id + faults.OTHER_ID,
    _ALL,
)
_add(
    "repeated-sequence",
    "with the SN of the one before",
    "sequence",
    lambda t: t.builder.sequence - 1,
)
_add(
    "sequence-far-ahead",
    "whose SN is more than 10 x N_sendmax ahead",
    "sequence",
    lambda t: t.builder.sequence + sequence_limits(t)[1] + 1,
)
_add(
    "confirmation-backwards",
    "whose CS went backwards",
    "confirmed",
    lambda t: t.builder.confirmed - 1,
)
_add(
    "confirmation-unsent",
    "that confirms what was never sent",
    "confirmed",
    # Beyond all that the device may have sent meanwhile.
    lambda t: t.builder.confirmed + 2 * t.settings.n_sendmax,
)
_add(
    "timestamp-backwards",
    "whose TS went backwards",
    "timestamp",
    lambda t: t.sent[-1]["timestamp"] - faults.BACKWARDS,
    _TIMED,
)
_add(
    "timestamp-far-ahead",
    "whose TS is T_max ahead of the last",
    "timestamp",
    lambda t: t.sent[-1]["timestamp"] + t.settings.t_max // MILLISECOND,
    _TIMED,
)

"""Tests of gaps, and of retransmission in both directions."""

from railnet.links.rasta.machine import ANSWER, ASK, DATA, HEARTBEAT, OLD_DATA
from railnet.links.rasta.settings import WRAP
from railnet.links.rasta.suite.discarding import expect_no_effect, sequence_limits
from railnet.links.rasta.suite.tester import Tester, short_wait
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, named, note, skipped
from railnet.live.scripting.transcript import TranscriptEntry

TESTS = SuiteGroup()
_CYCLES_FOR_DATA = 8
"""How many times T_h a device that sends by a timer gets for its first data."""


# The device misses a PDU.


@TESTS.add("data", "data in sequence is confirmed")
def data(tester: Tester) -> str:
    tester.connect()
    return f"confirmed by {named(tester.expect_confirmation(tester.send(DATA)))}"


def _recover(tester: Tester, *kinds: str) -> str:
    tester.send(ANSWER)
    for kind in kinds:
        tester.send(kind)
    tester.expect_confirmation(tester.send(HEARTBEAT))
    return "the device asked, and accepted the retransmission"


def _gap(tester: Tester, kind: str, size: int) -> None:
    last = tester.send(HEARTBEAT)["sequence"]
    request = tester.expect(ASK, unconfirmed=tester.send(kind, sequence=last + 1 + size))
    if (confirmed := request.fields["confirmed"]) != last:
        raise failed(f"its request confirms SN {confirmed}, but the last in sequence was {last}")


@TESTS.add("gap-before-heartbeat", "a heartbeat after a gap brings a retransmission request")
def gap_before_heartbeat(tester: Tester) -> str:
    tester.connect()
    _gap(tester, HEARTBEAT, 1)
    return _recover(tester)


@TESTS.add("gap-before-data", "data after a gap brings a request, and is accepted when sent again")
def gap_before_data(tester: Tester) -> str:
    tester.connect()
    _gap(tester, DATA, 1)
    return _recover(tester, OLD_DATA)


@TESTS.add("gap-at-limit", "a gap of 10 x N_sendmax still brings a retransmission request")
def gap_at_limit(tester: Tester) -> str:
    tester.connect()
    expected = tester.builder.sequence + 1
    try:
        _gap(tester, HEARTBEAT, sequence_limits(tester)[0])
    finally:
        tester.builder.sequence = expected  # Or the disconnection request would be out of range.
    return "the device asked for a retransmission"


@TESTS.add("gap-waits-for-response", "until the response, heartbeats and data are ignored")
def gap_waits(tester: Tester) -> str:
    tester.connect()
    tester.provoke_request()
    missing = tester.builder.sequence - 2
    early = [
        tester.send(kind, note="before the response", sequence=missing)
        for kind in (HEARTBEAT, DATA, OLD_DATA)
    ]
    expect_no_effect(tester, early)
    return _recover(tester)


@TESTS.add("gap-response-any-sequence", "the response's SN is accepted however far ahead it is")
def response_any_sequence(tester: Tester) -> str:
    tester.connect()
    tester.provoke_request()
    tester.builder.sequence += 5 * sequence_limits(tester)[1]
    return _recover(tester)


@TESTS.add("gap-during-retransmission", "a new gap during a retransmission brings a new request")
def gap_during_retransmission(tester: Tester) -> str:
    tester.connect()
    tester.provoke_request()
    tester.send(ANSWER)
    tester.expect(ASK, unconfirmed=tester.send(OLD_DATA, sequence=tester.builder.sequence + 1))
    return _recover(tester, OLD_DATA)


@TESTS.add("gap-unanswered", "a request that gets no response closes with the reason timeout")
def gap_unanswered(tester: Tester) -> str:
    tester.connect()
    tester.provoke_request()
    return tester.expect_close("timeout")


# The tester claims to have missed a PDU.


def _miss_one(tester: Tester) -> None:
    tester.connect()
    tester.holds_confirmation = True
    tester.expect_confirmation(tester.send(HEARTBEAT))


def _retransmission(tester: Tester) -> list[TranscriptEntry]:
    """The device's PDUs from its response to the heartbeat or new data that ends it."""
    series, end = [tester.expect(ANSWER)], tester.now() + tester.settings.t_max
    while len(series) == 1 or series[-1].message == OLD_DATA:
        if (pdu := tester.receive(end)) is None or pdu.time > end:
            raise failed("no heartbeat or data ended the retransmission")
        tester.allow_only(pdu, OLD_DATA)
        before, sequence = series[-1].fields["sequence"], pdu.fields["sequence"]
        if (sequence - before) % WRAP != 1:
            raise failed(f"in the retransmission its SN went from {before} to {sequence}")
        series.append(pdu)
    tester.holds_confirmation, tester.builder.confirmed = False, series[-1].fields["sequence"]
    return series


@TESTS.add("retransmit", "a request brings a response, then a heartbeat or data, and all goes on")
def retransmit(tester: Tester) -> str:
    _miss_one(tester)
    tester.send(ASK)
    series = _retransmission(tester)
    tester.expect_confirmation(tester.send(HEARTBEAT))
    return ", ".join(map(named, series))


@TESTS.add("retransmit-data", "all unconfirmed data is sent again, unchanged and in order")
def retransmit_data(tester: Tester) -> str:
    def messages(pdus: list[TranscriptEntry], kind: str) -> list[bytes]:
        return [
            m for each in pdus if each.message == kind for m in tester.messages_in(each.telegram)
        ]

    tester.open()
    tester.holds_confirmation, settings = True, tester.settings
    for _ in range(2):  # An application may answer these.
        tester.send(DATA)
    tester.idle(_CYCLES_FOR_DATA * settings.t_h, until=lambda: messages(tester.received, DATA))
    if not messages(tester.received, DATA):
        raise skipped("the device sent no data, by itself or in answer to an SCI version check")
    tester.idle(short_wait(settings))
    tester.send(ASK)
    series = _retransmission(tester)
    first = messages(tester.received[: -len(series)], DATA)
    again = messages(series, OLD_DATA)
    if again != first:
        how = "other bytes or in another order" if len(again) == len(first) else str(len(again))
        raise failed(f"{len(first)} messages were unconfirmed, and it sent {how} again")
    tester.expect_confirmation(tester.send(HEARTBEAT))
    return f"{len(again)} of {len(first)} sent again"


@TESTS.add("retransmit-after-gap", "a request after a gap is served, and answered with a request")
def retransmit_after_gap(tester: Tester) -> str:
    _miss_one(tester)
    tester.send(ASK, sequence=tester.builder.sequence + 1)
    tester.expect(ANSWER)
    tester.holds_confirmation = False
    tester.expect(ASK)
    return _recover(tester)


@TESTS.add("retransmit-while-waiting", "a device that waits for a response still serves a request")
def retransmit_while_waiting(tester: Tester) -> str:
    tester.connect()
    tester.holds_confirmation = True
    tester.provoke_request()
    tester.send(ASK)
    return named(tester.expect(ANSWER))


@TESTS.add(
    "retransmit-unavailable",
    "a request for what it does not hold closes with the reason retransmission-failed",
)
def retransmit_unavailable(tester: Tester) -> str:
    tester.connect()
    tester.send(ASK, alone=True)  # It confirms all that the device has sent.
    pdu = tester.skip(tester.now() + tester.settings.t_max, HEARTBEAT, DATA)
    if pdu and pdu.message == ANSWER:
        raise note("the device sent a response; a stack may do so when nothing is missing")
    if pdu is None or pdu.fields.get("reason") != "retransmission-failed":
        raise failed(f"the device sent {named(pdu) if pdu else 'nothing'}")
    return named(pdu)

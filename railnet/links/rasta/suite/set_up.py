"""Tests of the connection request and response, and of the version."""

from collections.abc import Callable

from railnet.links.rasta.machine import DATA, DISCONNECT, HEARTBEAT, REQUEST, RESPONSE
from railnet.links.rasta.settings import VERSION, WRAP
from railnet.links.rasta.suite import faults
from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, named, note, skipped
from railnet.units import MILLISECOND, format_rounded
from railnet.wire import Fields

TESTS = SuiteGroup()
_NEAR = 100
"""A first SN this close after the one before was fixed or counted on, and is not random."""


@TESTS.add("connect", "request, response and heartbeat, with the right numbers and version")
def connect(tester: Tester) -> str:
    tester.connect()
    first, second = tester.received[:2]
    fields, version = first.fields, str(first.fields.get("version"))
    problems = {
        f"it began with {named(first)}": tester.is_client and first.message != RESPONSE,
        f"its redundancy number began at {fields['number']}": fields["number"],
        f"its version is {version!r}": not (version.isdigit() and version >= VERSION),
        "its N_sendmax is 0": fields.get("n_sendmax") == 0,
        "CS or CTS is not 0 in its request": first.message == REQUEST
        and (fields["confirmed"] or fields["echo"]),
        f"it answered the response with {named(second)}": first.message == REQUEST
        and second.message != HEARTBEAT,
    }
    if found := [text for text, is_so in problems.items() if is_so]:
        raise failed(f"the device connected, but {', and '.join(found)}")
    seen = f"version {version}, N_sendmax {fields['n_sendmax']}"
    if any(fields["spare"]):
        raise note(f"{seen}; the reserved bytes are {fields['spare'].hex()}, not zeros")
    return seen


@TESTS.add("connect-again", "a second connection starts at redundancy number 0 and a new SN")
def connect_again(tester: Tester) -> str:
    tester.connect()
    before = tester.received[0].fields["sequence"]
    tester.hang_up()
    tester.connect()
    fields = tester.received[0].fields
    if fields["number"]:
        raise failed(f"the redundancy number began at {fields['number']}")
    seen = f"the first SN was {before}, then {fields['sequence']}"
    if (fields["sequence"] - before) % WRAP < _NEAR:
        raise note(f"{seen}; it should be random, but a bench may fix it")
    return seen


@TESTS.add("version-older", "version 0302 is refused with the reason version")
def version_older(tester: Tester) -> str:
    reply = tester.shake_hands(version="0302")
    if reply.fields.get("reason") != "version":
        raise failed(f"the device sent {named(reply)}")
    return named(reply)


@TESTS.add("version-newer", "version 0304 is accepted, or refused with the reason version")
def version_newer(tester: Tester) -> str:
    reply = tester.shake_hands(version="0304")
    if reply.message != DISCONNECT:
        return "accepted"
    if reply.fields["reason"] == "version":
        raise note(f"refused: {named(reply)}")
    raise failed(f"refused: {named(reply)}")


def _is_ignored(tester: Tester, decoy: Callable[[str], Fields]) -> str:
    if (reply := tester.shake_hands(decoy)).message == DISCONNECT:
        raise failed(f"the device sent {named(reply)}")
    return "ignored, and the valid one after it was answered"


@TESTS.add("set-up-wrong-confirmation", "a request or response with a wrong CS is ignored")
def wrong_confirmation(tester: Tester) -> str:
    return _is_ignored(
        tester,
        lambda kind: faults.with_header(tester, kind, confirmed=tester.builder.confirmed + 1),
    )


@TESTS.add("set-up-wrong-sender", "a request or response from another id is ignored")
def wrong_sender(tester: Tester) -> str:
    sender = tester.identity.id + faults.OTHER_ID
    return _is_ignored(tester, lambda kind: faults.with_header(tester, kind, sender=sender))


@TESTS.add("set-up-wrong-receiver", "a request or response for another id is ignored")
def wrong_receiver(tester: Tester) -> str:
    receiver = tester.identity.peer_id + faults.OTHER_ID
    return _is_ignored(tester, lambda kind: faults.with_header(tester, kind, receiver=receiver))


@TESTS.add("set-up-wrong-safety-code", "a request or response with a wrong code is ignored")
def wrong_safety_code(tester: Tester) -> str:
    faults.need_safety_code(tester)
    return _is_ignored(tester, lambda kind: faults.with_safety_code(tester, kind, 0))


def _get_response(tester: Tester) -> None:
    if not tester.is_client:
        raise skipped("only a server waits for the first heartbeat")
    if (reply := tester.shake_hands()).message != RESPONSE:
        raise failed(f"the device sent {named(reply)}")


@TESTS.add("set-up-gap", "a first heartbeat after a gap closes with the reason sequence-error")
def gap(tester: Tester) -> str:
    _get_response(tester)
    heartbeat = tester.send(HEARTBEAT, alone=True, sequence=tester.builder.sequence + 1)
    return tester.expect_close("sequence-error", heartbeat)


@TESTS.add("set-up-data", "data before the first heartbeat closes with the reason unexpected-type")
def data(tester: Tester) -> str:
    _get_response(tester)
    return tester.expect_close("unexpected-type", tester.send(DATA, alone=True))


@TESTS.add(
    "set-up-wrong-echo",
    "a first heartbeat with a CTS T_max ahead closes with the reason protocol-sequence-error",
)
def wrong_echo(tester: Tester) -> str:
    _get_response(tester)
    echo = tester.builder.echo + tester.settings.t_max // MILLISECOND
    heartbeat = tester.send(HEARTBEAT, alone=True, echo=echo)
    return tester.expect_close("protocol-sequence-error", heartbeat)


@TESTS.add("set-up-timeout", "a set-up that is not completed is given up after T_max")
def timeout(tester: Tester) -> str:
    if tester.is_client:
        _get_response(tester)
        began = tester.received[0].time
    else:
        began = tester.await_request().time
    end = began + tester.settings.t_max + tester.slack
    pdu = tester.skip(end, HEARTBEAT)
    if pdu is None or pdu.message == HEARTBEAT:
        raise failed(f"the device still waited after {format_rounded(end - began)}")
    seen = f"{named(pdu)} after {format_rounded(pdu.time - began)}"
    reason = pdu.fields.get("reason")
    if not tester.is_client and (pdu.message == REQUEST or reason == "user"):
        raise note(f"{seen}; a client may start again by a timer of its own")
    if reason != "timeout":
        raise failed(seen)
    return seen

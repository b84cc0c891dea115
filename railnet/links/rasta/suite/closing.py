"""Tests of the reasons for which a device closes, and of how it takes a disconnection request."""

from collections.abc import Callable
from functools import partial
from typing import Any

from railnet.links.rasta.machine import (
    ANSWER,
    ASK,
    DISCONNECT,
    HEARTBEAT,
    OLD_DATA,
    REQUEST,
    RESPONSE,
)
from railnet.links.rasta.suite.faults import BACKWARDS
from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, named, note
from railnet.units import MILLISECOND

TESTS = SuiteGroup()


def _wrong_echo(tester: Tester, shift: int) -> str:
    tester.connect()
    echo = tester.send(HEARTBEAT)["echo"] + shift
    wrong = tester.send(HEARTBEAT, alone=True, echo=echo)
    return tester.expect_close("protocol-sequence-error", wrong)


@TESTS.add("echo-backwards", "a CTS that went back closes with the reason protocol-sequence-error")
def echo_backwards(tester: Tester) -> str:
    return _wrong_echo(tester, -BACKWARDS)


@TESTS.add("echo-far-ahead", "a CTS T_max ahead closes with the reason protocol-sequence-error")
def echo_far_ahead(tester: Tester) -> str:
    return _wrong_echo(tester, tester.settings.t_max // MILLISECOND)


def _waiting(tester: Tester) -> None:
    tester.connect()
    tester.provoke_request()


def _retransmitting(tester: Tester) -> None:
    _waiting(tester)
    tester.send(ANSWER)


def _recovered(tester: Tester) -> None:
    _retransmitting(tester)
    tester.expect_confirmation(tester.send(HEARTBEAT))


@TESTS.add(
    "echo-during-retransmission",
    "retransmitted data with a CTS that went back closes with the reason protocol-sequence-error",
)
def echo_during_retransmission(tester: Tester) -> str:
    _retransmitting(tester)
    wrong = tester.send(OLD_DATA, alone=True, echo=tester.sent[0]["echo"] - BACKWARDS)
    return tester.expect_close("protocol-sequence-error", wrong)


@TESTS.add(
    "timeout-during-retransmission", "a retransmission that stops closes with the reason timeout"
)
def timeout_during_retransmission(tester: Tester) -> str:
    _retransmitting(tester)
    return tester.expect_close("timeout")


def _out_of_place(prepare: Callable[[Tester], None], kind: str, tester: Tester) -> str:
    prepare(tester)
    # A request with another CS would be discarded before its type matters.
    changes: dict[str, Any] = {"confirmed": 0, "echo": 0} if kind == REQUEST else {}
    return tester.expect_close("unexpected-type", tester.send(kind, alone=True, **changes))


for _name, _prepare, _kind, _when in (
    ("request", Tester.connect, REQUEST, "once up"),
    ("response", Tester.connect, RESPONSE, "once up"),
    ("retransmission-response", Tester.connect, ANSWER, "that was not asked for"),
    ("retransmitted-data", Tester.connect, OLD_DATA, "that was not asked for"),
    ("request-while-waiting", _waiting, REQUEST, "in place of a retransmission"),
    ("second-response", _retransmitting, ANSWER, "during a retransmission"),
    ("retransmission-request", _retransmitting, ASK, "in sequence during a retransmission"),
    ("data-after-retransmission", _recovered, OLD_DATA, "after the retransmission has ended"),
):
    TESTS.add(f"unexpected-{_name}", f"{_kind} {_when} closes with the reason unexpected-type")(
        partial(_out_of_place, _prepare, _kind)
    )


def _falls_silent(tester: Tester, **changes: Any) -> str:
    tester.send(DISCONNECT, alone=True, **changes)
    t_h, began = tester.settings.t_h, tester.now()
    while tester.is_open and (pdu := tester.receive(began + 2 * t_h)):
        if pdu.message == DISCONNECT:
            raise note(f"the device answered with {named(pdu)}, which is not needed")
        # What comes at once may have crossed the request.
        if pdu.message != REQUEST and pdu.time - began > t_h // 2:
            raise failed(f"the device went on with {named(pdu)}")
    has_called, tester.is_open = not tester.is_open, False
    if has_called:
        return "the device called again"
    tester.connect()  # A device that has crashed is silent too.
    return "the device fell silent, and connected again"


def _disconnect(prepare: Callable[[Tester], None], tester: Tester) -> str:
    prepare(tester)
    return _falls_silent(tester, reason="user")


for _name, _prepare, _when in (
    ("", Tester.connect, ""),
    ("-while-waiting", _waiting, " in place of a retransmission"),
    ("-during-retransmission", _retransmitting, " during a retransmission"),
):
    TESTS.add(f"disconnect{_name}", f"a disconnection request{_when} ends the connection")(
        partial(_disconnect, _prepare)
    )


@TESTS.add("disconnect-after-gap", "a disconnection request after a gap ends the connection too")
def disconnect_after_gap(tester: Tester) -> str:
    tester.connect()
    return _falls_silent(tester, sequence=tester.builder.sequence + 1, reason="timeout", detail=7)

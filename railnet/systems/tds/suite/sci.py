"""Tests of the SCI start-up, with a field element or with an interlocking."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from railnet.links.rasta.machine import DATA
from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, note, skipped
from railnet.live.scripting.suite import VerdictError
from railnet.wire import Fields

TESTS = SuiteGroup()
_CHECK, _ANSWER = "version-check", "version-answer"
_REQUEST, _START = "initialisation-request", "initialisation-start"
_COMPLETE = "initialisation-complete"
_OTHER_VERSION = 0x80
"""Flipping this bit gives a version far from any that a device might also support."""
_ENDINGS = "close", "reset"
_NO_SCI = "no SCI under these names: the device sent no version check or answer"


class _SciSession:
    """A new connection, on which the device has shown which end of SCI it is."""

    def __init__(self, tester: Tester) -> None:
        self._tester, self._read = tester, 0
        self._names = {key: tester.identity.message[key] for key in ("sender", "receiver")}
        if tester.lacks_application:
            raise skipped(_NO_SCI)
        tester.connect()
        self.check = self.wait_for(_CHECK, within=2 * tester.settings.t_h)
        """The device's version check, if it is an interlocking."""
        if check := self.check:
            self._names = {"protocol": check["protocol"], "receiver": check["sender"]}
            self._names["sender"] = check["receiver"]

    def unread(self) -> list[Fields]:
        pdus = (each.fields for each in self._tester.received if each.message == DATA)
        return [message for each in pdus for message in each["messages"]][self._read :]

    def send(self, kind: str, **body: Any) -> None:
        self._read += len(self.unread())
        self._tester.send(DATA, messages=[{"type": kind, **self._names, **body}])

    def wait_for(self, *kinds: str, within: int = 0) -> Fields | None:
        """The first such message since the last that was sent."""

        def found() -> Fields | None:
            return next((each for each in self.unread() if each.get("type") in kinds), None)

        self._tester.idle(within or self._tester.settings.t_max, until=found)
        return found()

    def check_version(self) -> Fields:
        """The answer of a field element to the tester's own version."""
        self.send(_CHECK, version=self._tester.identity.message["version"])
        if (answer := self.wait_for(_ANSWER)) is None:
            self._tester.lacks_application = True
            raise skipped(_NO_SCI)
        if "result" not in answer:
            raise skipped("the device's version answer is not laid out as in Baseline 4")
        return answer

    def agree_version(self) -> None:
        if self.check:
            self.send(_ANSWER, result="match", version=self.check.get("version", 1))
        elif (answer := self.check_version())["result"] != "match":
            raise skipped(
                f"the device has another SCI version; add --with version={answer['version']}"
            )

    @contextmanager
    def may_close(self) -> Iterator[None]:
        """An application may answer a wrong start-up by closing the RaSTA connection."""
        try:
            yield
        except VerdictError:
            if self._tester.received[-1].fields.get("reason") != "user":
                raise


@TESTS.add("sci-version", "the version check is answered truly, or sent, under the right names")
def version(tester: Tester) -> str:
    session, own = _SciSession(tester), tester.identity.message
    message = session.check or session.check_version()
    seen = f"{message['type']} from {message['sender']!r} to {message['receiver']!r}"
    seen += "".join(
        f", {name} {message[name]}" for name in ("version", "result") if name in message
    )
    if not session.check:
        is_true = (message["result"] == "match") == (message["version"] == own["version"])
        if not is_true or message["receiver"] != own["sender"]:
            raise failed(f"{seen}, to a check of version {own['version']} from {own['sender']!r}")
    if (message["sender"], message["receiver"]) != (own["receiver"], own["sender"]):
        raise note(f"{seen}; these are not the names that were given")
    return seen


@TESTS.add("sci-initialisation", "request, start, status messages and complete, in this order")
def initialisation(tester: Tester) -> str:
    session = _SciSession(tester)
    session.agree_version()
    if session.check:
        if session.wait_for(_REQUEST) is None:
            raise failed(f"no {_REQUEST} followed a matching version")
        session.send(_START)
        session.send(_COMPLETE)
        if ending := session.wait_for(*_ENDINGS, within=2 * tester.settings.t_h):
            raise note(f"it asked, then sent {ending['type']}; it may need status messages")
        return "the device asked for the initialisation, and took it"
    session.send(_REQUEST)
    session.wait_for(_COMPLETE, *_ENDINGS, within=3 * tester.settings.t_max)
    kinds = [str(each.get("type", "other data")) for each in session.unread()]
    if kinds[:1] != [_START] or _COMPLETE not in kinds:
        raise failed(f"the device sent {', '.join(kinds[:10]) or 'nothing'}")
    seen = ", ".join(dict.fromkeys(kinds[: kinds.index(_COMPLETE) + 1]))
    if kinds[1] == _COMPLETE:
        raise note(f"{seen}; there was no status message")
    return seen


@TESTS.add("sci-other-version", "there is no start-up if the versions differ")
def other_version(tester: Tester) -> str:
    session = _SciSession(tester)
    if session.check:
        other = session.check.get("version", 1) ^ _OTHER_VERSION
        session.send(_ANSWER, result="mismatch", version=other)
        return _does_not_send(session, tester, _REQUEST)
    other = session.check_version()["version"] ^ _OTHER_VERSION
    tester.hang_up()
    session = _SciSession(tester)
    session.send(_CHECK, version=other)
    with session.may_close():
        answer = session.wait_for(_ANSWER, *_ENDINGS)
        if answer is None or answer.get("result") == "match":
            raise failed(f"version {other} got {'the result match' if answer else 'no answer'}")
        session.send(_REQUEST)
    return _does_not_send(session, tester, _START)


@TESTS.add("sci-order", "there is no initialisation before the version is checked")
def order(tester: Tester) -> str:
    session = _SciSession(tester)
    if session.check:
        return _does_not_send(session, tester, _REQUEST)
    session.check_version()  # Without SCI, silence would prove nothing.
    tester.hang_up()
    session = _SciSession(tester)
    session.send(_REQUEST)
    return _does_not_send(session, tester, _START)


def _does_not_send(session: _SciSession, tester: Tester, kind: str) -> str:
    with session.may_close():
        if tester.is_open and session.wait_for(kind, within=3 * tester.settings.t_h):
            raise failed(f"the device sent {kind}", is_certain=True)
    kinds = dict.fromkeys(str(each.get("type", "other data")) for each in session.unread())
    if kinds:
        return f"no {kind} came, only {', '.join(kinds)}"
    return f"no {kind} came"

"""How the tests are listed, and how they end other than with a pass."""

from collections.abc import Callable
from typing import Any

from railnet.links.rasta.machine import DISCONNECT
from railnet.live.scripting.suite import SuiteTest, VerdictError
from railnet.live.scripting.transcript import TranscriptEntry

_Run = Callable[[Any], str]


class SuiteGroup(list[SuiteTest]):
    """The tests of one module. `@TESTS.add(name, expected)` adds a function."""

    def add(self, name: str, expected: str) -> Callable[[_Run], _Run]:
        def register(run: _Run) -> _Run:
            self.append(SuiteTest(name, expected, run))
            return run

        return register


def failed(seen: str, *, is_certain: bool = False) -> VerdictError:
    return VerdictError("failed", seen, is_certain=is_certain)


def note(seen: str) -> VerdictError:
    return VerdictError("note", seen)


def skipped(why: str) -> VerdictError:
    return VerdictError("skipped", why)


def named(pdu: TranscriptEntry) -> str:
    """A PDU of the device's, for a sentence."""
    reason = f" with the reason {pdu.fields.get('reason')}" if pdu.message == DISCONNECT else ""
    return f"{pdu.message}{reason}"

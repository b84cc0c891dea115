"""What each test is given: an end that is driven by hand, and the ways to connect it."""

from collections.abc import Callable
from typing import Any

from railnet.links.rasta.machine import (
    ASK,
    DISCONNECT,
    HEARTBEAT,
    REQUEST,
    RESPONSE,
)
from railnet.links.rasta.settings import WRAP
from railnet.live.scripting.suite import Status, VerdictError
from railnet.live.scripting.transcript import Transcript, TranscriptEntry
from railnet.systems.tds.line import mismatch
from railnet.systems.tds.suite.manual_end import Identity, ManualEnd
from railnet.systems.tds.suite.verdicts import failed, named
from railnet.units import format_duration
from railnet.wire import Fields


class Tester(ManualEnd):
    """Connects in either role, whatever state the test before has left the device in."""

    def __init__(self, transcript: Transcript, identity: Identity, wait: int) -> None:
        super().__init__(transcript, identity)
        self._wait, self._has_connected = wait, False
        self.lacks_sci = False
        """An SCI test has found none, so the others need not wait for it."""

    def connect(self) -> None:
        """Return just after the PDU with which the device shows that the connection works."""
        self.open()
        try:
            self.expect_confirmation(self.sent[-1])
        except VerdictError as error:
            seen = f"the connection does not work after the set-up: {error.seen}"
            is_copied = self.transcript.channels.count > 1
            if is_copied and self.received[-1].fields.get("reason") == "unexpected-type":
                seen += "; it may take the copy on the other channel for a new PDU"
            raise VerdictError("failed", seen, ends_run=True) from None

    def open(self) -> None:
        """The set-up, and this end's first heartbeat."""
        if (reply := self.shake_hands()).message == DISCONNECT:
            seen = f"the device refused the connection: {named(reply)}"
            raise VerdictError("failed", seen, ends_run=True)
        self.send(HEARTBEAT)

    def shake_hands(
        self, decoy: Callable[[str], Fields] | None = None, **changes: Any
    ) -> TranscriptEntry:
        """Send the request or response, and return the device's reply to it.

        `decoy` first sends a wrong one, and gives its header; a reply to that fails the test.
        """
        end, step = self.now() + self._wait, self.settings.t_h // 3
        kind = REQUEST if self.is_client else RESPONSE
        self._reset()
        sequence, tries = self.sequence, 0
        while self.now() < end:
            if not self.is_client:
                request = self.await_request(end)
                self._reset()
                self._accept(request)
                self.is_open, sequence = False, self.sequence
            self.number, self.sequence, tries = 0, sequence + WRAP // 2, tries + 1
            wrong = decoy(kind)["sequence"] if decoy else None
            # A stack may count the redundancy number of a PDU that it then discards, and wait for 1
            # from then on. An earlier run with wrong ids or MD4 words leaves it in that state too.
            numbers = [0, 1] if decoy or tries % 8 == 0 else [0]
            for number in numbers:
                self.send(
                    kind, alone="version" in changes, number=number, sequence=sequence, **changes
                )
                is_last = not self.is_client and number == numbers[-1]
                if reply := self._reply(self.settings.t_max if is_last else step, sequence, wrong):
                    return reply
        if self._has_connected and (decoy or changes):
            raise failed(f"no reply came within {format_duration(self._wait)}", is_certain=True)
        raise self._no_connection()

    def _reply(self, within: int, sequence: int, wrong: int | None) -> TranscriptEntry | None:
        end = self.now() + within
        while self.now() < end and (pdu := self.receive(end)):
            confirmed = pdu.fields["confirmed"]
            if pdu.message == REQUEST and not self.is_client:
                break  # The device has given up, and calls again.
            if confirmed == wrong:
                raise failed(f"the device answered it with {named(pdu)}", is_certain=True)
            if confirmed == sequence or (not confirmed and pdu.fields.get("reason") == "version"):
                self._accept(pdu)
                self._has_connected |= self.is_open
                return pdu
        return None

    def await_request(self, end: int | None = None) -> TranscriptEntry:
        """A request that the device has not yet given up."""
        end = end or self.now() + self._wait
        while True:
            request = self._request
            is_fresh = request and self.now() - request.time < self.settings.t_max // 2
            pdu = self.receive(self.now() if is_fresh else end)
            if pdu is None and request and is_fresh:
                self._request, self.began = None, min(self.began, request.time)
                return request
            if self.now() >= end:
                raise self._no_connection()

    def _no_connection(self) -> VerdictError:
        channels, own = self.transcript.channels, self.identity
        # What came at first may be the end of the connection before.
        since = self.now() - self._wait + self.settings.t_h * self._has_connected
        heard = [each for each in self.transcript.since(since) if not each.is_sent]
        if heard:
            last = heard[-1]
            why = mismatch(self.codec, own.id, own.peer_id, last.telegram.payload)
            why = f"the device sends {why or f'{named(last)}, but does not take up the set-up'}"
        elif self._has_connected:
            why = "the device has connected before, so it may have crashed, or need a longer --wait"
        elif channels.problem() or channels.refusals():
            why = channels.problem() or "nothing seems to listen at its address"
        elif self.is_client:
            why = "the device does not answer; check its address, ids, codes and MD4 words"
        else:
            why = f"the device does not call, as the lower id, {own.peer_id:#x}, must"
        seen = f"no connection within {format_duration(self._wait)}: {why}"
        is_at_fault = self._has_connected or any(map(self._is_ours, heard))
        status: Status = "failed" if is_at_fault else "undecided"
        return VerdictError(status, seen, is_certain=True, ends_run=True)

    def provoke_request(self) -> TranscriptEntry:
        """Leave a gap, and return the device's retransmission request."""
        self.send(HEARTBEAT)
        return self.expect(ASK, unconfirmed=self.send(HEARTBEAT, sequence=self.sequence + 1))

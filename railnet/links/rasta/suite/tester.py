"""The suite's end of a RaSTA connection.

It has no state machine, because the tests break the rules on purpose: it only connects, confirms,
and sends heartbeats while a test waits in `idle`.
"""

from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any, NamedTuple

from railnet.links.peer import link_peer
from railnet.links.rasta.builder import PduBuilder
from railnet.links.rasta.machine import (
    ASK,
    DATA,
    DISCONNECT,
    HEARTBEAT,
    OLD_DATA,
    REQUEST,
    RESPONSE,
)
from railnet.links.rasta.mismatch import mismatch
from railnet.links.rasta.settings import WRAP, Settings
from railnet.links.rasta.suite.verdicts import failed, named, skipped
from railnet.live.scripting.suite import Status, VerdictError
from railnet.live.scripting.transcript import Transcript, TranscriptEntry
from railnet.units import MILLISECOND, format_duration
from railnet.wire import DAMAGE, Fields

_ROUTINE = (HEARTBEAT, DATA)
_COPY_SHARE = 15
"""The copy on another channel has arrived after T_h divided by this: usually 20 ms."""
_TRIES_FOR_NUMBER_1 = 8
"""One set-up in so many also uses number 1. A run with wrong ids may have used up number 0."""


class Identity(NamedTuple):
    """Who the tester is to the device."""

    id: int
    peer_id: int
    message: Fields
    """What its data PDUs carry: an application message that commands nothing."""


def short_wait(settings: Settings) -> int:
    """Long enough for a device to answer, and too short for its next heartbeat to fall due."""
    return settings.t_h // 3


class Tester:
    """What each test is given. It sends right and wrong PDUs, and judges what comes back."""

    def __init__(self, transcript: Transcript, identity: Identity, wait: int) -> None:
        """The device may take `wait` to connect."""
        self.transcript, self.identity, self.codec = transcript, identity, transcript.codec
        self.settings = Settings.of(self.codec)
        self.slack = max(self.settings.t_max // 8, 100 * MILLISECOND)
        """What a device may be off by when it times out."""
        self.now = transcript.channels.now
        self.is_client = identity.id < identity.peer_id
        self.messages_in = link_peer(self.codec).messages_in
        self.lacks_application = False
        """A test has found that no application answers, so the others need not wait for it."""
        self._random = Random()
        self.builder = PduBuilder(self.codec)
        self.builder.clock_origin = self._random.randrange(WRAP)
        self.builder.set_echo(0, self.now())  # This starts its clock.
        self._request: TranscriptEntry | None = None
        """The device's latest connection request, until it is answered."""
        self._wait, self._has_connected = wait, False
        self._retries = self._copies_arrive_by = 0
        for kind in self.codec.messages:  # The first encoding is slow, and must not be timed.
            self.codec.decode(self.encode(kind, {})[:-1])
        self.begin(is_retry=False)

    def begin(self, *, is_retry: bool) -> None:
        self.began = self.now()
        self.transcript.dead = ()
        if is_retry:
            self._retries += 1
        self._reset()

    def _reset(self) -> None:
        self.builder.forget_peer()
        self.builder.forget_offers()
        self.builder.number, self.builder.sequence = 0, self._random.randrange(WRAP)
        self.is_open = False
        self.holds_confirmation = False
        """While True, the device's PDUs are echoed but not confirmed."""
        self.sent: list[Fields] = []
        """The headers of the valid PDUs of this connection."""
        self.received: list[TranscriptEntry] = []
        """The device's PDUs in this connection, from its request or response on."""
        self._sent_at = self._unconfirmed = 0

    # Sending

    def header(self, **changes: Any) -> Fields:
        """That of the next PDU."""
        ids = {"sender": self.identity.id, "receiver": self.identity.peer_id}
        return self.builder.next_header(self.now(), ids | changes)

    def encode(self, kind: str, header: Fields) -> bytes:
        body = {"messages": [self.identity.message]} if kind in (DATA, OLD_DATA) else {}
        return self.codec.encode(kind, body | header)

    def send(
        self,
        kind: str,
        *,
        alone: bool = False,
        note: str = "",
        damage: Callable[[bytes], bytes] = bytes,
        **changes: Any,
    ) -> Fields:
        """Send the next PDU, and return its header. With a `note`, it takes no sequence number.

        A PDU that may end the connection goes `alone`, on one channel: a device that connects
        again at once would count a late copy in its new connection.
        """
        if alone:
            self._let_copies_arrive()
        header = self.header(**changes)
        self.send_bytes(damage(self.encode(kind, header)), note, alone=alone)
        if not note:
            self.builder.continue_after(header["number"], header["sequence"])
            self._sent_at, self._unconfirmed = self.now(), 0
            self.sent.append(header | {"type": kind})
        elif "number" not in changes:
            self.builder.number += 1
        return header

    def send_bytes(self, payload: bytes, note: str, *, alone: bool = False) -> None:
        # Each retry takes the next channel, in case the device is deaf on one.
        heard = sorted(self.transcript.heard)
        only = heard[self._retries % len(heard)] if alone and heard else None
        self.transcript.send(payload, note, only)
        if not alone and self.transcript.channels.count > 1:
            self._copies_arrive_by = self.now() + self.settings.t_h // _COPY_SHARE

    def _let_copies_arrive(self) -> None:
        while self.now() < self._copies_arrive_by:
            self.receive(self._copies_arrive_by)

    def hang_up(self) -> None:
        with suppress(VerdictError):
            self._let_copies_arrive()
        if self.is_open:
            last = self.received[-1].fields["sequence"]
            self.send(DISCONNECT, alone=True, confirmed=last, reason="user")
            self.is_open = False

    # Receiving

    def receive(self, until: int) -> TranscriptEntry | None:
        """The device's next PDU for this end."""
        while entry := self.transcript.receive(until):
            if self._is_ours(entry):
                if entry.message == REQUEST:
                    self._request, self.is_open = entry, False
                elif self.is_open:
                    self._accept(entry)
                return entry
            if entry.time > until:
                break
        return None

    def skip(self, until: int, *kinds: str) -> TranscriptEntry | None:
        """The device's next PDU of another type than these, or its first after that time."""
        while (pdu := self.receive(until)) and pdu.message in kinds and pdu.time < until:
            pass
        return pdu

    def _is_ours(self, entry: TranscriptEntry) -> bool:
        for finding in entry.telegram.findings:
            if finding.rule in DAMAGE or finding.field in ("type", "messages"):
                if self.is_open:
                    raise failed(f"the device sent an invalid datagram: {finding.text}")
                return False
        fields, own = entry.fields, self.identity
        return (fields["sender"], fields["receiver"]) == (own.peer_id, own.id)

    def _accept(self, pdu: TranscriptEntry) -> None:
        self.received.append(pdu)
        self.is_open = pdu.message != DISCONNECT
        self._unconfirmed += 1
        self.builder.set_echo(pdu.fields["timestamp"], self.now())
        if not self.holds_confirmation:
            self.builder.confirmed = pdu.fields["sequence"]

    def allow_only(self, pdu: TranscriptEntry, *others: str) -> None:
        """End the test unless the PDU is a heartbeat, data, or of one of the other types."""
        if pdu.message in _ROUTINE or pdu.message in others:
            return
        has_sent_data = any(each["type"] in (DATA, OLD_DATA) for each in self.sent)
        if pdu.fields.get("reason") == "user" and has_sent_data:
            raise skipped("the device's application closed the connection on the tester's data")
        raise failed(f"the device sent {named(pdu)}")

    def expect(self, kind: str, *, unconfirmed: Fields | None = None) -> TranscriptEntry:
        """The next PDU but heartbeats and data. The PDU `unconfirmed` must not be accepted."""
        end = self.now() + self.settings.t_max + self.slack
        while (pdu := self.receive(end)) and pdu.message != kind:
            if pdu.fields.get("reason") == "timeout":
                raise failed(f"no {kind} came before the device timed out")
            self.allow_only(pdu, OLD_DATA)
            if unconfirmed and pdu.fields["confirmed"] == unconfirmed["sequence"]:
                raise failed(f"the device accepted the PDU, and sent no {kind}")
            if pdu.time > end:
                break
        if pdu is None or pdu.message != kind:
            raise failed(f"no {kind} came")
        return pdu

    def expect_close(self, reason: str, cause: Fields | None = None) -> str:
        pdu = self.expect(DISCONNECT, unconfirmed=cause)
        if pdu.fields["reason"] != reason:
            raise failed(f"the device sent {named(pdu)}")
        return named(pdu)

    def expect_confirmation(self, header: Fields) -> TranscriptEntry:
        end = self.now() + self.settings.t_max
        while self.now() < end and (pdu := self.receive(end)):
            self.allow_only(pdu)
            if pdu.fields["confirmed"] == header["sequence"]:
                return pdu
        raise failed("the device did not confirm a valid PDU within T_max")

    def idle(self, duration: int, until: Callable[[], object] = lambda: False) -> None:
        """Keep the connection up for so long, or until the condition holds.

        A heartbeat goes only when there is something new to echo, and soon after it came. A stack
        may take the echo's age off T_max twice, so an old echo would bring its time-out nearer.
        """
        end, settings = self.now() + duration, self.settings
        while not until() and self.now() < end:
            due = self._sent_at + short_wait(settings)
            if pdu := self.receive(min(end, due) if self._unconfirmed else end):
                self.allow_only(pdu)
            is_due = self._unconfirmed and self.now() >= due
            if is_due or self._unconfirmed >= max(settings.mwa, 2):
                self.send(HEARTBEAT)

    # Connecting, in either role, whatever state the test before has left the device in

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
        end, tries = self.now() + self._wait, 0
        kind = REQUEST if self.is_client else RESPONSE
        self._reset()
        sequence = self.builder.sequence
        while self.now() < end:
            if not self.is_client:
                request = self.await_request(end)
                self._reset()
                self._accept(request)
                self.is_open, sequence = False, self.builder.sequence
            tries += 1
            wrong = None
            if decoy:
                self.builder.number, self.builder.sequence = 0, sequence + WRAP // 2
                wrong = decoy(kind)["sequence"]
            numbers = [0, 1] if decoy or tries % _TRIES_FOR_NUMBER_1 == 0 else [0]
            for number in numbers:
                self.builder.offer(number, sequence)
                self.send(kind, alone="version" in changes, **changes)
                is_last = not self.is_client and number == numbers[-1]
                within = self.settings.t_max if is_last else short_wait(self.settings)
                if reply := self._reply(within, wrong):
                    return reply
        if self._has_connected and (decoy or changes):
            raise failed(f"no reply came within {format_duration(self._wait)}", is_certain=True)
        raise self._no_connection()

    def _reply(self, within: int, wrong: int | None) -> TranscriptEntry | None:
        end = self.now() + within
        while self.now() < end and (pdu := self.receive(end)):
            confirmed = pdu.fields["confirmed"]
            if pdu.message == REQUEST and not self.is_client:
                break  # The device has given up, and calls again.
            if confirmed == wrong:
                raise failed(f"the device answered it with {named(pdu)}", is_certain=True)
            refuses_version = not confirmed and pdu.fields.get("reason") == "version"
            if refuses_version or self.builder.answered_offer(confirmed):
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
        since = self.now() - self._wait
        if self._has_connected:  # What came at first may be the end of the connection before.
            since += self.settings.t_h
        heard = [each for each in self.transcript.since(since) if not each.is_sent]
        if heard:
            last = heard[-1]
            why = mismatch(self.codec, own.id, own.peer_id, last.telegram.payload)
            why = why or f"{named(last)}, but does not take up the set-up"
            why = f"the device sends {why}"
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
        return self.expect(
            ASK, unconfirmed=self.send(HEARTBEAT, sequence=self.builder.sequence + 1)
        )

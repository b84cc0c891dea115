"""One end of a RaSTA connection, driven by hand.

It has no state machine, because the tests break the rules on purpose: it only counts, confirms,
and sends heartbeats while a test waits in `idle`.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from random import Random
from typing import Any, NamedTuple

from railnet.links.rasta import Settings
from railnet.links.rasta.link_peer import RastaLinkPeer
from railnet.links.rasta.machine import (
    DATA,
    DISCONNECT,
    HEARTBEAT,
    OLD_DATA,
    REQUEST,
)
from railnet.links.rasta.settings import WRAP
from railnet.live.scripting.suite import VerdictError
from railnet.live.scripting.transcript import Transcript, TranscriptEntry
from railnet.systems.tds.suite.verdicts import failed, named, skipped
from railnet.units import MILLISECOND
from railnet.wire import DAMAGE, Fields

_COUNTERS = ("number", "sequence", "confirmed", "timestamp", "echo", "sender", "receiver")
_ROUTINE = (HEARTBEAT, DATA)


class Identity(NamedTuple):
    """The RaSTA ids and SCI names of the tester and the device."""

    id: int
    peer_id: int
    sci_name: str
    peer_sci_name: str
    sci_version: int


class ManualEnd:
    """Sends PDUs by hand, and judges what the device sends back."""

    def __init__(self, transcript: Transcript, identity: Identity) -> None:
        self.transcript, self.identity, self.codec = transcript, identity, transcript.codec
        self.settings = Settings.of(self.codec)
        self.now = transcript.channels.now
        self.is_client = identity.id < identity.peer_id
        self.messages_in = RastaLinkPeer(self.codec, {}, Random()).messages_in
        self._random = Random()
        self._clock_origin, self._stamp = self._random.randrange(WRAP), 0
        self._request: TranscriptEntry | None = None
        """The device's latest connection request, until it is answered."""
        self._retries = 0
        self._copies_arrive_by = 0
        for kind in self.codec.messages:  # The first encoding is slow, and must not be timed.
            self.codec.decode(self.codec.encode(kind, self._body(kind))[:-1])
        self.begin(is_retry=False)

    def begin(self, *, is_retry: bool) -> None:
        self.began = self.now()
        self.transcript.dead = ()
        self._retries += is_retry
        self._reset()

    def _reset(self) -> None:
        self.number, self.sequence = 0, self._random.randrange(WRAP)
        self.confirmed = self.echo = 0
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
        """That of the next PDU. Each gets a time stamp of its own, so that an echo names one."""
        self._stamp = max(self._stamp + 1, self._clock_origin + self.now() // MILLISECOND)
        own, peer = self.identity.id, self.identity.peer_id
        values = self.number, self.sequence, self.confirmed, self._stamp, self.echo, own, peer
        header = dict(zip(_COUNTERS, values, strict=True)) | changes
        return header | {name: header[name] % WRAP for name in _COUNTERS}

    def sci(self, kind: str, **body: Any) -> Fields:
        own = self.identity
        return {"type": kind, "sender": own.sci_name, "receiver": own.peer_sci_name, **body}

    def _body(self, kind: str) -> Fields:
        """Data is an SCI version check, which commands nothing."""
        check = self.sci("version-check", version=self.identity.sci_version)
        return {"messages": [check]} if kind in (DATA, OLD_DATA) else {}

    def encode(self, kind: str, header: Fields, force: Mapping[str, Any] = {}) -> bytes:
        return self.codec.encode(kind, self._body(kind) | header, force)

    def send(self, kind: str, *, alone: bool = False, note: str = "", **changes: Any) -> Fields:
        """Send the next PDU, and return its header. With a `note`, it takes no sequence number.

        A PDU that may end the connection goes `alone`, on one channel: a device that connects
        again at once would count a late copy in its new connection.
        """
        if alone:
            self._let_copies_arrive()
        header = self.header(**changes)
        self.send_bytes(self.encode(kind, header), note, alone=alone)
        self.number = header["number"] + 1
        if not note:
            self.sequence, self._sent_at, self._unconfirmed = header["sequence"] + 1, self.now(), 0
            self.sent.append(header | {"type": kind})
        return header

    def send_bytes(self, payload: bytes, note: str, *, alone: bool = False) -> None:
        # Each retry takes the next channel, in case the device is deaf on one.
        heard = sorted(self.transcript.heard)
        only = heard[self._retries % len(heard)] if alone and heard else None
        self.transcript.send(payload, note, only)
        if not alone and self.transcript.channels.count > 1:
            self._copies_arrive_by = self.now() + self.settings.t_h // 15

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
        self.echo, self._unconfirmed = pdu.fields["timestamp"], self._unconfirmed + 1
        if not self.holds_confirmation:
            self.confirmed = pdu.fields["sequence"]

    def unexpected(self, pdu: TranscriptEntry) -> VerdictError:
        has_sent_data = any(each["type"] in (DATA, OLD_DATA) for each in self.sent)
        if pdu.fields.get("reason") == "user" and has_sent_data:
            return skipped("the device's application closed the connection on the tester's data")
        return failed(f"the device sent {named(pdu)}")

    def expect(self, kind: str, *, unconfirmed: Fields | None = None) -> TranscriptEntry:
        """The next PDU but heartbeats and data. The PDU `unconfirmed` must not be accepted."""
        end = self.now() + self.settings.t_max + self.slack
        while (pdu := self.receive(end)) and pdu.message != kind:
            if pdu.fields.get("reason") == "timeout":
                raise failed(f"no {kind} came before the device timed out")
            if pdu.message not in (*_ROUTINE, OLD_DATA):
                raise self.unexpected(pdu)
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
            if pdu.message not in _ROUTINE:
                raise self.unexpected(pdu)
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
            due = self._sent_at + settings.t_h // 3
            pdu = self.receive(min(end, due) if self._unconfirmed else end)
            if pdu and pdu.message not in _ROUTINE:
                raise self.unexpected(pdu)
            if self._unconfirmed >= (1 if self.now() >= due else max(settings.mwa, 2)):
                self.send(HEARTBEAT)

    @property
    def slack(self) -> int:
        """What a device may be off by when it times out."""
        return max(self.settings.t_max // 8, 100 * MILLISECOND)

"""A RaSTA client or server. Bytes and `now` go in; bytes, notices and a deadline come out."""

from random import Random

from railnet.errors import RailnetError
from railnet.links.endpoint import ACCEPTED
from railnet.links.rasta.encoder import PduEncoder
from railnet.links.rasta.events import Closed, Connected, Delivered, Notice, Retransmission
from railnet.links.rasta.machine import (
    ANY_SEQUENCE,
    DATA,
    DISCONNECT,
    ESTABLISHED,
    HEARTBEAT,
    REQUEST,
    RESPONSE,
    SENDS,
    TIMED,
    Close,
    State,
    Step,
    transition,
)
from railnet.links.rasta.redundancy import Copies, Resequencer
from railnet.links.rasta.settings import VERSION, WRAP, Settings
from railnet.links.rasta.window import Pdu, SendWindow
from railnet.units import MILLISECOND, NEVER
from railnet.wire import DAMAGE, Codec, Fields, Telegram


class Endpoint:
    """One end of a RaSTA connection. The lower id is the client. Once closed, it waits for `open`.

    The caller sends each datagram in `outbox` on every channel, empties it and `notices`, and
    calls `advance` at `deadline`.
    """

    def __init__(self, codec: Codec, own_id: int, peer_id: int, random: Random) -> None:
        if own_id == peer_id or not (0 <= own_id < WRAP and 0 <= peer_id < WRAP):
            raise RailnetError("the two RaSTA ids must differ, and fit 32 bits")
        self.codec = codec
        self.settings = Settings.of(codec)
        self.own_id = own_id
        self.peer_id = peer_id
        self.state = State.CLOSED
        self.outbox: list[bytes] = []
        self.notices: list[Notice] = []
        self.confirmed = 0
        """How many data PDUs the peer has confirmed, in all connections."""
        self._random, self._encoder = random, PduEncoder(codec)
        self._origin = random.randrange(WRAP)
        self._copies = Copies(self.settings.t_max)
        self._t_max_ms = self.settings.t_max // MILLISECOND
        self._reset(0)

    def _reset(self, sequence: int) -> None:
        self._window = SendWindow(sequence, self.settings.n_sendmax)
        self._resequencer = Resequencer(self.settings.t_seq)
        self._number = 0
        self._accepted: int | None = None
        """The peer's last sequence number."""
        self._unconfirmed = 0
        self._only_heartbeat = False
        """A lone heartbeat is not confirmed at once, or two ends with MWA 1 would never stop."""
        self._peer_stamp = 0
        self._echoed = 0
        """The last of our own time stamps that came back."""
        self._expires = self._heartbeat_due = NEVER

    @property
    def is_client(self) -> bool:
        return self.own_id < self.peer_id

    @property
    def up(self) -> bool:
        return self.state in ESTABLISHED

    @property
    def unsent(self) -> int:
        """Messages that wait for the peer to make room."""
        return len(self._window.data)

    @property
    def deadline(self) -> int:
        heartbeat = self._heartbeat_due if self._window.has_room else NEVER
        return min(self._expires, self._resequencer.deadline, heartbeat)

    def stamp(self, now: int) -> int:
        return (self._origin + now // MILLISECOND) % WRAP

    def open(self, now: int) -> None:
        """A client sends its request, and a server starts to listen."""
        if self.state != State.CLOSED:
            raise RailnetError("the RaSTA connection is already open")
        self._reset(self._random.randrange(WRAP))
        self.state = State.REQUESTED if self.is_client else State.LISTENING
        if self.is_client:
            self._supervise(self.stamp(now), now)
            self._transmit(Pdu(REQUEST), now)

    def send(self, message: Fields, now: int) -> None:
        """Queue the fields of an SCI message, or any bytes as `{"data": ...}`."""
        if not self.up:
            raise RailnetError("the RaSTA connection is not up")
        pdu = Pdu(DATA, {"messages": [message]})
        self._encoder.prepare(pdu)  # A mistake shows now, not when there is room to send it.
        self._window.data.append(pdu)
        self._flush(now)

    def close(self, now: int, reason: str = "user", detail: int = 0) -> None:
        if self.state == State.CLOSED:
            return
        if self.state != State.LISTENING or self._accepted is not None:
            self._transmit(Pdu(DISCONNECT, {"reason": reason, "detail": detail}), now)
        self._closed(Closed(reason, by_peer=False))

    def advance(self, now: int) -> None:
        self._expire(now)
        self._process_ready(now)
        self._flush(now)

    def receive(self, payload: bytes, now: int, channel: str = "") -> str:
        """Returns ACCEPTED, also for another channel's copy, or the reason for discarding it."""
        self._expire(now)
        if self._copies.has(payload, now):
            return ACCEPTED if self._copies.add(payload, channel, now) else "repeated"
        telegram = self.codec.decode(payload)
        if reason := self._early_rejection(telegram):
            return reason
        self._resequencer.hold(telegram, now)
        self._copies.add(payload, channel, now)
        outcome = self._process_ready(now)
        self._flush(now, heartbeats=False)
        return outcome

    # Receiving

    def _early_rejection(self, telegram: Telegram) -> str | None:
        """Checks made before the redundancy number is used up, so the right PDU can still come."""
        for finding in telegram.findings:
            # What is wrong inside an application message is for the application to judge.
            if finding.rule in DAMAGE or finding.field in ("type", "messages"):
                return finding.rule
        fields = telegram.fields
        if (fields["sender"], fields["receiver"]) != (self.peer_id, self.own_id):
            return "wrong-address"
        is_first = telegram.message == REQUEST and fields["number"] == fields["confirmed"] == 0
        if self.state == State.CLOSED or (self.state == State.LISTENING and not is_first):
            return "not-connected"
        return self._resequencer.refusal(fields["number"]) or self._check_confirmation(telegram)

    def _check_confirmation(self, telegram: Telegram) -> str | None:
        """Rejects late PDUs of an earlier connection, among others."""
        confirmed = telegram.fields["confirmed"]
        if telegram.message == REQUEST:
            is_right = confirmed == 0
        elif self.state == State.REQUESTED:
            is_right = confirmed == (self._window.sequence - 1) % WRAP
        else:
            is_right = self._window.can_confirm(confirmed)
        return None if is_right else "bad-confirmation"

    def _process_ready(self, now: int) -> str:
        """Returns the outcome of the first PDU that was ready."""
        outcomes = []
        for telegram in self._resequencer.ready(now):
            outcomes.append(self._reason_to_discard(telegram) or self._process(telegram, now))
            if self.state == State.CLOSED:
                break
        return outcomes[0] if outcomes else ACCEPTED

    def _ahead(self, fields: Fields) -> int:
        return 0 if self._accepted is None else (fields["sequence"] - self._accepted - 1) % WRAP

    def _reason_to_discard(self, telegram: Telegram) -> str | None:
        kind, fields = telegram.message, telegram.fields
        if self.state == State.REQUESTED:
            # The server's numbers are not known yet, so only its confirmation is checked.
            return None if kind in (RESPONSE, DISCONNECT) else "not-connected"
        if kind not in ANY_SEQUENCE and self._ahead(fields) > self.settings.max_gap:
            return "sequence-jump"
        # Checked again: PDUs that were processed while it waited may have confirmed more.
        if reason := self._check_confirmation(telegram):
            return reason
        is_untimely = (fields["timestamp"] - self._peer_stamp) % WRAP >= self._t_max_ms
        return "bad-timestamp" if kind in TIMED and is_untimely else None

    def _process(self, telegram: Telegram, now: int) -> str:
        kind, fields = telegram.message, telegram.fields
        if kind == DISCONNECT:
            self._closed(Closed(str(fields["reason"]), by_peer=True))
            return ACCEPTED
        in_sequence = kind in ANY_SEQUENCE or not self._ahead(fields)
        move = transition(self.state, kind, in_sequence=in_sequence)
        if isinstance(move, Close):
            return self._close_on(fields, move.reason, now)
        if reason := self._reason_to_close(telegram, move.steps, now):
            return self._close_on(fields, reason, now)
        was_up, self.state = self.up, move.state
        if self.up and not was_up:
            self.notices.append(Connected())
        for step in move.steps:
            self._perform(step, telegram, now)
        return ACCEPTED if {"accept", "retransmit"} & set(move.steps) else "after-gap"

    def _reason_to_close(self, telegram: Telegram, steps: tuple[Step, ...], now: int) -> str | None:
        kind, fields = telegram.message, telegram.fields
        if "retransmit" in steps and not self._window.holds_after(fields["confirmed"]):
            return "retransmission-failed"
        if kind in (REQUEST, RESPONSE) and fields["version"] < VERSION:
            return "version"
        if kind in TIMED and "accept" in steps:
            if (fields["echo"] - self._echoed) % WRAP >= self._t_max_ms:
                return "protocol-sequence-error"
            if (self.stamp(now) - fields["echo"]) % WRAP > self._t_max_ms:
                return "timeout"
        return None

    def _perform(self, step: Step, telegram: Telegram, now: int) -> None:
        if step == "accept":
            self._accept(telegram, now)
        elif step == "retransmit":
            self.confirmed += self._window.confirm(telegram.fields["confirmed"])
            self._window.retransmit()
        else:
            self._window.control.append(Pdu(SENDS[step]))
        if step in ("ask", "retransmit"):
            self.notices.append(Retransmission(by_peer=step == "retransmit"))

    def _accept(self, telegram: Telegram, now: int) -> None:
        kind, fields = telegram.message, telegram.fields
        self._accepted, self._peer_stamp = fields["sequence"], fields["timestamp"]
        self._unconfirmed += 1
        self._only_heartbeat = kind == HEARTBEAT and self._unconfirmed == 1
        if kind == REQUEST:
            self._supervise(self.stamp(now), now)
        else:
            self.confirmed += self._window.confirm(fields["confirmed"])
        if kind in (REQUEST, RESPONSE):
            self._window.size = max(fields["n_sendmax"], 2)
        if kind in TIMED:
            self._supervise(fields["echo"], now)
        for index, message in enumerate(fields.get("messages", ())):
            self.notices.append(Delivered(message, telegram, index))

    def _supervise(self, echo: int, now: int) -> None:
        self._echoed = echo
        age = (self.stamp(now) - echo) % WRAP
        self._expires = (now // MILLISECOND - age + self._t_max_ms + 1) * MILLISECOND

    # Sending and closing

    def _flush(self, now: int, *, heartbeats: bool = True) -> None:
        while self.state != State.CLOSED:
            is_due = heartbeats and now >= self._heartbeat_due
            must_confirm = self._unconfirmed >= self.settings.mwa and not self._only_heartbeat
            if (pdu := self._window.next(needs_heartbeat=is_due or must_confirm)) is None:
                return
            self._transmit(pdu, now)

    def header(self, now: int) -> Fields:
        """The header of the next PDU."""
        return {
            "number": self._number,
            "receiver": self.peer_id,
            "sender": self.own_id,
            "sequence": self._window.sequence,
            "confirmed": self._accepted or 0,
            "timestamp": self.stamp(now),
            "echo": self._peer_stamp,
        }

    def _transmit(self, pdu: Pdu, now: int) -> None:
        self.outbox.append(self._encoder.encode(pdu, self.header(now)))
        self.count_sent(pdu, now)

    def count_sent(self, pdu: Pdu, now: int) -> None:
        """Use up the numbers of `header`. A tester calls it for a PDU that it has sent itself."""
        self._window.sent(pdu)
        self.skip_number()
        self._unconfirmed = 0
        if self.state not in (State.REQUESTED, State.LISTENING, State.CLOSED):
            self._heartbeat_due = (now // MILLISECOND) * MILLISECOND + self.settings.t_h

    def skip_number(self) -> None:
        """Use up the redundancy number alone."""
        self._number = (self._number + 1) % WRAP

    def _expire(self, now: int) -> None:
        if now >= self._expires:
            self.close(now, "timeout")

    def _close_on(self, fields: Fields, reason: str, now: int) -> str:
        self._accepted = fields["sequence"]
        self.close(now, reason)
        return reason

    def _closed(self, notice: Closed) -> None:
        self.state = State.CLOSED
        self._reset(0)
        self.notices.append(notice)

"""A RaSTA client or server. Bytes and `now` go in; bytes, notices and a deadline come out."""

from random import Random

from railnet.errors import RailnetError
from railnet.links.rasta.events import Closed, Connected, Delivered, Notice, Retransmission
from railnet.links.rasta.machine import (
    ANY_SEQUENCE,
    ASK,
    DATA,
    DISCONNECT,
    ESTABLISHED,
    HEARTBEAT,
    REQUEST,
    RESPONSE,
    TIMED,
    Close,
    State,
    Step,
    transition,
)
from railnet.links.rasta.redundancy import Copies, Resequencer
from railnet.links.rasta.settings import VERSION, WRAP, Settings
from railnet.links.rasta.window import Pdu, SendWindow
from railnet.links.safety.endpoint import ACCEPTED
from railnet.units import MILLISECOND, NEVER
from railnet.wire import DAMAGE, Codec, Fields, Telegram


class Endpoint:
    """The caller sends each datagram in `outbox` on every channel, empties it and `notices`, and
    calls `advance` at `deadline`. The lower id is the client. Once closed, it waits for `open`.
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
        self._random = random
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
        """The fields of an SCI message, or any bytes as `{"data": ...}`."""
        if not self.up:
            raise RailnetError("the RaSTA connection is not up")
        pdu = Pdu(DATA, {"messages": [message]})
        self.codec.encode(*pdu)  # A mistake shows now, not when there is room to send it.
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
        self._drain(now)
        self._flush(now)

    def receive(self, payload: bytes, now: int, channel: str = "") -> str:
        """Gives ACCEPTED, also for another channel's copy, or the reason for discarding it."""
        self._expire(now)
        if self._copies.has(payload, now):
            return ACCEPTED if self._copies.add(payload, channel, now) else "repeated"
        telegram = self.codec.decode(payload)
        if reason := self._unfit(telegram):
            return reason
        self._resequencer.hold(telegram, now)
        self._copies.add(payload, channel, now)
        outcome = self._drain(now)
        self._flush(now, heartbeats=False)
        return outcome

    # Receiving

    def _unfit(self, telegram: Telegram) -> str | None:
        """Checked before its number is used up, so that it cannot hide the PDU that is due."""
        for finding in telegram.findings:
            # What is wrong inside an application message is the application's business.
            if finding.rule in DAMAGE or finding.field in ("type", "messages"):
                return finding.rule
        fields = telegram.fields
        if (fields["sender"], fields["receiver"]) != (self.peer_id, self.own_id):
            return "wrong-address"
        is_first = telegram.message == REQUEST and fields["number"] == fields["confirmed"] == 0
        if self.state == State.CLOSED or (self.state == State.LISTENING and not is_first):
            return "not-connected"
        return self._resequencer.refusal(fields["number"]) or self._misconfirms(telegram)

    def _misconfirms(self, telegram: Telegram) -> str | None:
        """As a straggler from an earlier connection does."""
        confirmed = telegram.fields["confirmed"]
        if telegram.message == REQUEST:
            is_right = confirmed == 0
        elif self.state == State.REQUESTED:
            is_right = confirmed == (self._window.sequence - 1) % WRAP
        else:
            is_right = self._window.can_confirm(confirmed)
        return None if is_right else "bad-confirmation"

    def _drain(self, now: int) -> str:
        """Gives the outcome of the first PDU that was ready."""
        outcomes = []
        for telegram in self._resequencer.ready(now):
            outcomes.append(self._discard(telegram) or self._process(telegram, now))
            if self.state == State.CLOSED:
                break
        return outcomes[0] if outcomes else ACCEPTED

    def _ahead(self, fields: Fields) -> int:
        return 0 if self._accepted is None else (fields["sequence"] - self._accepted - 1) % WRAP

    def _discard(self, telegram: Telegram) -> str | None:
        kind, fields = telegram.message, telegram.fields
        if self.state == State.REQUESTED:
            # The server's numbers are not known yet, so only its confirmation can vouch for it.
            return None if kind in (RESPONSE, DISCONNECT) else "not-connected"
        if kind not in ANY_SEQUENCE and self._ahead(fields) > 10 * self.settings.n_sendmax:
            return "sequence-jump"
        is_untimely = (fields["timestamp"] - self._peer_stamp) % WRAP >= self._t_max_ms
        # Those that went before it may have confirmed more since it came.
        return self._misconfirms(telegram) or (
            "bad-timestamp" if kind in TIMED and is_untimely else None
        )

    def _process(self, telegram: Telegram, now: int) -> str:
        kind, fields = telegram.message, telegram.fields
        if kind == DISCONNECT:
            self._closed(Closed(str(fields["reason"]), by_peer=True))
            return ACCEPTED
        in_sequence = kind in ANY_SEQUENCE or not self._ahead(fields)
        move = transition(self.state, kind, in_sequence=in_sequence)
        if isinstance(move, Close):
            return self._close_on(fields, move.reason, now)
        if reason := self._objection(telegram, move.steps, now):
            return self._close_on(fields, reason, now)
        was_up, self.state = self.up, move.state
        if self.up and not was_up:
            self.notices.append(Connected())
        for step in move.steps:
            self._perform(step, telegram, now)
        return ACCEPTED if {"accept", "retransmit"} & set(move.steps) else "after-gap"

    def _objection(self, telegram: Telegram, steps: tuple[Step, ...], now: int) -> str | None:
        """The reason to close rather than take these steps."""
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
        window = self._window
        match step:
            case "accept":
                self._accept(telegram, now)
            case "respond":
                window.control.append(Pdu(RESPONSE))
            case "greet":
                window.control.append(Pdu(HEARTBEAT))
            case "ask":
                window.control.append(Pdu(ASK))
                self.notices.append(Retransmission(by_peer=False))
            case "retransmit":
                window.confirm(telegram.fields["confirmed"])
                window.retransmit()
                self.notices.append(Retransmission(by_peer=True))

    def _accept(self, telegram: Telegram, now: int) -> None:
        kind, fields = telegram.message, telegram.fields
        self._accepted, self._peer_stamp = fields["sequence"], fields["timestamp"]
        self._unconfirmed += 1
        if kind == REQUEST:
            self._supervise(self.stamp(now), now)
        else:
            self._window.confirm(fields["confirmed"])
        if kind in (REQUEST, RESPONSE):
            self._window.size = max(fields["n_sendmax"], 2)
        if kind in TIMED:
            self._supervise(fields["echo"], now)
        self.notices += map(Delivered, fields.get("messages", ()))

    def _supervise(self, echo: int, now: int) -> None:
        self._echoed = echo
        age = (self.stamp(now) - echo) % WRAP
        self._expires = (now // MILLISECOND - age + self._t_max_ms + 1) * MILLISECOND

    # Sending and closing

    def _flush(self, now: int, *, heartbeats: bool = True) -> None:
        while self.state != State.CLOSED:
            is_due = heartbeats and now >= self._heartbeat_due
            pdu = self._window.next(
                needs_heartbeat=is_due or self._unconfirmed >= self.settings.mwa
            )
            if pdu is None:
                return
            self._transmit(pdu, now)

    def _transmit(self, pdu: Pdu, now: int) -> None:
        header = {
            "number": self._number,
            "receiver": self.peer_id,
            "sender": self.own_id,
            "sequence": self._window.sequence,
            "confirmed": self._accepted or 0,
            "timestamp": self.stamp(now),
            "echo": self._peer_stamp,
        }
        self.outbox.append(self.codec.encode(pdu.kind, header | pdu.body))
        self._window.sent(pdu)
        self._number, self._unconfirmed = (self._number + 1) % WRAP, 0
        if self.state != State.REQUESTED:
            self._heartbeat_due = (now // MILLISECOND) * MILLISECOND + self.settings.t_h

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

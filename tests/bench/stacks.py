"""Variants of the RaSTA endpoint: one that is correct in other ways, and many with one defect."""

from dataclasses import replace

from railnet.links.rasta import Endpoint, State
from railnet.links.rasta.machine import (
    ANSWER,
    ASK,
    DATA,
    DISCONNECT,
    HEARTBEAT,
    OLD_DATA,
    REQUEST,
    RESPONSE,
    TIMED,
)
from railnet.links.rasta.settings import WRAP
from railnet.links.rasta.window import Pdu
from railnet.units import MILLISECOND, NEVER, SECOND


class LayeredEndpoint(Endpoint):
    """Behaves as SBB's stack does where it differs from ours and a tester could trip over it."""

    def receive(self, payload, now, channel=""):
        # The redundancy layer counts a datagram before the safety layer has looked at it.
        telegram = self.codec.decode(payload)
        number, layer = telegram.fields["number"], self._resequencer
        is_fresh = layer._expected == self._number == 0
        if any(each.field == "crc" for each in telegram.findings) or (is_fresh and number):
            return
        if not layer.refusal(number):
            layer.hold(telegram, now)
            self._process_ready(now)
            self._flush(now, heartbeats=False)

    def _reason_to_discard(self, telegram):
        ids = telegram.fields.get("sender"), telegram.fields.get("receiver")
        if not telegram.valid or ids != (self.peer_id, self.own_id):
            return "invalid"
        awaited = {State.LISTENING: REQUEST, State.REQUESTED: RESPONSE}.get(self.state)
        if awaited and telegram.message != awaited:
            return "not-connected"
        last = (self._window.sequence - 1) % WRAP
        if telegram.message == RESPONSE and telegram.fields["confirmed"] != last:
            return "bad-confirmation"
        return self._check_confirmation(telegram) or super()._reason_to_discard(telegram)

    def _supervise(self, echo, now):
        super()._supervise(echo, now)
        self._expires -= (self.stamp(now) - echo) % WRAP * MILLISECOND


WEAKENED = {}
"""By what is wrong: the name of the test that must find it, and the endpoint."""


def weakened(test):
    def register(kind):
        WEAKENED[kind.__name__] = test, kind
        return kind

    return register


def variant(name, test, **methods):
    weakened(test)(type(name, (Endpoint,), methods))


def with_setting(name, test, **settings):
    def init(self, *arguments):
        Endpoint.__init__(self, *arguments)
        self.settings = replace(self.settings, **settings)
        self._t_max_ms = self.settings.t_max // MILLISECOND

    variant(name, test, __init__=init)


def trusting(name, test, repair):
    """It does not check something: `repair` makes that right before the endpoint sees it."""

    def receive(self, payload, now, channel=""):
        telegram = self.codec.decode(payload)
        if telegram.message in self.codec.messages and (changes := repair(self, telegram)):
            computed = ("length", "pdu_length", "safety_code", "crc")
            fields = {k: v for k, v in telegram.fields.items() if k not in computed}
            payload = self.codec.encode(telegram.message, fields | changes)
        return Endpoint.receive(self, payload, now, channel)

    variant(name, test, receive=receive)


def overlooking(name, test, method, reason):
    """One method's verdict `reason` is dropped."""

    def check(self, *arguments):
        found = getattr(Endpoint, method)(self, *arguments)
        return None if found == reason else found

    variant(name, test, **{method: check})


def sending(name, test, change):
    """`change` alters each PDU as it is sent."""
    variant(name, test, _transmit=lambda self, pdu, now: Endpoint._transmit(self, change(pdu), now))


def wrong_reason(test, reason):
    def change(pdu):
        is_it = pdu.kind == DISCONNECT and pdu.body["reason"] == reason
        return Pdu(DISCONNECT, {"reason": "user"}) if is_it else pdu

    sending(f"says user for {reason}", test, change)


def finding_in(field):
    return lambda _, telegram: any(f.field == field for f in telegram.findings) and {"reserved": 0}


with_setting("slow heartbeat", "heartbeat-interval", t_h=400 * MILLISECOND)
with_setting("long time-out", "timeout", t_max=2200 * MILLISECOND)
with_setting("short time-out", "timeout", t_max=1400 * MILLISECOND)
with_setting("no confirmation after MWA", "confirm-after-mwa", mwa=19)
with_setting("waits for ever behind a gap", "lost-datagram", t_seq=60 * SECOND)
with_setting("does not wait for a late datagram", "reordered", t_seq=0)
trusting("no safety code check", "discard-safety-code", finding_in("safety_code"))
trusting("no code check at set-up", "set-up-wrong-safety-code", finding_in("safety_code"))
trusting("no length check", "discard-wrong-length", finding_in("pdu_length"))
trusting(
    "no code check on a retransmission request",
    "discard-safety-code",
    lambda e, t: t.message == ASK and finding_in("safety_code")(e, t),
)
trusting(
    "no receiver check at set-up",
    "set-up-wrong-receiver",
    lambda e, _: not e.up and {"receiver": e.own_id},
)
trusting("no CRC check", "discard-check-code", finding_in("crc"))
trusting("no sender check", "discard-wrong-sender", lambda e, _: {"sender": e.peer_id})
trusting("no sender check at set-up", "set-up-wrong-sender", lambda e, _: {"sender": e.peer_id})
trusting("no receiver check", "discard-wrong-receiver", lambda e, _: {"receiver": e.own_id})
trusting(
    "no gap detection",
    "gap-before-data",
    lambda e, t: e.up and t.message == DATA and {"sequence": (e._accepted + 1) % WRAP},
)
trusting(
    "takes a repeated SN",
    "discard-repeated-sequence",
    lambda e, t: t.fields["sequence"] == e._accepted and {"sequence": (e._accepted + 1) % WRAP},
)
trusting(
    "takes any redundancy number",
    "discard-old-number",
    lambda e, t: e.up and not e._ahead(t.fields) and {"number": e._resequencer._expected},
)
overlooking(
    "no SN range check", "discard-sequence-far-ahead", "_reason_to_discard", "sequence-jump"
)
overlooking("no TS check", "discard-timestamp-backwards", "_reason_to_discard", "bad-timestamp")
overlooking("no TS limit", "discard-timestamp-far-ahead", "_reason_to_discard", "bad-timestamp")
overlooking("no CS check", "discard-confirmation-unsent", "_check_confirmation", "bad-confirmation")
overlooking(
    "lets CS go back", "discard-confirmation-backwards", "_check_confirmation", "bad-confirmation"
)
overlooking("no CTS check", "echo-backwards", "_reason_to_close", "protocol-sequence-error")
overlooking("no version check", "version-older", "_reason_to_close", "version")
wrong_reason("timeout", "timeout")
wrong_reason("unexpected-retransmitted-data", "unexpected-type")
wrong_reason("retransmit-unavailable", "retransmission-failed")
sending("drops old data", "retransmit-data", lambda p: Pdu(HEARTBEAT) if p.kind == OLD_DATA else p)
sending("no response", "retransmit", lambda p: Pdu(HEARTBEAT) if p.kind == ANSWER else p)
sending("never asks", "gap-before-heartbeat", lambda p: Pdu(HEARTBEAT) if p.kind == ASK else p)


@weakened("timeout")
class NoTimeout(Endpoint):
    def _supervise(self, echo, now):
        self._echoed, self._expires = echo, NEVER


@weakened("timeout-old-echo")
class TimesFromArrival(Endpoint):
    def _supervise(self, echo, now):
        self._echoed, self._expires = echo, now + self.settings.t_max

    def _reason_to_close(self, *arguments):
        found = super()._reason_to_close(*arguments)
        return None if found == "timeout" else found


@weakened("send-window")
class NoFlowControl(Endpoint):
    def _accept(self, telegram, now):
        super()._accept(telegram, now)
        self._window.size = 1000


@weakened("disconnect")
class IgnoresDisconnection(Endpoint):
    def _process(self, telegram, now):
        return "ignored" if telegram.message == DISCONNECT else super()._process(telegram, now)


def lax_in(state, name, test, method, is_lax):
    """Only in this state, the method does nothing if `is_lax` holds for its arguments."""

    def call(self, *arguments):
        is_skipped = self.state == state and is_lax(*arguments)
        return None if is_skipped else getattr(Endpoint, method)(self, *arguments)

    variant(f"{name} when {state}", test, **{method: call})


for _state, _test in (
    (State.ASKED, "disconnect-while-waiting"),
    (State.CATCHING_UP, "disconnect-during-retransmission"),
):
    lax_in(_state, "no disconnection", _test, "_process", lambda t, _: t.message == DISCONNECT)
for _state, _test in (
    (State.RESPONDED, "set-up-wrong-echo"),
    (State.CATCHING_UP, "echo-during-retransmission"),
):
    lax_in(_state, "no CTS check", _test, "_reason_to_close", lambda *_: True)


@weakened("timeout-during-retransmission")
class NoTimeoutWhileCatchingUp(Endpoint):
    def _process(self, telegram, now):
        outcome = super()._process(telegram, now)
        if self.state == State.CATCHING_UP:
            self._expires = NEVER
        return outcome


@weakened("gap-waits-for-response")
class GoesOnWithoutResponse(Endpoint):
    def _process(self, telegram, now):
        if self.state == State.ASKED and telegram.message in TIMED:
            self.state = State.CATCHING_UP
        return super()._process(telegram, now)


@weakened("discard-unknown-type")
class ClosesOnUnknownType(Endpoint):
    def receive(self, payload, now, channel=""):
        if self.codec.decode(payload).message not in self.codec.messages:
            self.close(now, "unexpected-type")
        super().receive(payload, now, channel)


@weakened("stay-up")
class ClockInHundredths(Endpoint):
    def header(self, now):
        header = super().header(now)
        return header | {"timestamp": self.stamp(now // 10)}

    def _reason_to_close(self, *_):
        return None

    def _supervise(self, echo, now):
        self._expires = now + self.settings.t_max

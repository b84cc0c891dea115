"""Tests of heartbeats, time-outs and flow control."""

from itertools import pairwise
from statistics import median_low

from railnet.links.rasta.machine import DATA, DISCONNECT, HEARTBEAT
from railnet.links.rasta.settings import WRAP
from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, named, note, skipped
from railnet.live.scripting.suite import VerdictError
from railnet.units import MILLISECOND, format_rounded

TESTS = SuiteGroup()
_SMALL_WINDOW = 3
_PAUSES, _MAX_CYCLES = 5, 8
"""So many pauses are measured, within so many times T_h."""


def _early(t_h: int) -> int:
    """A PDU that comes sooner was not sent by the heartbeat timer, even on a busy machine."""
    return t_h * 3 // 4


@TESTS.add("heartbeat-interval", "a heartbeat follows T_h of silence")
def heartbeat_interval(tester: Tester) -> str:
    tester.connect()
    t_h, start = tester.settings.t_h, len(tester.received) - 1
    limit = t_h + max(t_h // 4, 50 * MILLISECOND)
    tester.idle(_MAX_CYCLES * t_h, until=lambda: len(tester.received) > start + _PAUSES)
    pauses = [
        later.time - earlier.time
        for earlier, later in pairwise(tester.received[start:])
        if later.message == HEARTBEAT or later.time - earlier.time > limit
    ]
    if (silence := tester.now() - tester.received[-1].time) > limit:
        pauses.append(silence)
    if not pauses:
        raise skipped("the device sends data so often that no heartbeat is due")
    # A busy machine makes single pauses longer or shorter, but not most of them.
    pause = median_low(pauses)
    seen = f"the usual pause is {format_rounded(pause)}"
    if pause > limit:
        raise failed(seen)
    if pause < _early(t_h):
        raise note(f"{seen}, which is shorter than it need be")
    return seen


@TESTS.add("stay-up", "past T_max, the device stays up, counts its PDUs, confirms and echoes")
def stay_up(tester: Tester) -> str:
    tester.connect()
    tester.idle(tester.settings.t_max + 2 * tester.settings.t_h)
    heartbeat = tester.send(HEARTBEAT)
    last = tester.expect_confirmation(heartbeat)
    if last.fields["echo"] != heartbeat["timestamp"]:
        raise failed("its CTS is not the time stamp of the PDU that it confirms")
    for earlier, later in pairwise(each.fields for each in tester.received):
        for name, title in (("number", "redundancy number"), ("sequence", "SN")):
            if (later[name] - earlier[name]) % WRAP != 1:
                raise failed(f"its {title} went from {earlier[name]} to {later[name]}")
        if (later["timestamp"] - earlier["timestamp"]) % WRAP >= WRAP // 2:
            raise failed(f"its TS went from {earlier['timestamp']} to {later['timestamp']}")
    first = tester.received[1]
    elapsed = last.time - first.time
    counted = (last.fields["timestamp"] - first.fields["timestamp"]) % WRAP * MILLISECOND
    if abs(counted - elapsed) > tester.slack:
        raise failed(f"its TS moved {format_rounded(counted)} in {format_rounded(elapsed)}")
    return f"{len(tester.received)} PDUs in order over {format_rounded(elapsed)}"


def _timed_out(tester: Tester, began: int, earliest: int) -> str:
    """Judge the disconnection request that has just come."""
    pdu = tester.received[-1]
    waited = pdu.time - began
    seen = f"{named(pdu)} after {format_rounded(waited)}"
    is_in_time = earliest - tester.slack <= waited <= tester.settings.t_max + tester.slack
    if pdu.fields["reason"] != "timeout" or not is_in_time:
        raise failed(seen)
    return seen


@TESTS.add("timeout", "T_max after the last echo, the device closes with the reason timeout")
def timeout(tester: Tester) -> str:
    tester.connect()
    began = tester.received[-1].time
    tester.send(HEARTBEAT)
    tester.expect(DISCONNECT)
    return _timed_out(tester, began, tester.settings.t_max)


@TESTS.add("timeout-old-echo", "heartbeats whose CTS stands still do not put off the time-out")
def timeout_old_echo(tester: Tester) -> str:
    tester.connect()
    began, echo, settings = tester.received[-1].time, tester.builder.echo, tester.settings
    while tester.is_open:
        if tester.now() > began + settings.t_max + tester.slack:
            raise failed(f"the device was still up after {format_rounded(tester.now() - began)}")
        tester.send(HEARTBEAT, alone=True, echo=echo)
        end = tester.now() + settings.t_h
        while tester.is_open and tester.now() < end and (pdu := tester.receive(end)):
            tester.allow_only(pdu, DISCONNECT)
    # A stack may take the round trip off the time that is left, and so close after half of T_max.
    return _timed_out(tester, began, settings.t_max // 2)


@TESTS.add("confirm-after-mwa", "MWA unconfirmed PDUs are confirmed at once, not after T_h")
def confirm_after_mwa(tester: Tester) -> str:
    tester.connect()
    count = max(min(tester.settings.mwa, tester.received[0].fields["n_sendmax"]), 2)
    began = tester.received[-1].time
    burst = [tester.send(HEARTBEAT)["sequence"] for _ in range(count)]
    end = began + _early(tester.settings.t_h)
    while (pdu := tester.receive(end)) and pdu.time <= end:
        tester.allow_only(pdu)
        if pdu.fields["confirmed"] in burst:
            if pdu.message == DATA:
                raise skipped("the device's own data confirmed them, so no heartbeat was due")
            confirmed = burst.index(pdu.fields["confirmed"]) + 1
            return f"{confirmed} confirmed after {format_rounded(pdu.time - began)}"
    raise failed(f"none of {count} was confirmed within {format_rounded(end - began)}")


def _sends_more(tester: Tester) -> bool:
    count = len(tester.received)
    try:
        tester.idle(tester.settings.t_h * 3 // 2, until=lambda: len(tester.received) > count)
    except VerdictError:
        if tester.received[-1].fields.get("reason") == "timeout":
            raise skipped("T_max ran out while the device had to wait") from None
        raise
    return len(tester.received) > count


@TESTS.add("send-window", "no more PDUs are in flight than the tester's N_sendmax allows")
def send_window(tester: Tester) -> str:
    # The echo ages for one and a half T_h, and a stack may time out at half of T_max.
    if 3 * tester.settings.t_h > tester.settings.t_max - tester.slack:
        raise skipped("T_max is too short for the device to be kept waiting past T_h")
    if (reply := tester.shake_hands(n_sendmax=_SMALL_WINDOW)).message == DISCONNECT:
        raise skipped(f"the device refuses an N_sendmax of {_SMALL_WINDOW}: {named(reply)}")
    tester.send(HEARTBEAT)
    tester.holds_confirmation, start = True, len(tester.received)
    while _sends_more(tester):
        if len(tester.received) - start > _SMALL_WINDOW:
            raise failed(f"{_SMALL_WINDOW + 1} were in flight, and N_sendmax was {_SMALL_WINDOW}")
    in_flight = len(tester.received) - start
    if in_flight < _SMALL_WINDOW - 1:
        raise skipped("the device sent too little to fill the window")
    tester.holds_confirmation = False
    last = tester.received[-1].fields["sequence"]
    tester.expect_confirmation(tester.send(HEARTBEAT, confirmed=last))
    return f"it stopped at {in_flight} of {_SMALL_WINDOW}, and went on once they were confirmed"

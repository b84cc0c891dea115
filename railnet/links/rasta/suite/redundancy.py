"""Tests of the redundancy layer: its check code, its numbers and its channels."""

from functools import partial

from railnet.links.rasta.machine import ASK, HEARTBEAT
from railnet.links.rasta.suite import faults
from railnet.links.rasta.suite.discarding import is_discarded
from railnet.links.rasta.suite.tester import Tester
from railnet.links.rasta.suite.verdicts import SuiteGroup, failed, note, skipped
from railnet.units import format_rounded
from railnet.wire import Fields

TESTS = SuiteGroup()


@TESTS.add("discard-check-code", "a datagram with one bit wrong in its check code is discarded")
def check_code(tester: Tester) -> str:
    if tester.codec.options["crc"] == "A":
        raise skipped("rasta.crc is A, so there is no check code")

    def send(kind: str) -> Fields:
        index = -1 if kind == HEARTBEAT else -tester.codec.check_sizes[-1]
        damage = partial(faults.flipped, index=index)
        return tester.send(kind, note="wrong check code", damage=damage)

    return is_discarded(tester, send)


def _wrong_number(tester: Tester, shift: int) -> str:
    def send(kind: str) -> Fields:
        return tester.send(kind, note="wrong number", number=tester.builder.number + shift)

    return is_discarded(tester, send, [HEARTBEAT])


@TESTS.add("discard-old-number", "a new PDU under a used redundancy number is discarded")
def old_number(tester: Tester) -> str:
    return _wrong_number(tester, -1)


@TESTS.add("discard-number-far-ahead", "a datagram whose number is 1000 ahead is discarded")
def number_far_ahead(tester: Tester) -> str:
    return _wrong_number(tester, 1000)


@TESTS.add("reordered", "two datagrams that change places are put in order, with no request")
def reordered(tester: Tester) -> str:
    tester.connect()
    first = tester.header()
    second = tester.header(number=tester.builder.number + 1, sequence=tester.builder.sequence + 1)
    late = tester.encode(HEARTBEAT, first)
    tester.send(HEARTBEAT, **second)
    tester.send_bytes(late, "overtaken")
    tester.expect_confirmation(second)
    return "both were accepted"


@TESTS.add("lost-datagram", "after T_seq a missing datagram is given up, and asked for again")
def lost_datagram(tester: Tester) -> str:
    tester.connect()
    tester.send(HEARTBEAT)
    began = tester.now()
    later = tester.send(
        HEARTBEAT, number=tester.builder.number + 1, sequence=tester.builder.sequence + 1
    )
    waited = tester.expect(ASK, unconfirmed=later).time - began
    seen = f"the device asked after {format_rounded(waited)}"
    if waited > tester.settings.t_seq + tester.settings.t_h // 2:
        raise note(f"{seen}; its T_seq seems longer than rasta.t_seq")
    return seen


def _need_two_channels(tester: Tester) -> None:
    if tester.transcript.channels.count < 2:
        raise skipped("only one channel was given")


@TESTS.add("every-channel", "the device sends each datagram on every channel")
def every_channel(tester: Tester) -> str:
    _need_two_channels(tester)
    tester.connect()
    start = len(tester.received)
    for _ in range(2):
        tester.expect_confirmation(tester.send(HEARTBEAT))
    sent = {each.telegram.payload for each in tester.received[start:]}
    tester.idle(tester.settings.t_h // 2)  # The last copies are still on their way.
    heard = [each for each in tester.transcript.since(tester.began) if not each.is_sent]
    for channel in range(tester.transcript.channels.count):
        if missing := sent - {e.telegram.payload for e in heard if e.channel == channel}:
            raise failed(f"{len(missing)} of {len(sent)} did not come on channel {channel + 1}")
    return f"{len(sent)} datagrams came on every channel"


def _dead_channel(channel: int, tester: Tester) -> str:
    _need_two_channels(tester)
    tester.connect()
    tester.transcript.dead = {channel}
    duration = tester.settings.t_max + tester.settings.t_h
    tester.idle(duration)
    tester.expect_confirmation(tester.send(HEARTBEAT))
    return f"it stayed up for {format_rounded(duration)}"


for _channel in (0, 1):
    TESTS.add(
        f"channel-{_channel + 1}-dead", f"the connection stays up without channel {_channel + 1}"
    )(partial(_dead_channel, _channel))

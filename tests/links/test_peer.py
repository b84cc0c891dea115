from random import Random

import pytest

from railnet import Codecs
from railnet.errors import RailnetError
from railnet.links import SafetyLink
from railnet.links.peer import link_peer
from railnet.links.rasta import Closed, Connected, Delivered, Endpoint, State
from railnet.units import MILLISECOND

CODECS = Codecs()


def sab_link():
    """A peer whose link to a real endpoint is up, and a function that gives the outcomes."""
    peer, far = link_peer(CODECS["sab"], {}, Random(1)), SafetyLink(CODECS["sab"], 2, 1, Random(2))

    def outcomes(now):
        found = [far.receive(each, now)[0] for each in peer.outbox]
        peer.outbox.clear()
        peer.receive(far.send("idle", {}, now), now)
        return found

    assert not peer.up
    peer.open(0)
    assert outcomes(0) == ["start-up"]
    peer.advance(peer.deadline)
    assert outcomes(20 * MILLISECOND) == ["accepted"] and peer.up
    return peer, outcomes


def test_wrong_telegrams_are_rejected_for_the_intended_reason():
    (peer, outcomes), now = sab_link(), 25 * MILLISECOND
    peer.send("consent", {}, now)
    peer.repeat()
    peer.send("consent", {}, now, shifts={"echo": -500})
    peer.send("consent", {}, now, shifts={"source": 1})
    peer.send("consent", {}, now, force={"word": 1})
    peer.send("consent", {}, now, damage=lambda data: data[:-1] + bytes([data[-1] ^ 1]))
    peer.send("consent", {}, now, damage=lambda data: None)
    reasons = ["accepted", "repeated", "stale", "wrong-address", "invalid-value", "bad-code"]
    assert outcomes(now) == reasons
    with pytest.raises(RailnetError, match="did you mean 'echo'"):
        peer.send("consent", {}, now, shifts={"eco": 1})


def test_the_link_goes_down_when_the_other_end_is_silent():
    peer, _ = sab_link()
    peer.advance(200 * MILLISECOND)
    assert not peer.up and len(peer.outbox) == 1


def test_rasta_carries_messages_and_retransmits_a_lost_one():
    peer, far = link_peer(CODECS["rasta"]), Endpoint(CODECS["rasta"], 0x62, 0x61, Random(2))

    def exchange(now):
        for end in (peer, far):
            end.advance(now)
        while peer.outbox or far.outbox:
            for sender, receiver in ((peer, far), (far, peer)):
                while sender.outbox:
                    receiver.receive(sender.outbox.pop(0), now)

    far.open(0)
    peer.open(0)
    exchange(0)
    peer.send("data", {"messages": [{"data": b"lost"}]}, 0, damage=lambda data: None)
    peer.carry(b"second", 0)
    far.send({"type": "available", "sender": "A", "receiver": "B"}, 0)
    for now in (0, 60, 400):
        exchange(now * MILLISECOND)
    arrived = [each.message["data"] for each in far.notices if isinstance(each, Delivered)]
    assert (arrived, peer.confirmed) == ([b"lost", b"second"], 2)
    assert peer.delivered == [b"\x20\x29\x00" + b"A".ljust(20, b"_") + b"B".ljust(20, b"_")]


def test_queued_messages_wait_for_a_connection_and_go_on_after_a_disconnection():
    peer, far = link_peer(CODECS["rasta"]), Endpoint(CODECS["rasta"], 0x62, 0x61, Random(2))
    peer.open(0)
    peer.queue("data", {"messages": [{"data": b"one"}, {"data": b"two"}]}, 0)
    peer.queue("disconnection-request", {"reason": "version", "detail": 0}, 0)
    peer.queue("data", {"messages": [{"data": b"three"}]}, 0)
    assert (peer.unsent, peer.has_connected) == (4, False)
    while peer.outbox:
        if far.state == State.CLOSED:
            far.open(0)
        far.receive(peer.outbox.pop(0), 0)
        while far.outbox:
            peer.receive(far.outbox.pop(0), 0)
    seen = [each.message["data"] if isinstance(each, Delivered) else each for each in far.notices]
    closed = Closed("version", by_peer=True)
    assert seen == [Connected(), b"one", b"two", closed, Connected(), b"three"]
    assert (peer.unsent, peer.has_connected) == (0, True)

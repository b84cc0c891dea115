"""Expectations that must not pass, on a made-up protocol and a device made of plain sockets."""

import binascii
import signal
import socket
import struct
from xml.etree import ElementTree

import pytest

from railnet import RailnetError

DOOR = """
format: 1
name: door
parameters: {cycle: 5ms}
fields:
  - {name: head, type: u8, const: 0xA5}
  - {name: sender, type: u8, role: source}
  - {name: receiver, type: u8, role: destination}
  - {name: number, type: u8, role: sequence}
  - {name: kind, type: u8, enum: {move: 1, state: 2}, role: message}
  - {name: port, type: u8}
  - {name: lock, type: u8, enum: {valid: 0, broken: 1}}
  - {name: crc, type: check, code: CRC-16/XMODEM}
"""
LONG, SHORT = "30s", "100ms"


def state(number=1, sender=7, receiver=1, port=0):
    body = bytes([0xA5, sender, receiver, number, 2, port, 0])
    return body + struct.pack(">H", binascii.crc_hqx(body, 0))


@pytest.fixture
def door(scripted_peer, tmp_path):
    def start(url, definition=DOOR, **options):
        (path := tmp_path / "door.yaml").write_text(definition)
        options = {
            "source": 1,
            "destination": 7,
            "failure_capture": tmp_path / "f.pcapng",
        } | options
        return scripted_peer("door", url, codec_files=[path], **options)

    return start


@pytest.fixture
def far(device):
    return device()


@pytest.fixture
def peer(door, far):
    peer = door(far.url)
    peer.send("move")
    far.take()
    return peer


@pytest.mark.parametrize(
    ("wrong", "asking"),
    [
        (state(sender=9), "sender == 9"),
        (state(receiver=255), "destination == 255"),
        (state()[:-1] + b"\0", "NOT VALID"),
    ],
)
def test_a_wrong_telegram_matches_only_when_asked_for(peer, far, wrong, asking):
    far.send(far.sender, wrong, state(2), wrong)
    assert peer.expect("lock == valid", LONG).fields["number"] == 2
    assert peer.expect(asking, LONG).payload == wrong


@pytest.mark.parametrize(
    "ask_again",
    [
        lambda peer: peer.repeat(),
        lambda peer: peer.send_bytes(b"anything"),
        lambda peer: peer.send_damaged("move"),
    ],
)
def test_a_repeated_answer_counts_only_for_a_request_with_no_new_number(peer, far, ask_again):
    far.send(far.sender, state(), state(), state(2))
    assert [peer.expect("state", LONG).fields["number"] for _ in range(2)] == [1, 2]
    ask_again(peer)
    far.send(far.sender, state(2))
    assert peer.expect("lock == valid", "5s").fields["number"] == 2
    peer.send("move")
    far.send(far.sender, state(2), state(3))
    assert peer.expect("lock == valid", LONG).fields["number"] == 3


def test_a_failure_says_why_a_telegram_did_not_count(peer, far):
    far.send(far.sender, state(sender=9))
    with pytest.raises(AssertionError, match=r"state .*\(sender is 9, not 7\)"):
        peer.expect_silence(LONG)


def test_no_command_is_sent_unasked(door, far):
    peer = door(far.url)
    peer.expect_silence(SHORT)
    assert far.rest() == []
    peer.keep_sending("state", port=4)
    assert far.take(3) == [state(number, 1, 7, port=4) for number in (1, 2, 3)]


def test_each_counter_runs_by_itself(door, far):
    peer = door(far.url, DOOR.replace("role: sequence", "role: sequence, per: kind"))
    for message in ("move", "state", "move"):
        peer.send(message)
    assert [each[3] for each in far.take(3)] == [1, 1, 2]


def test_a_filter_has_no_names_that_could_never_match(peer, far):
    with pytest.raises(RailnetError, match="unknown field 'time'"):
        peer.expect_silence(SHORT, "time > 0s")
    far.send(far.sender, state(port=3))
    with pytest.raises(AssertionError, match="expected no match for port == 3"):
        peer.expect_silence(LONG, "port == 3")


def test_a_reply_that_looks_like_its_request(door, far):
    field = "fields:\n  - {name: direction, type: direction}"
    peer = door(far.url, DOOR.replace("fields:", field))
    peer.send("move")
    far.take()
    far.send(far.sender, state())
    assert peer.expect(within=LONG).fields["direction"] == "reply"


def fails_soon(peer, complaint):
    with pytest.raises(AssertionError, match=complaint):
        for _ in range(300):
            peer.send("move")
            peer.expect_silence(SHORT)


def test_a_closed_port_is_not_silence(peer, far):
    far.socket.close()
    fails_soon(peer, "nothing seems to listen")


def test_one_closed_channel_of_two_is_no_failure(door, far, device):
    closed = device()
    closed.socket.close()
    peer = door([far.url, closed.url])
    peer.send("move")
    peer.expect_silence(SHORT)
    assert len(far.take()) == 1


@pytest.mark.filterwarnings("ignore:.*replies in place of")
def test_a_reply_from_another_port_is_not_silence(peer, far, device):
    device().send(far.sender, state())
    with pytest.raises(AssertionError, match="replies=host"):
        peer.expect_silence("500ms")


def test_a_connection_that_was_lost_and_made_again_is_not_silence(door):
    with socket.create_server(("127.0.0.1", 0)) as server:
        peer = door(f"tcp://:{server.getsockname()[1]}")
        server.accept()[0].close()
        with server.accept()[0], pytest.raises(AssertionError, match="went down"):
            peer.expect_silence(SHORT)


def test_half_a_telegram_is_not_silence(door):
    with socket.create_server(("127.0.0.1", 0)) as server:
        peer = door(f"tcp://:{server.getsockname()[1]}")
        with server.accept()[0] as connection:
            connection.sendall(state() + state(2)[:5])
            peer.expect("state", LONG)
            with pytest.raises(AssertionError, match="5 bytes of a telegram that is not complete"):
                peer.expect_silence(SHORT)


def test_a_link_that_is_down_is_not_silence(scripted_peer, far, tmp_path):
    peer = scripted_peer("sab", far.url, connect=False, failure_capture=tmp_path / "f.pcapng")
    with pytest.raises(AssertionError, match="did not come up"):
        peer.connect("1ms")
    with pytest.raises(AssertionError, match="but the link is down"):
        peer.expect_silence(SHORT, "consent")


def test_wrong_addresses_are_named(door, scripted_peer, far):
    with pytest.raises(RailnetError, match="source: 300 does not fit"):
        door(far.url, source=300)
    with pytest.raises(RailnetError, match="no number with the role source"):
        scripted_peer("sab-word", far.url, source=1)


def test_a_suite_refuses_one_channel_given_twice(cli, far):
    outcome = cli("test", "rasta", "--to", far.url, "--to", far.url)
    assert outcome.status == 2 and "is given twice" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_suite_still_gives_its_results(start, far, tmp_path, number):
    options = ["--wait", "60s", "--format", "junit", "--out", tmp_path]
    suite = start("test", "rasta", "--to", far.url, *options)
    far.take()
    assert suite.stop(number) == 130
    cases = ElementTree.fromstring(suite.text[suite.text.index("<?xml") :])[0]
    assert {each.find("error").get("message") for each in cases} == {"not run: interrupted"}

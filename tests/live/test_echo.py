"""A line that returns what is sent, as a two-wire RS-485 adapter does."""

import os
import select
import threading
import time
from contextlib import contextmanager

import pytest
from lines import Cable

from railnet import Codecs, RailnetError
from railnet.live import ImpairedLink, ScriptedPeer
from railnet.live.scripting.peer import ExpectationError
from railnet.live_link.echo import Copy, EchoFilter, meaning_of_copy

REGISTERS = """
format: 1
name: registers
fields:
  - {name: head, type: u16, const: 0x5247}
  - {name: length, type: u8, length_of: all}
  - {name: direction, type: direction}
  - {name: function, type: u8, role: message, enum: {read: 3, write: 6, refusal: 0x86}}
  - type: switch
    on: function
    cases:
      read:
        - type: switch
          on: direction
          cases: {request: [], reply: [{name: value, type: u8}]}
      write: [{name: value, type: u8}]
      refusal: []
"""
READ, VALUE = bytes.fromhex("52470403"), bytes.fromhex("5247050309")
WRITE, REFUSAL = bytes.fromhex("5247050607"), bytes.fromhex("52470486")
POLL, ACKNOWLEDGE = bytes.fromhex("fb018340f6"), bytes.fromhex("f101f6")


def filtered(exchanges, *, step=None):
    """What the filter gives for each request and the bytes that came after it."""
    meanings = {READ: Copy.ECHO, WRITE: Copy.ECHO_OR_REPLY, b"\0": Copy.NO_SIGN}
    echo, results = EchoFilter(meanings.__getitem__), []
    for request, came in exchanges:
        echo.sent(request)
        size = step or len(came) or 1
        parts = [echo.feed(came[at : at + size]) for at in range(0, len(came), size)]
        results.append(b"".join(parts) + echo.idle())
    return results


@pytest.mark.parametrize("step", [None, 1, 3])
@pytest.mark.parametrize("has_echo", [True, False])
@pytest.mark.parametrize(
    "talk",
    [
        [(READ, VALUE), (WRITE, WRITE), (WRITE, b""), (READ, b""), (WRITE, REFUSAL)],
        [(WRITE, WRITE)] * 5 + [(READ, VALUE)],
        [(WRITE, REFUSAL), (WRITE, b""), (WRITE, WRITE)],
        [(READ, b""), (WRITE, b""), (WRITE, WRITE)],
    ],
)
def test_exactly_the_devices_bytes_are_left_with_or_without_an_echo(talk, has_echo, step):
    came = [(request, request + reply if has_echo else reply) for request, reply in talk]
    assert filtered(came, step=step) == [reply for _, reply in talk]


def test_a_damaged_echo_does_not_let_the_next_ones_through():
    came = [(READ, READ + VALUE)] * 2 + [(READ, b"R?\x04\x03"), (WRITE, WRITE), (WRITE, WRITE * 2)]
    assert filtered(came) == [VALUE, VALUE, b"R?\x04\x03", b"", WRITE]


def test_turnaround_bytes_neither_hide_an_echo_nor_prove_one():
    assert filtered([(READ, b"\xff" + READ + VALUE), (WRITE, WRITE)]) == [b"\xff" + VALUE, b""]
    assert filtered([(WRITE, WRITE + b"\0")] * 2, step=1) == [WRITE + b"\0"] * 2


def test_a_device_that_once_returned_a_request_is_not_hidden_for_good():
    came = [(READ, READ), (READ, VALUE), (WRITE, WRITE), (READ, VALUE), (WRITE, WRITE)]
    assert filtered(came) == [b"", VALUE, WRITE, VALUE, WRITE]


def test_a_device_that_sends_the_same_in_cycles_is_not_taken_for_an_echo():
    assert filtered([(b"\0", b"\0\0")] * 3) == [b"\0\0"] * 3


def test_a_request_inside_a_reply_stays():
    assert filtered([(READ, b"?" + READ)] * 2) == [b"?" + READ] * 2


@pytest.fixture
def registers(tmp_path):
    (tmp_path / "registers.yaml").write_text(REGISTERS)
    return tmp_path / "registers.yaml"


def test_the_definition_says_which_copies_cannot_be_replies(registers):
    codecs = Codecs([registers])

    def meaning(name, payload):
        return meaning_of_copy(codecs[name], codecs[name].decode(payload))

    assert meaning("registers", WRITE) is Copy.ECHO_OR_REPLY
    assert meaning("sab-word", b"\0") is Copy.NO_SIGN
    for name, payload in [
        ("registers", READ),
        ("registers", VALUE),
        ("genisys", POLL),
        ("genisys", ACKNOWLEDGE),
        ("sab", codecs["sab"].encode("idle", {"source": 1, "destination": 2})),
    ]:
        assert meaning(name, payload) is Copy.ECHO


@contextmanager
def line(folder, replies, *, has_echo, noise=b""):
    """A serial line with a device that answers by this table. `noise` follows each telegram."""
    done = threading.Event()

    def serve():
        while not done.is_set():
            if select.select([cable.fd], [], [], 0.01)[0]:
                came = os.read(cable.fd, 4096)
                cable.write((came if has_echo else b"") + noise + replies.get(came, b""))

    with Cable(folder / "tty") as cable:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield cable.url
        finally:
            done.set()
            thread.join()


def script(url, registers):
    capture = registers.with_suffix(".pcapng")
    return ScriptedPeer("registers", url, codec_files=[registers], failure_capture=capture)


@pytest.mark.parametrize("has_echo", [True, False])
def test_a_script_sees_the_reply_to_a_write_once(has_echo, registers, tmp_path):
    with (
        line(tmp_path, {READ: VALUE, WRITE: WRITE}, has_echo=has_echo) as url,
        script(url, registers) as peer,
    ):
        peer.send_bytes(READ)
        assert peer.expect(within="20s").payload == VALUE
        peer.send_bytes(WRITE)
        assert peer.expect(within="20s").payload == WRITE
        peer.expect_silence("50ms")


def test_a_copy_that_nothing_explains_is_passed_on_with_a_warning(registers, tmp_path):
    with (
        line(tmp_path, {WRITE: WRITE}, has_echo=False) as url,
        pytest.warns(UserWarning, match=r"add \?echo=yes"),
        script(url, registers) as peer,
    ):
        peer.send_bytes(WRITE)
        assert peer.expect(within="20s").payload == WRITE


@pytest.mark.filterwarnings("ignore:.*returned a telegram unchanged")
@pytest.mark.parametrize("call", ["expect_silence", "send"])
def test_a_copy_that_is_held_back_counts_from_when_it_came(call, registers, tmp_path):
    with (
        line(tmp_path, {WRITE: WRITE, READ: VALUE}, has_echo=False) as url,
        script(url, registers) as peer,
    ):
        peer.send_bytes(WRITE)
        link = peer._channels.links[0]
        while not link.held_since:
            time.sleep(0.001)
        if call == "send":
            peer.send_bytes(READ)
            assert [peer.expect(within="20s").payload for _ in range(2)] == [WRITE, VALUE]
        else:
            with pytest.raises(ExpectationError, match="expected silence"):
                peer.expect_silence("1ms")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*returned a telegram unchanged")
def test_a_pause_of_the_links_thread_does_not_turn_a_held_copy_into_silence(registers, tmp_path):
    with line(tmp_path, {WRITE: WRITE}, has_echo=False) as url, script(url, registers) as peer:
        peer.send_bytes(WRITE)
        while not peer._channels.links[0].held_since:
            time.sleep(0.001)
        peer._channels._thread.call(time.sleep, 1)
        with pytest.raises(ExpectationError, match="expected no match"):
            peer.expect_silence("1ms", "codec == registers")


@pytest.mark.slow
def test_the_turnaround_bytes_of_an_echoing_line_are_no_reply(registers, tmp_path):
    with (
        line(tmp_path, {}, has_echo=True, noise=b"\xff") as url,
        script(f"{url}&echo=yes", registers) as peer,
    ):
        peer.send_bytes(READ)
        with pytest.raises(ExpectationError, match="nothing came"):
            peer.expect(within="2s")


def test_with_echo_yes_a_line_with_no_device_answers_no_write(registers, tmp_path):
    with line(tmp_path, {}, has_echo=True) as url, script(f"{url}&echo=YES", registers) as peer:
        peer.send_bytes(WRITE)
        with pytest.raises(ExpectationError, match="nothing came"):
            peer.expect(within="300ms")


def test_with_echo_no_every_copy_is_passed_on(registers, tmp_path):
    with line(tmp_path, {}, has_echo=True) as url, script(f"{url}&echo=no", registers) as peer:
        peer.send_bytes(READ)
        assert peer.expect(within="20s").payload == READ


def test_a_wrong_echo_option_is_refused(registers):
    with pytest.raises(RailnetError, match="echo cannot be 'maybe'"):
        script("tcp://:1?echo=maybe", registers)


def test_the_proxy_does_not_return_the_echo_to_its_client(device, tmp_path):
    near = device()
    with line(tmp_path, {POLL: ACKNOWLEDGE}, has_echo=True) as url, ImpairedLink(url) as link:
        for _ in range(2):
            near.send(link.address, POLL)
            assert near.take()[0] == ACKNOWLEDGE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("has_echo", "noise", "option", "reason"),
    [
        (True, b"", "", "no device answers"),
        (True, b"\xff", "", "no device answers"),
        (True, b"", "&echo=no", "our own telegrams"),
        (False, b"\0", "", "line noise"),
    ],
)
def test_fuzzing_does_not_pass_a_line_with_no_device(
    has_echo, noise, option, reason, cli, tmp_path
):
    with line(tmp_path, {}, has_echo=has_echo, noise=noise) as url:
        outcome = cli("fuzz", "--codec", "genisys", "--to", url + option, "--cases", 5, "--strict")
    words = " ".join(outcome.out.split())
    assert outcome.status == 1 and "INCONCLUSIVE" in words and reason in words

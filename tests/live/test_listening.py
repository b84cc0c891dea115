"""`replay` and `fuzz` as the listening end, and datagrams with several telegrams."""

import socket
import sys
import threading
from contextlib import suppress

import pytest
import stream_kit
from lines import PATIENCE
from ports import free_port
from stream_kit import sab

from railnet import read_telegrams
from railnet.text import command_line

TELEGRAMS = [sab(number) for number in range(5)]
CLIENT = """
import socket, sys

while True:
    with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as line:
        try:
            while data := line.recv(65536):
                assert sys.argv[2] == "sound" or data[0] != 0xFD
                line.sendall(bytes.fromhex("f2018510f6"))
        except ConnectionError:
            pass
"""


def test_replay_waits_for_a_tcp_client_and_records_both_ways(start, tmp_path):
    (tmp_path / "raw").write_bytes(b"".join(TELEGRAMS))
    capture = tmp_path / "c.pcapng"
    replay = start("replay", tmp_path / "raw", "--listen", "tcp://:0", "--capture", capture)
    with socket.create_connection(replay.listening().address, PATIENCE) as client:
        client.sendall(sab(9, source=2))
        assert client.makefile("rb").read() == b"".join(TELEGRAMS)
    assert replay.stop(None) == 0 and "1 came back" in replay.text
    recorded = sorted(each.telegram.payload for each in read_telegrams(capture))
    assert recorded == sorted([*TELEGRAMS, sab(9, source=2)])


def test_replay_starts_at_the_first_datagram_and_sends_to_its_sender(start, device, tmp_path):
    (tmp_path / "raw").write_bytes(b"".join(TELEGRAMS))
    replay, caller = start("replay", tmp_path / "raw", "--listen", "udp://:0"), device()
    caller.send(replay.listening().address, b"hello")
    assert caller.take(5) == TELEGRAMS and replay.stop(None) == 0


def test_a_replay_that_nobody_called_is_no_success(start, tmp_path):
    (tmp_path / "raw").write_bytes(b"".join(TELEGRAMS))
    replay = start("replay", tmp_path / "raw", "--listen", "tcp://:0", "--loop", 0)
    assert replay.listening().stop() == 130 and "Sent 0" in replay.text


@pytest.mark.parametrize("command", [("replay", "raw"), ("fuzz", "--codec", "sab")])
def test_a_command_either_calls_or_listens(command, cli):
    outcome = cli(*command, "--to", "tcp://:1", "--listen", "tcp://:0")
    assert outcome.status == 2 and "--listen" in outcome.err


def fuzz_client(cli, folder, code, *arguments):
    (folder / "client.py").write_text(code)
    port = free_port(socket.SOCK_STREAM)
    run = command_line([sys.executable, "client.py", str(port), *arguments])
    options = ["--listen", f"tcp://:{port}", "--run", run, "--out", "out", "--strict"]
    return cli("fuzz", "--codec", "genisys", *options, "--cases", 12, "--give-up", 1), options


@pytest.mark.slow
def test_fuzzing_passes_a_sound_tcp_client(cli, tmp_path):
    outcome, _ = fuzz_client(cli, tmp_path, CLIENT, "sound")
    assert outcome.status == 0 and "listening on tcp://" in outcome.err


@pytest.mark.slow
def test_a_crash_of_a_tcp_client_is_found_and_rerun(cli, tmp_path):
    outcome, options = fuzz_client(cli, tmp_path, CLIENT, "flawed")
    assert outcome.status == 1 and "AssertionError" in outcome.out and "--listen" in outcome.out
    case = next(tmp_path.glob("out/failures/*.json"))
    assert cli("fuzz", "--codec", "genisys", *options, "--rerun", case).status == 1


def test_a_program_that_never_calls_is_an_error(cli, tmp_path):
    outcome, _ = fuzz_client(cli, tmp_path, "raise SystemExit('no config')")
    assert outcome.status == 2 and "nothing has called" in outcome.err
    assert "no config" in outcome.err


@pytest.mark.slow
def test_a_client_that_goes_and_stays_away_fails(cli, monkeypatch):
    monkeypatch.setattr("railnet.fuzz.targets.equipment._NEXT_CALL", 0)
    port = free_port(socket.SOCK_STREAM)

    def call():
        for _ in range(100 * PATIENCE):
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as line:
                for _ in range(30):
                    line.recv(65536)
                    line.sendall(bytes.fromhex("f2018510f6"))
                return
            threading.Event().wait(0.01)

    thread = threading.Thread(target=call)
    thread.start()
    options = ["--listen", f"tcp://:{port}", "--patience", "50ms"]
    outcome = cli("fuzz", "--codec", "genisys", *options)
    thread.join()
    assert outcome.status == 1 and "does not call again" in " ".join(outcome.out.split())


@pytest.mark.slow
@pytest.mark.parametrize(("second", "status"), [("valid", 0), ("damaged", 1)])
def test_fuzzing_judges_each_telegram_of_a_datagram(second, status, cli, device, tmp_path):
    far, first = device(), stream_kit.counted(1)
    last = stream_kit.counted(2) if second == "valid" else stream_kit.flipped(first, -1)

    def answer():
        while far.take() != [b"the end"]:
            far.send(far.sender, first + last)

    thread = threading.Thread(target=answer)
    thread.start()
    (tmp_path / "c.yaml").write_text(stream_kit.definition("counted"))
    options = ["--codec", "counted", "--codec-file", "c.yaml", "--to", far.url, "--strict"]
    outcome = cli("fuzz", *options, "--cases", 30, "--give-up", 1)
    far.send(far.address, b"the end")
    thread.join()
    assert outcome.status == status, outcome.out
    assert ("sent an invalid reply" in outcome.out) == bool(status)
    assert "No reply was a valid" not in outcome.out


ASKING = """
format: 1
name: asking
requests: [{within: 1s, match: transaction}]
fields:
  - {name: head, type: u16, const: 0x4153}
  - {name: transaction, type: u16, role: sequence}
  - {name: kind, type: u8, role: message, enum: {other: 1, state: 2}}
  - {name: direction, type: direction}
  - type: switch
    on: direction
    cases: {request: [], reply: [{name: value, type: u8, max: 9}]}
"""


@pytest.mark.slow
def test_a_caller_gets_replies_with_the_number_and_name_of_its_request(cli, device, tmp_path):
    (tmp_path / "a.yaml").write_text(ASKING)
    caller, port, done, answered = device(), free_port(socket.SOCK_DGRAM), threading.Event(), []

    def ask():
        caller.socket.settimeout(0.05)
        unanswered = set()  # On a busy machine, a reply can come after the next request has left.
        for number in range(1000, 60000, 7):
            request = b"AS" + number.to_bytes(2) + b"\x02"
            unanswered.add(request)
            caller.send(("127.0.0.1", port), request)
            with suppress(TimeoutError):
                while request in unanswered:
                    reply = caller.socket.recv(65536)
                    if reply[: len(request)] in unanswered:
                        unanswered.remove(reply[: len(request)])
                        answered.append(reply)
            if done.is_set():
                return

    thread = threading.Thread(target=ask)
    thread.start()
    options = ["--codec-file", "a.yaml", "--listen", f"udp://:{port}", "--cases", 30]
    outcome = cli("fuzz", "--codec", "asking", *options)
    done.set()
    thread.join()
    assert outcome.status == 0 and len(answered) > 30
    assert {len(each) for each in answered[:5]} == {6}
    assert any(each[5:] > b"\x09" for each in answered)


@pytest.mark.parametrize("codec", ["rasta", "sci"])
def test_with_rasta_the_listening_fuzzer_is_the_server(codec, cli, start):
    url = f"udp://:{free_port(socket.SOCK_DGRAM)}"
    timers = ["--set", "rasta.cycle=50ms", "--set", "rasta.t_seq=20ms"]
    start("node", "eulynx-tds", "interlocking", "--to", url, *timers)
    outcome = cli("fuzz", "--codec", codec, "--listen", url, "--cases", 4, "--strict", *timers)
    assert outcome.status == 0, outcome.out

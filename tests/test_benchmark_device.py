"""The benchmark device. These tests give its bugs away: do not tune a fuzzer to them."""

import binascii
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from railnet.wire import Codecs

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[1] / "tools" / "benchmarks" / "device"
wayside = Codecs([FOLDER / "device.yaml"])["wayside"]

CONNECT, DISCONNECT, READ_STATUS = "01 01 03 49584c", "02 00", "04"
OPERATION, MAINTENANCE = "03 02", "03 03"
MOVE, SET_ROUTE, SET_LIMITS = "10 03 01", "12 006e 00f0 02", "20 0320 1194"
RELEASE = "13 {route}"

# For each bug: its symptom, and requests after a connect, of which the last one makes it strike.
BUGS = {
    1: ("crash", ["01 01 28" + "41" * 40]),
    2: ("crash", [OPERATION, "10 08 00"]),
    3: ("accepted", [{"request": READ_STATUS, "length": 9}]),
    4: ("malformed", ["05 0000 11"]),
    5: ("crash", [OPERATION, SET_ROUTE, MAINTENANCE, MOVE]),
    6: ("hang", [MAINTENANCE, SET_LIMITS, DISCONNECT, CONNECT, OPERATION]),
    7: ("hang", [OPERATION, "12 0141 0141 00"]),
    8: ("crash", [MAINTENANCE, "20 0320 0321"]),
    9: ("crash", ["05 9d47 04"]),
    10: ("crash", [OPERATION, SET_ROUTE, RELEASE, RELEASE]),
    11: ("bad_sequence", [{"request": CONNECT, "sequence": 0xFFFF}, READ_STATUS]),
    12: ("no_resources", [OPERATION, *[MOVE] * 1000, READ_STATUS]),
}


class DeviceClient:
    def __init__(self, process, udp, log):
        self.process, self.udp, self.log = process, udp, log
        self.sequence, self.route = 0, ""

    def send(self, request, sequence=None, length=None):
        self.sequence = (self.sequence + 1) % 2**16 if sequence is None else sequence
        body = bytes.fromhex(request.format(route=self.route))
        data = struct.pack(">2sBBBH", b"WC", length or len(body) + 9, 1, 33, self.sequence) + body
        self.udp.send(data + struct.pack(">H", binascii.crc_hqx(data, 0xFFFF)))

    def receive(self):
        reply = self.udp.recv(256)
        if reply[7] == 0x83:
            self.route = reply[10:14].hex()
        return wayside.decode(reply)

    def ask(self, request, **header):
        self.send(request, **header)
        return self.receive()

    def provoke(self, bug):
        *before, last = [{"request": s} if isinstance(s, str) else s for s in BUGS[bug][1]]
        for step in [{"request": CONNECT}, *before]:
            assert self.ask(**step).fields["result"] == "accepted"
        assert self.log.read_text() == ""
        self.send(**last)


@pytest.fixture(scope="module")
def binary(program, tmp_path_factory):
    path = tmp_path_factory.mktemp("device") / "device"
    flags = ["-Wall", "-Wextra", "-Werror"]
    subprocess.run([program("cc"), *flags, "-o", path, FOLDER / "device.c"], check=True)
    return path


@pytest.fixture
def run(binary, tmp_path):
    @contextmanager
    def start(*options):
        log = tmp_path / "bugs.log"
        command = [binary, "0", "--log", log, *options]
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE) as process,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            try:
                udp.settimeout(10)
                udp.connect(("127.0.0.1", int(process.stdout.readline().split(b":")[1])))
                yield DeviceClient(process, udp, log)
            finally:
                process.kill()

    return start


def assert_silent(device):
    device.udp.settimeout(0.05)
    with pytest.raises(TimeoutError):
        device.receive()


@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_shows_and_is_logged(run, bug):
    symptom = BUGS[bug][0]
    with run("--bugs", str(bug)) as device:
        device.provoke(bug)
        if symptom == "crash":
            assert device.process.wait(10) == -signal.SIGABRT
        elif symptom == "hang":
            while not device.log.read_text():
                time.sleep(0.001)
            device.send(READ_STATUS)
            assert_silent(device)
            assert device.process.poll() is None
        elif symptom == "malformed":
            assert device.receive().findings
        else:
            assert device.receive().fields["result"] == symptom
        assert device.log.read_text() == f"{bug}\n"


@pytest.mark.parametrize("bug", BUGS)
def test_the_healthy_device_does_not_have_the_bug(run, bug):
    refusals = {1: "bad_value", 2: "bad_value", 4: "bad_value", 10: "no_such_route"}
    with run("--bugs", "none") as device:
        device.provoke(bug)
        if BUGS[bug][0] != "accepted":  # that telegram is ignored
            reply = device.receive()
            assert not reply.findings
            assert reply.fields["result"] == refusals.get(bug, "accepted")
        assert device.ask(READ_STATUS).fields["sequence"] == device.sequence
        assert device.log.read_text() == ""


def test_the_fault_at_the_wrap_passes(run):
    with run() as device:
        device.provoke(11)
        device.receive()
        results = [device.ask(READ_STATUS).fields["result"] for _ in range(50)]
    assert results == ["bad_sequence"] * 49 + ["accepted"]


def test_the_definition_decodes_each_kind_of_reply(run):
    with run() as device:
        assert device.ask(MOVE).fields["result"] == "wrong_state"
        requests = [CONNECT, OPERATION, MOVE, "11 00 02", SET_ROUTE, READ_STATUS, "05 0000 02"]
        *_, acknowledge, route_set, status, events = replies = [device.ask(r) for r in requests]
        late = device.ask(READ_STATUS, sequence=device.sequence + 33)
    assert not any(reply.findings for reply in replies)
    assert (acknowledge.message, acknowledge.fields["state"]) == ("acknowledge", "operation")
    assert route_set.fields["route"] == int(device.route, 16)
    masks = [status.fields[name] for name in ("reverse_points", "locked_points", "clear_signals")]
    assert masks == [0b1000, 0b100, 0b1]
    assert events.fields["codes"] == [0x12, 0x11]
    assert late.fields["result"] == "bad_sequence"


def test_replies_can_be_late_or_lost(run):
    with run("--delay", "20-30") as device:
        started = time.monotonic()
        device.ask(READ_STATUS)
        assert time.monotonic() - started >= 0.02
    with run("--loss", "100") as device:
        device.send(READ_STATUS)
        assert_silent(device)

"""Real sockets and the wall clock. Time-outs are long, so that a busy machine changes nothing."""

import json
import signal
import socket
import subprocess

import pytest
import warm
from matrix import each_once
from mosquitto import Mosquitto

from railnet import RailnetError, Scenario, read_telegrams, run, transports

pytestmark = pytest.mark.slow

SAB = """
format: 1
duration: 40s
until: %(until)s
set: {sab.timeout: 2s}
tracks: {line: {length: 1km}}
devices:
  west: {type: sab-station, at: 200m}
  east: {type: sab-station, at: 800m}
links:
  fibre: {between: [west, east], transport: "%(transport)s", impair: delay 1ms corrupt 20%%}
timeline: [{at: 0s, do: east give-consent}]
"""
CONSENT = "west.output == consent and fibre.rejected > 3"


def scenario(transport, until=CONSENT):
    return Scenario.parse(SAB % {"transport": transport, "until": until})


@pytest.mark.parametrize("transport", ["udp", "udp://[::1]:0", "mqtt"])
def test_a_word_crosses_each_transport_and_damage_is_noted(tmp_path, transport):
    result = run(scenario(transport), realtime=True, out=tmp_path)
    assert result.passed
    assert (result.summary["clock"], result.summary["state"]["west"]["output"]) == (
        "real",
        "consent",
    )
    records = list(read_telegrams(tmp_path / "capture.pcapng", codec="sab"))
    assert all(bool(each.datagram.comment) != each.telegram.valid for each in records)
    assert sum(not each.telegram.valid for each in records) > 3


def test_a_taken_port_is_a_clear_error_and_writes_nothing(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        with pytest.raises(RailnetError, match=str(port)):
            run(scenario(f"udp://127.0.0.1:{port}"), realtime=True, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_mosquitto_killed_and_restarted_mid_run(tmp_path, program):
    outputs = []

    def follow(event):
        if event.kind == "output" and event.source == "west":
            outputs.append(event.data["word"])
            if len(outputs) <= 2:
                (broker.kill if len(outputs) == 1 else broker.start)()
        if event.kind == "transport":
            connections.append(event.data["up"])

    connections = []
    until = "west.output == consent and west.journal == 12"
    with Mosquitto(program("mosquitto"), tmp_path, password="open sesame", tls=True) as broker:
        options = {"broker": broker.url(), "out": tmp_path / "out", "on_event": follow}
        result = run(scenario("mqtt", until), realtime=True, **options)
    assert outputs == ["consent", "idle", "consent"]
    assert connections == [False, False, True, True]
    assert result.passed
    assert not any(b"sesame" in path.read_bytes() for path in (tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    ("number", "clock"), each_once([signal.SIGINT, signal.SIGTERM], [[], ["--realtime"]])
)
def test_a_signal_leaves_whole_files(tmp_path, program, number, clock):
    text = SAB % {"transport": "udp", "until": "not west.supply"}
    (tmp_path / "long.yaml").write_text(text.replace("40s", "100h"))
    command = [*warm.railnet(), "run", "long.yaml", "--out", "out", *clock]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        next(line for line in process.stderr if "shows consent" in line)
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, "INTERRUPTED" in out, "Traceback" in err) == (130, True, False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["passed"], summary["interrupted"]) == (False, True)
    listing = subprocess.run(
        [program("tshark"), "-r", tmp_path / "out/sent.pcapng"], capture_output=True, check=True
    )
    assert listing.stdout.count(b"\n") == sum(way["sent"] for way in summary["links"])
    assert all(map(json.loads, (tmp_path / "out/events.jsonl").read_text().splitlines()))


def test_a_signal_before_the_event_loop_starts_is_not_lost(monkeypatch):
    start = transports.run

    def interrupted_start(main):
        signal.raise_signal(signal.SIGINT)
        return start(main)

    monkeypatch.setattr(transports, "run", interrupted_start)
    assert run(scenario("udp"), realtime=True).summary["interrupted"]

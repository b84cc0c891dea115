import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from mosquitto import Mosquitto

from railnet import decode, encode
from railnet.capture import CaptureWriter, Flow, open_capture
from railnet.live import Timetable
from railnet.live.replaying.pacing import Lateness
from railnet.units import MILLISECOND, SECOND

WEST, EAST = ("192.0.2.1", 5000), ("192.0.2.2", 5000)
UP, DOWN = Flow(WEST, EAST), Flow(EAST, WEST)


@pytest.fixture
def recording(tmp_path):
    def write(*rows):
        """Each row is milliseconds, a flow and a payload."""
        with CaptureWriter(tmp_path / "recording.pcapng") as writer:
            for milliseconds, flow, payload in rows:
                writer.write(1000 * SECOND + milliseconds * MILLISECOND, flow, payload)
        return tmp_path / "recording.pcapng"

    return write


def times(path, **options):
    with Timetable(path, "udp://127.0.0.1:1", **options) as timetable:  # Nothing is sent.
        return [each.time / MILLISECOND for each in timetable]


def test_loops_keep_the_cycle_without_drift(recording):
    rows = [(20 * n + phase, flow, b"x") for n in range(3) for phase, flow in ((0, UP), (7, DOWN))]
    assert times(recording(*rows), loops=1000) == [20 * n + p for n in range(3000) for p in (0, 7)]


def test_absurd_gaps_are_flagged_and_capped(recording):
    warnings = []
    path = recording(*((ms, UP, b"x") for ms in (0, 20, 19, 40, 10**10, 10**10 + 20, 5, 25)))
    assert times(path, max_gap=SECOND, warn=warnings.append) == [
        0,
        20,
        20,
        40,
        1040,
        1060,
        1080,
        1100,
    ]
    assert "before frame 5 is capped at 1s" in warnings[0] and "back" in warnings[1]


def test_a_log_without_times_is_spaced_by_the_interval(tmp_path):
    (tmp_path / "log.txt").write_text("17\n2b\n")
    assert times(tmp_path / "log.txt", interval=5 * MILLISECOND, loops=2) == [0, 5, 10, 15]


def test_payloads_go_byte_exact_and_only_where_told(cli, device, recording):
    target, recorded = device(), device()
    payloads = [encode("sab", "idle"), b"", b"no codec knows this", encode("sab", "idle")[:-1]]
    path = recording(*((n, Flow(WEST, recorded.address), p) for n, p in enumerate(payloads)))
    result = cli("replay", path, "--to", target.url, "--loop", 2, "--speed", "max")
    assert result.status == 0 and "Sent 8 " in result.out
    assert (target.rest(), recorded.rest()) == (payloads * 2, [])
    assert "addresses in the file are not used" in cli("replay", path).err


@pytest.mark.slow
def test_a_coarse_monotonic_clock_spoils_neither_replay_nor_its_capture(device, recording):
    """As on Windows before Python 3.13, but with a tick that no busy machine can hide."""
    program = (
        "import time; time.monotonic_ns = lambda: time.perf_counter_ns() // 10**12 * 10**12;"
        "time.monotonic = lambda: time.monotonic_ns() / 1e9; import railnet.__main__"
    )
    path = recording(*((3 * n, UP, b"x") for n in range(10)))
    sent = path.with_name("sent.pcapng")
    words = ["replay", path, "--to", device().url, "--capture", sent]
    subprocess.run([sys.executable, "-c", program, *words], check=True, timeout=60)
    with open_capture(sent) as capture:
        assert len({each.time_ns for each in capture}) == 10


def test_speed_scales_the_time_and_nothing_is_early(cli, device, recording):
    path = recording(*((200 * n, UP, b"x") for n in range(11)))
    began = time.monotonic()
    result = cli("replay", path, "--to", device().url, "--speed", "10x", "--format", "json")
    summary = json.loads(result.out)
    assert 0.2 <= summary["elapsed_ns"] / SECOND <= time.monotonic() - began
    assert summary["elapsed_ns"] - 200 * MILLISECOND <= summary["lateness_ns"]["worst"]


def test_lateness_keeps_two_figures():
    lateness = Lateness()
    for late in [1234] * 60 + [56_789] * 39 + [7_654_321]:
        lateness.add(late)
    assert (lateness.quantile(0.5), lateness.quantile(0.99)) == (1200, 57_000)
    assert lateness.worst == 7_654_321


@pytest.mark.slow
def test_flows_are_filtered_and_mapped(cli, device, recording):
    one, two, rest = device(), device(), device()
    consent, other = encode("sab", "consent"), Flow(WEST, ("192.0.2.3", 7))
    path = recording((0, UP, b"a"), (0, DOWN, consent), (0, other, b"c"), (0, UP, b"long"))
    maps = ["--map", f"192.0.2.2={one.url}", "--map", f"message == consent = {two.url}"]
    result = cli("replay", path, *maps, "--filter", "length != 4")
    assert (one.rest(), two.rest()) == ([b"a"], [consent])
    assert "1 not mapped" in result.out and "1 not matching the filter" in result.out
    assert "would take" in cli("replay", path, *maps, "--to", rest.url, "--dry-run").out
    cli("replay", path, *maps, "--to", rest.url)
    assert (one.rest(), rest.rest()) == ([b"a", b"long"], [b"c"])


def test_a_brokers_copy_is_not_sent_again(cli, device, recording):
    target, broker = device(), ("192.0.2.9", 1883)
    legs = Flow(WEST, broker, "line"), Flow(broker, EAST, "line")
    path = recording(*((n, leg, b"%d" % n) for n in range(3) for leg in legs))
    cli("replay", path, "--to", target.url)
    assert target.rest() == [b"0", b"1", b"2"]


def test_standard_input_can_be_looped_and_impaired(cli, device):
    target = device()
    options = ["--loop", 2, "--interval", "1ms", "--impair", "delay 5ms duplicate 100%"]
    result = cli("replay", "-", "--to", target.url, *options, stdin=b"17\n2b\n")
    assert b"".join(target.rest()).hex() == "17172b2b" * 2 and "4 duplicated" in result.out


def test_replay_to_mqtt(cli, device, recording, impaired_link, program, tmp_path):
    far, payloads = device(), [b"%d" % n for n in range(300)]
    path = recording(*((0, UP, payload) for payload in payloads))
    with Mosquitto(program("mosquitto"), tmp_path) as broker:
        url = broker.url("line")
        with impaired_link(far.url, listen=url):
            assert cli("replay", path, "--to", url, "--speed", "max").status == 0
            assert far.take(300) == payloads
    result = cli("replay", path, "--to", url)
    assert result.status == 2 and "cannot connect" in result.err


def test_refresh_counts_on_through_loops_and_leaves_the_rest_alone(cli, device, recording):
    target, old = device(), encode("sab", "idle", {"sequence": 7})
    path = recording((0, UP, old), (1, UP, old[:-1] + b"?"), (2, Flow(WEST, WEST), b"unknown"))
    result = cli("replay", path, "--to", target.url, "--refresh", "--loop", 3)
    sent = target.rest()
    assert [decode("sab", each).fields["sequence"] for each in sent[::3]] == [7, 8, 9]
    assert sent[1:3] == [old[:-1] + b"?", b"unknown"]
    assert result.status == 0 and "no time stamp to echo" in result.err
    target.socket.close()
    result = cli("replay", path, "--to", target.url, "--refresh", "--loop", 3, "--wait", "200ms")
    assert result.status == 2 and "no time stamp to echo" in result.err


def test_a_node_accepts_a_recording_only_when_it_is_refreshed(cli, start, recording):
    fields = {"echo": 1, "held": 0}
    rows = [(20 * n, UP, encode("sab", "consent", fields | {"sequence": n})) for n in range(5)]
    path, slow = recording(*rows), ["--set", "sab.timeout=10s"]
    node = start("node", "sab-fibre", "east", "--listen", "udp://:0", "-v", *slow).listening()
    cli("replay", path, "--to", node.url)
    node.expect("rejected a telegram from west: stale")
    assert "is up" not in node.text
    options = ["--refresh", "--loop", 0, "--record", "replies.pcapng", *slow]
    replay = start("replay", path, "--to", node.url, *options)
    node.expect("SAB output shows consent")
    assert replay.stop(signal.SIGINT) == 0 and "renewed" in replay.text
    assert node.stop() == 0 and node.text.count("rejected a telegram") == 5
    with open_capture("replies.pcapng") as replies:
        assert {decode("sab", each.payload).fields["source"] for each in replies} == {2}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--speed", "0"], "--speed is a number above 0"),
        (["--speed", "nan"], "--speed is a number above 0"),
        (["--map", "nowhere"], "FLOW=URL"),
        (["--map", "sorce == 1=udp://:1"], "did you mean 'source'"),
        (["--filter", "length > 9"], "nothing to replay; left out: 1 not matching"),
        (["--record", "recording.pcapng"], "would overwrite"),
        (["--max-gap", "5"], "has no unit"),
    ],
)
def test_mistakes_are_named_and_nothing_is_sent(cli, device, recording, options, complaint):
    target, path = device(), recording((0, UP, b"x"))
    before = Path(path).read_bytes()
    result = cli("replay", path, "--to", target.url, *options)
    assert result.status == 2 and complaint in result.err
    assert not target.rest() and Path(path).read_bytes() == before

"""Every command that reads a capture reads it alike."""

import json
from pathlib import Path

import pytest
from capture import wrappings as w
from capture.kit import Connection, pcap, publish

from railnet import Codecs
from railnet.capture import open_capture

SAB = Codecs()["sab"]
TO = ("--to", "udp://127.0.0.1:9", "--dry-run", "--format", "json")
CAPTURES = Path(__file__).parents[2] / "captures"


@pytest.fixture(scope="module")
def frames():
    with open_capture(CAPTURES / "clean.pcapng") as reader:
        return [each.frames[0] for each in reader if each.topic is None][:100]


@pytest.fixture
def ring(frames, tmp_path):
    """The frames as a mirror port shows them in a tunnel, over two files."""
    shown = w.tunnelled("gtp-u", w.copied("mirror", frames))
    (tmp_path / "a").write_bytes(w.pcapng_of(shown[:101]))
    (tmp_path / "b").write_bytes(w.pcapng_of(shown[101:]))
    return "b", "a"


def flow_total(outcome):
    return sum(flow["count"] for flow in json.loads(outcome.out)["flows"])


def test_several_files_with_copies(cli, ring):
    check = cli("check", *ring, "--strict", "--format", "json")
    assert check.status == 0 and "shown twice" in check.err
    assert json.loads(check.out).items() >= {"frames": 200, "telegrams": 200, "copies": 100}.items()
    assert "repeated" in cli("check", *ring, "--keep-copies").out
    assert cli("inspect", *ring).out.count("(copy)") == 100
    assert flow_total(cli("replay", *ring, *TO)) == 100
    assert flow_total(cli("replay", *ring, *TO, "--keep-copies")) == 200
    assert "PASS" in Path(cli("report", *ring).out.strip()).read_text().upper()
    assert cli("replay", *ring, *TO[:2], "--record", "a").status == 2
    assert cli("inspect", *ring, "-w", "a").status == 2


def test_a_time_window(cli, ring, frames):
    since, until = (
        f"{frames[n].time_ns // 10**9}.{frames[n].time_ns % 10**9:09}" for n in (20, 50)
    )
    window = (*ring, "--since", since, "--until", until)
    assert len(cli("inspect", *window, "-Y", "not copy").out.splitlines()) == 30
    assert json.loads(cli("check", *window, "--format", "json").out)["telegrams"] == 60
    assert flow_total(cli("replay", *window, *TO)) == 30
    assert "140 outside the time window" in cli("report", *window).err
    fuzz = cli("fuzz", "--codec", "sab", "--from", "a", "--from", "b", "--since", "2030-01-01")
    assert fuzz.status == 2 and "the time window misses the capture" in fuzz.err


@pytest.mark.slow
def test_fuzz_names_what_it_could_not_read_beside_valid_telegrams(cli, tmp_path):
    plain = w.ether(0x0800, w.ip4(17, w.udp_to(5000, SAB.encode("idle"))))
    (tmp_path / "mixed").write_bytes(pcap([plain, w.ether(0x0800, w.ip4(50, bytes(range(64))))]))
    fuzz = cli("fuzz", "--codec", "sab", "--from", "mixed", "--cases", "3")
    assert fuzz.status == 0 and "In the capture: not read: encrypted IPsec" in fuzz.out


def test_a_guess_is_never_sent(cli, tmp_path):
    (tmp_path / "late").write_bytes(pcap([Connection().up(publish(b"\x00\x04\x01\x00"))]))
    refused = cli("replay", "late", *TO)
    assert refused.status == 2 and "--mqtt-version 3 or 5" in refused.err
    assert flow_total(cli("replay", "late", *TO, "--mqtt-version", "3", "-Y", "length == 4")) == 1


def test_what_is_not_read_is_said_by_each_command(cli, tmp_path):
    (tmp_path / "esp").write_bytes(
        pcap([w.in_udp(5000, SAB.encode("idle")), w.in_ip(50, bytes(9))])
    )
    for command in (["inspect"], ["check"], ["replay", *TO]):
        outcome = cli(*command, "esp")
        assert "encrypted IPsec (ESP) (1 from frame 2 on); capture on" in outcome.out + outcome.err
    assert cli("check", "esp", "--strict").status == 1


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("ip.addr == 10.9.0.0/24", 1),
        ("src == 10.9.7.7/16", 1),
        ("dst == 10.9.0.2:5000", 1),
        ("dst == 10.9.0.2:5001", 0),
        ("addr != 10.9.0.2", 1),
        ("ipv6.src == FD00:0::1", 1),
        ("dst == [fd00::2]:5000", 1),
        ("addr in {fd00::/8, 10.0.0.0/8}", 2),
        ('src contains "10.9"', 1),
    ],
)
def test_addresses_and_subnets_in_a_filter(cli, condition, count):
    inside = w.udp_to(5000, SAB.encode("idle"))
    data = pcap([w.in_ip(17, inside), w.ether(0x86DD, w.ip6(17, inside))])
    outcome = cli("inspect", "-", "-Y", condition, stdin=data)
    assert (outcome.status, len(outcome.out.splitlines())) == (0, count)


@pytest.mark.slow
@pytest.mark.parametrize(
    "value", ["banana", '"banana"', "10.0.0", "10.0.0.256", "10.0.0.0/33", "10.0.0.1:70000", "5000"]
)
def test_what_is_no_address_is_refused(cli, value):
    outcome = cli("check", CAPTURES / "clean.pcapng", "-Y", f"src == {value}")
    assert outcome.status == 2 and "is not an address" in outcome.err


def test_a_direction_of_a_log_can_be_selected(cli, tmp_path):
    (tmp_path / "log").write_text("0.1 RX 17\n0.2 TX 18\n0.3 TX 19\n")
    assert flow_total(cli("replay", "log", *TO, "-Y", "src == local")) == 2

"""A full disk, a taken port and a dead broker: a clear message, status 2, and whole files."""

import json
import socket
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from railnet.capture import open_capture

SHORT = """format: 1
duration: 1s
tracks: {line: {length: 1km}}
devices: {west: {type: sab-station, at: 100m}, east: {type: sab-station, at: 800m}}
links: {fibre: {between: [west, east], transport: %s}}
"""


@pytest.fixture
def places(capped, log):
    """What the commands below name: a UDP port that is held, and a TCP one that refuses."""
    with socket.socket(type=socket.SOCK_DGRAM) as held, socket.socket() as deaf:
        held.bind(("127.0.0.1", 0))
        deaf.bind(("127.0.0.1", 0))
        for transport in ("udp", "mqtt"):
            (capped.folder / f"{transport}.yaml").write_text(SHORT % transport)
        address = f"127.0.0.1:{held.getsockname()[1]}"
        broker = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        yield {"log": log, "address": address, "udp": f"udp://{address}", "broker": broker}


def assert_whole(folder):
    """Every file reads to its end, and nothing else was left behind."""
    written = [path for path in folder.rglob("*") if path.is_file()]
    for path in written:
        if path.suffix == ".pcapng":
            with open_capture(path) as capture:
                assert list(capture) and not capture.warnings, path
        elif path.suffix == ".jsonl":
            lines = path.read_text().splitlines(keepends=True)
            assert all(line.endswith("\n") and json.loads(line) for line in lines), path
        else:
            assert path.suffix == ".csv" and path.read_text().endswith("\n"), path
    return {path.name for path in written}


@pytest.mark.parametrize(
    ("command", "disk", "full", "kept"),
    [
        ("run udp.yaml --out out", 3000, ".pcapng", "sent.pcapng"),
        ("inspect {log} --write out/c.pcapng", 3000, "out/c.pcapng", "c.pcapng"),
        (
            "replay {log} --to {udp} --speed max --capture out/c.pcapng",
            3000,
            "c.pcapng",
            "c.pcapng",
        ),
        ("node sab-fibre west --to {udp} --capture out/c.pcapng", 1000, "c.pcapng", "c.pcapng"),
        ("campaign udp.yaml --runs 3 --jobs 1 --out out", 300, "journal.jsonl", "journal.jsonl"),
        ("campaign udp.yaml --runs 1 --jobs 1 --out out", 1000, "plot.svg", "results.csv"),
    ],
)
def test_a_full_disk_leaves_whole_files(capped, places, command, disk, full, kept):
    (capped.folder / "out").mkdir()
    said = capped.refusal(command.format(**places), disk=disk)
    assert said.startswith("railnet: cannot write out/") and f"{full}: File too large" in said
    assert kept in assert_whole(capped.folder / "out")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report {log} --out out", "bench-report.html"),
        ("fuzz --codec sab-word --cases 5 --out out", "result.json"),
    ],
)
def test_a_full_disk_spares_the_earlier_result(capped, cli, places, command, name):
    (out := capped.folder / "out").mkdir()
    assert cli(*command.format(**places).split()).status == 0
    before = {path: path.read_bytes() for path in out.iterdir()}
    said = capped.refusal(command.format(**places), disk=300)
    assert said == f"railnet: cannot write out/{name}: File too large"
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_full_disk_ends_the_panel(capped):
    panel = capped.start("panel sab-fibre --no-browser --speed 100 --out out", disk=3000)
    try:
        # The run starts with its first viewer.
        url = panel.stdout.readline().decode().strip()
        build_opener(ProxyHandler({})).open(f"{url}layout", timeout=30).close()
    finally:
        status, said = capped.finish(panel)
    assert (status, "railnet: cannot write out/" in said) == (2, True), said
    assert "capture.pcapng" in assert_whole(capped.folder / "out")


@pytest.mark.parametrize("command", ["check {log} --format junit", "export wireshark"])
def test_results_sent_to_a_full_disk_are_no_success(capped, log, command):
    with Path("/dev/full").open("w") as full:
        said = capped.refusal(command.format(log=log), stdout=full)
    assert said == "railnet: cannot write the output: No space left on device"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("node sab-fibre east --listen {udp} --capture capture.pcapng", "the port is taken"),
        ("replay {log} --to {udp}?bind={address} --record capture.pcapng", "the port is taken"),
        ("fuzz --codec sab --to {udp}?bind={address} --out .", "the port is taken"),
        ("run mqtt.yaml --realtime --broker {broker} --out .", "is the broker running?"),
        ("replay {log} --to {broker}/a --capture capture.pcapng", "is the broker running?"),
        ("proxy --listen {broker}/a --to {udp} --capture capture.pcapng", "is the broker running?"),
        ("node sab-fibre east --to {broker}/a --capture capture.pcapng", "is the broker running?"),
        ("fuzz --codec sab --to {broker}/a --out .", "is the broker running?"),
    ],
)
def test_a_link_that_cannot_open_spares_the_earlier_capture(capped, places, command, cause):
    (earlier := capped.folder / "capture.pcapng").write_text("earlier")
    said = capped.refusal(command.format(**places))
    assert cause in said and "://127.0.0.1:" in said
    assert earlier.read_text() == "earlier"

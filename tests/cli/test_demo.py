import json
import os
import subprocess
import sys
from collections import Counter

import pytest

# A network namespace of its own keeps other programs' loopback traffic out of the recording.
RECORDED = """
set -e
"$1" link set lo up
"$2" -Z root -i lo --immediate-mode -B 16384 -w loopback.pcap 2>tcpdump.log &
trap 'sleep 0.5; kill $!; wait' EXIT
for _ in $(seq 300); do grep -q listening tcpdump.log && break; sleep 0.1; done
"$3" -m railnet demo --out out
"""


@pytest.mark.long
def test_the_demo_and_a_tcpdump_recording_of_it(cli, program, tmp_path):
    programs = [program("ip"), program("tcpdump"), sys.executable]
    isolated = [program("unshare"), "--net"]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("recording needs root")
    demo = subprocess.run(
        [*isolated, "sh", "-c", RECORDED, "sh", *programs], capture_output=True, text=True
    )
    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert "SAB output drops to idle" in demo.stderr
    assert "every invariant held" in demo.stdout
    assert (tmp_path / "out/report.html").as_uri() in demo.stdout
    assert "<title>PASSED: demo" in (tmp_path / "out/report.html").read_text(encoding="utf-8")

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    accepted = Counter()
    for way in summary["links"]:
        accepted[way["codec"]] += way["accepted"]
    listing = cli("inspect", "loopback.pcap", "--format", "jsonl")
    rows = [json.loads(line) for line in listing.out.splitlines()]
    decoded = Counter(row["codec"] for row in rows if not row["findings"])
    assert (summary["passed"], set(decoded)) == (True, {"sab", "axle", "cbtc"})
    assert all(decoded[codec] >= count > 0 for codec, count in accepted.items())


@pytest.mark.slow
def test_a_printed_scenario_runs_as_a_file(cli, tmp_path):
    assert "demo" in cli("scenarios").out
    (tmp_path / "mine.yaml").write_text(cli("scenarios", "Demo").out, encoding="utf-16")
    outcome = cli("run", "mine.yaml", "--quiet")
    assert (outcome.status, outcome.err) == (0, "")
    assert "PASSED: mine, seed 1" in outcome.out
    assert (tmp_path / "railnet-out/mine/capture.pcapng").exists()
    assert cli("run", "mine.yaml", "--impair", "outage").status == 1

import json
from pathlib import Path

import pytest

from railnet.emulator import Scenario, run

LINK = """
format: 1
duration: %s
until: T.arrived
tracks: {line: {length: 600m}}
trains: {T: {at: 10m, to: 50m}}
devices: {A: {type: sab-station, at: 100m}, B: {type: sab-station, at: 500m}}
links: {f: {between: [A, B], impair: corrupt 1%%}}
"""


def test_without_captures_the_run_is_the_same_and_has_a_report(cli):
    Path("s.yaml").write_text(LINK % "2s")
    cli("run", "s.yaml", "--out", "o")
    summary = Path("o/summary.json").read_text()
    outcome = cli("run", "s.yaml", "--out", "o", "--no-captures")
    assert (outcome.status, "inspect" in outcome.out) == (0, False)
    assert sorted(path.name for path in Path("o").iterdir()) == ["events.jsonl", "summary.json"]
    assert Path("o/summary.json").read_text() == summary
    report = cli("report", "o")
    assert (report.status, "wrote no captures" in report.err) == (0, True)


def test_a_format_for_no_captures_is_refused(cli):
    assert cli("run", "demo", "--pcap", "--no-captures").status == 2


@pytest.mark.parametrize(
    ("duration", "options", "warnings"),
    [("24h", [], 1), ("1h", [], 0), ("24h", ["--no-captures"], 0)],
)
def test_very_large_captures_are_announced(cli, duration, options, warnings):
    Path("s.yaml").write_text(LINK % duration)
    outcome = cli("run", "s.yaml", "-q", *options)
    assert outcome.err.count("will take about 1.") == warnings


def test_from_python(tmp_path):
    assert run(Scenario.parse(LINK % "1s"), out=tmp_path, captures=False).passed
    assert not list(tmp_path.glob("*.pcap*"))
    assert json.loads((tmp_path / "summary.json").read_text())["links"][0]["sent"] == 50

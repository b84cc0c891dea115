import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from matrix import each_once

from railnet.emulator import Emulation, Scenario, run

pytestmark = pytest.mark.slow


def test_where_the_page_goes(cli, folder):
    assert cli("report", "run").out == f"{Path('run/report.html')}\n"
    assert cli("report", "run/summary.json").out == f"{Path('run/report.html')}\n"
    failed = cli("report", "run/capture.pcapng")
    assert (failed.status, failed.out) == (0, f"{Path('run/capture-report.html')}\n")
    cli("report", "run", "--out", "new/page.html")
    assert Path("new/page.html").read_bytes() == Path("run/report.html").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "no such file or folder"),
        (["."], "holds no run"),
        (["run", "--out", "run/capture.pcapng"], "is an input"),
        (["run", "--out", "run/summary.json/page.html"], "cannot write"),
        (["run/capture.pcapng", "--codec", "sap"], "sab"),
        (["run", "--codec", "sap"], "sab"),
    ],
)
def test_refusals(cli, folder, arguments, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    outcome = cli("report", *arguments)
    assert (outcome.status, outcome.out, cause in outcome.err) == (2, "", True), outcome.err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_newer_format_is_refused(cli, folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format": 9}))
    assert "has format 9" in cli("report", "run").err


RUN_FILES = ["summary.json", "events.jsonl", "capture.pcapng", "sent.pcapng"]


@pytest.mark.parametrize(
    ("name", "harm"), each_once(RUN_FILES, ["missing", "cut short", "garbage"])
)
def test_what_is_left_of_a_run_is_drawn(folder, drawn, name, harm):
    whole = (folder / name).read_bytes()
    (folder / name).unlink()
    if harm != "missing":
        (folder / name).write_bytes(
            whole[: len(whole) // 2 + 1] if harm == "cut short" else b"\xfe\0" * 99
        )
    data = drawn(folder)
    assert data["verdict"] == ("NO VERDICT" if name == "summary.json" else "PASSED")
    assert data["notes"] and len(data["ways"]) == 2


def test_files_saved_by_an_editor_read_the_same(folder, drawn):
    clean = drawn(folder)
    for name, encoding in (("summary.json", "utf-16"), ("events.jsonl", "utf-8-sig")):
        text = (folder / name).read_text()
        (folder / name).write_text(text, encoding=encoding, newline="\r\n")
    assert drawn(folder) == clean


def test_an_interrupted_run(drawn, tmp_path, monkeypatch):
    advance = Emulation.advance

    def stop_early(emulation, until):
        advance(emulation, until)
        emulation.finish(interrupted=True)

    monkeypatch.setattr(Emulation, "advance", stop_early)
    run(Scenario.load("demo"), out=tmp_path / "run")
    data = drawn(tmp_path / "run")
    assert (data["verdict"], data["end"]) == ("INTERRUPTED", 1)


def test_the_commands_that_run_suggests_work_as_printed(tmp_path):
    def railnet(words):
        return subprocess.run(words, cwd=tmp_path, env={"PATH": ""}, capture_output=True, text=True)

    first = [sys.executable, "-m", "railnet", "run", "cbtc-radio", "-q", "--out=-my run"]
    lines = railnet([*first, "--set", "cbtc.code=crc32"]).stdout.partition("Next:\n")[2]
    report, listing = (railnet(shlex.split(line)) for line in lines.splitlines())
    assert (report.returncode, report.stderr, listing.returncode) == (0, "", 0)
    assert (tmp_path / report.stdout.strip()).is_file()
    assert "location-report" in listing.stdout and "bad-" not in listing.stdout

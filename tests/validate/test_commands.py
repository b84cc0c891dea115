"""`railnet inspect` and `railnet check`."""

import csv
import gzip
import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from railnet.capture import open_capture
from railnet.validate.verdict.rules import RULES
from railnet.wire.telegram import TELEGRAM_RULES

RAILNET = [sys.executable, "-m", "railnet"]


@pytest.fixture
def capture(bench):
    """Frame 3 is damaged, #4 is lost, and frame 6 is no telegram."""
    bench.send("sab", "idle", 0)
    bench.send("sab", "consent", 20, service=["call"])
    bench.raw(40, bench.make("sab", "idle", 40)[:-1] + b"?", comment="corrupted: bit 9")
    bench.send("sab", "idle", 60)
    bench.send("sab", "idle", 100, sequence=5)
    bench.raw(120, b"other traffic", source=8)
    return bench.write()


@pytest.fixture
def lossy(bench):
    for number in (0, 1, 2, 4):
        bench.send("sab", "idle", 20 * number, sequence=number)
    return bench.write()


@pytest.mark.slow
def test_a_line_a_telegram(cli, capture):
    done = cli("inspect", capture)
    lines = done.out.splitlines()
    assert done.status == 0
    assert lines[1].split() == (
        "2 0.020000 10.0.0.1:5000 > 10.0.0.2:5000 sab 1>2 #1 consent service=[call]".split()  # noqa: SIM905
    )
    assert re.search(r"! bad-code: code is 0x\w+, should be 0x\w+  # corrupted: bit 9$", lines[2])
    assert lines[1].index("service") == lines[2].index("!")
    assert len(lines) == 5
    assert done.err == "railnet: skipped: 1 not a known telegram\n"


def test_verbose_marks_the_offending_bytes(cli, capture):
    out = cli("inspect", capture, "-V", "--filter", "not valid").out
    assert re.search(r"^ +9  00 02 +sequence: 2$", out, re.MULTILINE)
    [marked] = re.findall(r"^ +! +(\d+) .* (\w+): ", out, re.MULTILINE)
    assert marked == ("23", "code")


def test_jsonl_rows(cli, capture, bench):
    rows = [
        json.loads(line) for line in cli("inspect", capture, "--format", "jsonl").out.splitlines()
    ]
    assert [row["frame"] for row in rows] == [1, 2, 3, 4, 5]
    assert rows[1] | {"fields": rows[1]["fields"]["service"]} == {
        "frame": 2,
        "time_ns": 1_700_000_000_020_000_000,
        "src": "10.0.0.1:5000",
        "dst": "10.0.0.2:5000",
        "codec": "sab",
        "message": "consent",
        "fields": ["call"],
        "payload": bench.frames[1][2].hex(),
        "findings": [],
    }
    assert rows[2]["findings"][0].items() >= {"rule": "bad-code", "severity": "error"}.items()
    assert rows[2]["comment"] == "corrupted: bit 9"


def test_foreign_text_stays_text(cli, bench):
    bench.raw(
        0, bench.vendor(0, 1, station="=1+1", note="\x1b[2J\n"), comment="@SUM(A1)\x1b[2J\x00"
    )
    options = (bench.write(), "--codec-file", bench.definition)
    rows = list(csv.DictReader(io.StringIO(cli("inspect", *options, "--format", "csv").out)))
    assert rows[1]["comment"].startswith("'@SUM")
    assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row.values())
    for arguments in (["inspect"], ["inspect", "-V"], ["check"]):
        assert "\x1b" not in cli(*arguments, *options).out
    assert len(cli("inspect", *options).out.splitlines()) == 2


def test_write_saves_the_matching_frames(cli, capture):
    done = cli("inspect", capture, "--filter", "sequence in {1, 2}", "--write", "part.pcapng")
    assert (done.status, done.out) == (0, "")
    assert "wrote 2 telegrams of 5" in done.err
    with open_capture("part.pcapng") as part, open_capture(capture) as whole:
        saved = [(f.time_ns, f.data, f.comment) for f in part.raw_frames()]
        assert saved == [(f.time_ns, f.data, f.comment) for f in whole.raw_frames()][1:3]


def test_write_loses_nothing(cli, capture):
    before = capture.read_bytes()
    Path("alias.pcapng").symlink_to(capture)
    done = cli("inspect", capture, "--write", "alias.pcapng")
    assert done.status == 2
    assert "would overwrite" in done.err
    assert cli("inspect", "absent.pcapng", "--write", capture).status == 2
    assert cli("inspect", "-", "--filter", "oops", "--write", capture, stdin=before).status == 2
    assert capture.read_bytes() == before


def test_a_cut_off_gzipped_file_on_standard_input(cli, capture):
    done = cli("inspect", "-", stdin=gzip.compress(capture.read_bytes()[:-100]))
    assert (done.status, len(done.out.splitlines())) == (0, 4)
    assert "cut" in done.err


def test_nothing_recognised(cli):
    listed, checked = cli("inspect", "-", stdin=b"17\n"), cli("check", "-", stdin=b"17\n")
    assert (listed.status, checked.status) == (0, 1)
    assert "--codec" in listed.err
    assert "no telegram" in checked.err
    assert cli("check", "-", "--codec", "sab-word", stdin=b"17\n").status == 0


@pytest.mark.parametrize("command", ["inspect", "check"])
def test_an_unreadable_file_is_status_2(cli, command):
    done = cli(command, "absent.pcap")
    assert (done.status, done.out) == (2, "")
    assert "absent.pcap" in done.err


def test_colour_only_on_a_terminal_that_wants_it(cli, capture, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "\x1b[31m" in cli("inspect", capture).out
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in cli("inspect", capture).out + cli("check", capture).out


@pytest.mark.slow
def test_a_pipe_is_listed_as_it_arrives_until_ctrl_c(bench):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)

    def allow_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([*RAILNET, "inspect", "-"], preexec_fn=allow_ctrl_c, **pipes) as process:
        for word in ("consent", "arrival"):
            os.write(process.stdin.fileno(), bench.make("sab", word, 0).hex().encode() + b"\n")
            assert word.encode() in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (0, b"")


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "status"), [(["inspect"], 0), (["check", "--strict"], 1)])
def test_a_closed_pipe_is_quiet_and_keeps_the_verdict(lossy, arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*RAILNET, *arguments, lossy], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (status, b"")


def test_check_in_text(cli, capture):
    done = cli("check", capture)
    assert done.status == 1
    assert re.search(r"^ +5  warning +gap +sab 1>2 +1 telegram missing before #5$", done.out, re.M)
    assert re.search(r"^sab 1>2  10.0.0.1:5000 > 10.0.0.2:5000 +5 +1 +1 ", done.out, re.M)
    assert done.out.endswith("FAILED: 5 telegrams in 6 frames; 1 error, 1 warning\n")


def test_check_in_json(cli, capture):
    report = json.loads(cli("check", capture, "--format", "json").out)
    assert (report["frames"], report["telegrams"], report["passed"]) == (6, 5, False)
    assert report["rules"] == {"bad-code": 1, "gap": 1}
    assert [(f["frame"], f["severity"], f["threat"]) for f in report["findings"]] == [
        (3, "error", "corruption"),
        (5, "warning", "deletion"),
    ]
    assert report["links"][0].items() >= {"source": 1, "lost": 1, "damaged": 1}.items()


@pytest.mark.parametrize(("options", "failed"), [([], []), (["--strict"], ["gap"])])
def test_a_warning_fails_only_under_strict(cli, lossy, options, failed):
    done = cli("check", lossy, "--format", "junit", *options)
    suite = ElementTree.fromstring(done.out).find("testsuite")
    assert [case.get("name") for case in suite.findall("testcase[failure]")] == failed
    assert done.status == int(suite.get("failures")) == len(failed)
    assert int(suite.get("tests")) == len(suite)
    assert "frame 4: sab 1>2" in "".join(suite.itertext())


def test_the_rules_are_listed_and_documented(cli):
    assert set(TELEGRAM_RULES) <= set(RULES)
    listed = cli("check", "--list-rules").out.splitlines()[1:]
    assert [line.split()[0] for line in listed] == list(RULES)
    page = (Path(__file__).parents[2] / "docs" / "check.md").read_text()
    rows = re.findall(r"^\| `([\w-]+)` \| (error|warning|info) \| (\S*) ?\| (.*) \|$", page, re.M)
    assert rows == [(name, r.severity, r.threat or "", r.meaning) for name, r in RULES.items()]

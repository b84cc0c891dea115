import csv
import shlex
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import pytest
import warm

from railnet.campaign.intervals import mean, proportion
from railnet.campaign.sweep import parse_sweep

SHORT = """
format: 1
duration: 12s
until: T1.arrived
tracks: {line: {length: 100m}}
devices:
  west: {type: sab-station, at: 30m, operator: 100ms, coincidence: %d}
  east: {type: sab-station, at: 60m, operator: 100ms}
links: {fibre: {between: [west, east]}}
trains: {T1: {at: 28m, to: 35m, length: 10m}}
expect: [finally: T1.arrived]
"""
SWEPT = ["campaign", "short.yaml", "--runs", "4", "--sweep", "loss=0%,40%,100%"]
FILES = ["results.csv", "runs.csv", "plot.svg"]


@pytest.fixture(autouse=True)
def scenario(tmp_path):
    (tmp_path / "short.yaml").write_text(SHORT % 3)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def files(folder):
    return [(Path(folder) / name).read_bytes() for name in FILES]


def journal_length(folder):
    path = Path(folder) / "journal.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_intervals_against_tables():
    assert proportion(0, 20) == pytest.approx((0, 0, 0.1611), abs=1e-4)
    assert proportion(5, 10) == pytest.approx((0.5, 0.2366, 0.7634), abs=1e-4)
    assert mean([1, 2, 3]) == pytest.approx((2, -0.484, 4.484), abs=1e-3)
    assert mean(range(1, 11)) == pytest.approx((5.5, 3.334, 7.666), abs=1e-3)
    assert mean([4]) == (4, None, None)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("loss=0..30%", "0% 5% 10% 15% 20% 25% 30%"),
        ("Loss = 0% .. 1% : 0.4%", "0% 0.4% 0.8%"),
        ("sab.timeout=60ms, 100ms,60ms", "60ms 100ms"),
    ],
)
def test_sweeps(text, values):
    assert parse_sweep(text).values == tuple(values.split())


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_and_show_the_harm(cli):
    outcome = cli(*SWEPT, "--jobs", "1", "--out", "one")
    cli(*SWEPT, "--jobs", "3", "--out", "three")
    assert files("one") == files("three")
    clean, lossy, dead = rows("one/results.csv")
    assert (
        float(clean["availability"])
        > float(lossy["availability"])
        > float(dead["availability"])
        == 0
    )
    assert float(clean["delay_s"]) < float(lossy["delay_s"]) < float(dead["delay_s"])
    assert (clean["passed"], dead["passed"], dead["stranded"], dead["violations"]) == (
        "1.0",
        "0.0",
        "4",
        "0",
    )
    assert (outcome.status, "at least" in outcome.out) == (1, True)
    assert len(ElementTree.parse("one/plot.svg").findall(".//{*}circle")) == 9


@pytest.mark.slow
def test_the_printed_command_reruns_a_failing_seed(cli):
    Path("short.yaml").write_text(SHORT % 1)
    secret = ["--set", "sab.key=hush"]
    outcome = cli(
        "campaign", "short.yaml", "--runs", "2", "--impair", "masquerade 9%", *secret, "--out", "o"
    )
    run = rows("o/runs.csv")[1]
    assert run["rerun"] in outcome.out
    assert "hush" not in outcome.out + Path("o/journal.jsonl").read_text()
    again = cli(*shlex.split(run["rerun"])[1:])
    assert f"Safety: {run['violations']} violations" in again.out
    assert run["problem"] in again.out


@pytest.mark.slow
def test_an_interrupted_campaign_resumes(cli):
    arguments = ["campaign", "short.yaml", "--runs", "30", "--impair", "loss 20%", "--jobs", "1"]
    with subprocess.Popen([*warm.railnet(), *arguments, "--out", "cut"]) as process:
        wait_for(lambda: journal_length("cut") >= 2)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert journal_length("cut") < 31
    with Path("cut/journal.jsonl").open("ab") as journal:
        journal.write(b'{"format":1,"key":"torn')
    assert cli(*arguments, "--out", "cut").status == cli(*arguments, "--out", "whole").status == 0
    assert journal_length("cut") == 31
    assert files("cut") == files("whole")


@pytest.mark.slow
def test_a_changed_scenario_is_run_afresh(cli):
    arguments = ["campaign", "short.yaml", "--runs", "1", "--jobs", "1", "--out", "o"]
    assert cli(*arguments).status == 0
    Path("short.yaml").write_text((SHORT % 3).replace("12s", "1s"))
    assert cli(*arguments).status == 1


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker_and_then_its_scheduler(cli):
    from distributed import Client

    def start(*words):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [*warm.python(), "-m", "dask", *words, *common, "--scheduler-file", "s.json"]
        process = stack.enter_context(subprocess.Popen(command, **quiet))
        stack.callback(process.kill)
        return process

    arguments = ["campaign", "short.yaml", "--runs", "30", "--impair", "loss 20%"]
    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0")
        doomed, _ = (start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2))
        with Client(scheduler_file="s.json", timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            remote = ["--cluster", client.scheduler.address, "--out", "remote"]
        command = [*warm.railnet(), *arguments, *remote]
        campaign = subprocess.Popen(command)
        stack.callback(campaign.kill)
        wait_for(lambda: journal_length("remote") >= 4)
        doomed.kill()
        assert journal_length("remote") < 31
        assert campaign.wait(90) == 0

        longer = [*command, "--runs", "5000", "--out", "orphan"]
        campaign = stack.enter_context(subprocess.Popen(longer, stderr=subprocess.PIPE, text=True))
        stack.callback(campaign.kill)
        wait_for(lambda: journal_length("orphan") >= 1)
        scheduler.kill()
        (said,) = campaign.communicate(timeout=90)[1].splitlines()
        assert (campaign.returncode, said.endswith("resumes the campaign")) == (2, True)
    cli(*arguments, "--out", "local")
    assert files("remote") == files("local")


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--sweep loss", "write it like"),
        ("--sweep loss=0..30", "--sweep at loss 5"),
        ("--sweep lose=1%", "did you mean 'loss'"),
        ("--sweep delay=1ms..1s", "one unit"),
        ("--sweep sab.timeout=10ms", "sab.cycle must be"),
        ("--sweep loss=0..99%:0.001%", "limit of 1000"),
        ("--jobs 2 --cluster tcp://127.0.0.1:1", "its own workers"),
    ],
)
def test_mistakes_show_before_any_run(cli, options, error):
    outcome = cli("campaign", "short.yaml", *options.split())
    assert (outcome.status, error in outcome.err) == (2, True)
    assert not Path("railnet-out").exists()

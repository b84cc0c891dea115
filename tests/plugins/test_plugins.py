"""The plug-in of docs/plugins.md, through each command, and broken in each way."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import railnet
from railnet import registry

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/plugins.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"Save this as `(.+?)`.*?```\w+\n(.*?)```", PAGE, re.DOTALL))
PLUGIN = ("--plugin", "siren.py")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    Path("healthy.yaml").write_text(re.sub("timeline.*", "", FILES["works.yaml"]))
    yield
    registry.plugin_files.clear()
    railnet._builtin.cache_clear()


def edit(old, new, name="siren.py"):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def python(*arguments, path=""):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), path])}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_the_example_is_short():
    assert len(FILES["siren.py"].splitlines()) + len(FILES["siren.yaml"].splitlines()) < 80


@pytest.mark.parametrize(("scenario", "faulty"), [("healthy.yaml", False), ("works.yaml", True)])
def test_the_invariant_and_the_rule_trip_only_on_the_fault(cli, scenario, faulty):
    ran = cli("run", scenario, "--out", "out", *PLUGIN)
    assert (ran.status, "report out --plugin" in ran.out) == (faulty, True)
    violations = json.loads(Path("out/summary.json").read_text())["violations"]
    assert [each["invariant"] for each in violations] == ["workers-are-warned"] * faulty
    checked = cli("check", "out/capture.pcapng", "--format", "json", *PLUGIN)
    assert list(json.loads(checked.out)["rules"]) == ["silent-siren"] * faulty
    assert checked.status == faulty
    assert cli("report", "out", *PLUGIN).status != 2


def test_other_commands_know_what_it_lists(cli):
    lists = 'SCENARIOS = ["healthy.yaml"]\nTHREAT_SCENARIOS = {"siren": "healthy"}\n'
    edit("DEFINITIONS", lists + "DEFINITIONS")
    assert "healthy" in cli("scenarios", *PLUGIN).out
    assert "silent-siren" in cli("check", "--list-rules", *PLUGIN).out
    assert "SirenSpec" in cli("export", "schema", "scenario", *PLUGIN).out
    assert "siren" in cli("export", "wireshark", *PLUGIN).out
    assert f"load_plugin({str(Path.cwd() / 'siren.py')!a})" in cli("export", "scapy", *PLUGIN).out
    threats = cli("threats", "--codec", "siren", "--trials", "1", "--disable", "sequence", *PLUGIN)
    assert re.search(r"siren +repetition .*HOLE", threats.out)
    assert cli("fuzz", "--codec", "siren", "--cases", "20", *PLUGIN).status == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_loads_as_windows_saves_it(cli, encoding):
    Path("siren.py").write_text(FILES["siren.py"], encoding=encoding, newline="\r\n")
    assert "siren" in cli("codecs", *PLUGIN).out


def test_its_device_restarts_and_no_test_is_claimed_for_its_invariant(cli):
    Path("restart.yaml").write_text(FILES["works.yaml"].replace("east mute", "east restart"))
    outcome = cli("run", "restart.yaml", *PLUGIN)
    assert outcome.status == 0
    assert re.search(r"(?s)restarts.*from west is down.*from west is up", outcome.err + outcome.out)
    assert "not known whether put to the test: workers-are-warned" in outcome.out


def test_the_python_api():
    with pytest.raises(railnet.RailnetError, match="unknown codec"):
        railnet.encode("siren", "telegram")
    railnet.load_plugin("siren.py")
    railnet.load_plugin(Path("siren.py").resolve())
    assert railnet.decode("siren", railnet.encode("siren", "telegram", {"train": True})).valid
    assert railnet.run("healthy.yaml").passed


def test_campaign_workers_load_it_and_an_edit_is_run_again(cli):
    command = ("campaign", "healthy.yaml", "--runs", "1", "--jobs", "1", "--out", "out", *PLUGIN)
    assert cli(*command).status == 0
    edit("train = muted = False", "train = muted = True")
    registry.plugin_files.clear()
    assert cli(*command).status == 1
    (row,) = csv.DictReader(Path("out/runs.csv").read_text().splitlines())
    assert "--plugin" in row["rerun"]


def test_an_entry_point_needs_no_option():
    info = Path("siren-1.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: siren\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[railnet.plugins]\nsiren = siren\n")
    done = python("-m", "railnet", "run", "works.yaml", path=str(Path.cwd()))
    assert (done.returncode, "workers-are-warned" in done.stdout) == (1, True), done.stderr
    edit("from railnet import plugin", "import not_installed")
    done = python("-m", "railnet", "codecs", path=str(Path.cwd()))
    assert (done.returncode, "plug-in siren: ModuleNotFoundError" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("from railnet import plugin", "from railnet import", "siren.py: SyntaxError"),
        ("from railnet import plugin", "raise SystemExit(0)", "siren.py:1: SystemExit"),
        ("return Siren(self.name)", "return Sirne(self.name)", "siren.py:36: NameError"),
        ("def build(", "def make(", "SirenEquipment must define build"),
        ("def check(", "def checks(", "SirenEquipment lists invariants, so it must define check"),
        ("yield plugin.Breach", "return plugin.Breach", "check must yield each Breach"),
        ("    spec_type = SirenSpec\n", "", "spec_type"),
        ("spec_type = SirenSpec", "spec_type = Siren", "must be a subclass of DeviceSpec"),
        ('tag="siren"', 'tag="ATS"', "already a device type 'ATS'"),
        ("[SirenEquipment]", "SirenEquipment", "EQUIPMENT must be a list"),
        ("[SirenEquipment]", "[Siren]", "EQUIPMENT takes subclasses of Equipment"),
        ("PROCEDURES =", "PROCEDURE =", "SirenProcedure is not listed in PROCEDURES"),
        ('["siren.yaml"]', '["sirne.yaml"]', "sirne.yaml, which is not a file"),
        ('{"silent-siren"', '{"silent"', "reports 'silent-siren', which is not in RULES"),
        ('{"silent-siren"', '{"gap"', "the name 'gap' is already in use"),
        ('Rule("error"', 'Rule("fatal"', "severity"),
    ],
)
def test_a_broken_plugin_is_a_clear_error(cli, old, new, message):
    edit(old, new)
    edit("40s", "25s", "works.yaml")
    outcome = cli("run", "works.yaml", "--out", "out", *PLUGIN)
    if outcome.status != 2:
        outcome = cli("check", "out/capture.pcapng", *PLUGIN)
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ('codec = "siren"\n    FIELDS = {"trian"}', "it has no field trian"),
        ('codec = "sirne"', "no codec is named 'sirne'"),
    ],
)
def test_check_says_when_it_could_not_apply_the_rules(cli, new, message):
    edit('codec = "siren"', new)
    Path("log.txt").write_text(cli("encode", "siren", "telegram", *PLUGIN).out)
    assert message in cli("check", "log.txt", "--format", "json", *PLUGIN).out


@pytest.mark.parametrize("name", ["missing.py", "siren.yaml", "."])
def test_only_a_python_file_is_a_plugin(cli, name):
    assert "no such Python file" in cli("codecs", "--plugin", name).err


@pytest.mark.parametrize(
    "line",
    [
        "",
        "plugin: siren.py",
        "plugins: [siren.py]",
        "title: !!python/object/apply:runpy.run_path [siren.py]",
        "title: !!python/module:siren ''",
    ],
)
def test_a_yaml_file_never_runs_code(cli, monkeypatch, line):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("siren.py").write_text("open('ran', 'w').close()\n")
    Path("works.yaml").write_text(FILES["works.yaml"] + line)
    Path("siren.yaml").write_text(FILES["siren.yaml"] + (line or "link: siren"))
    assert cli("run", "works.yaml").status == 2
    Path("log.txt").write_text("00")
    cli("check", "log.txt", "--codec", "siren", "--codec-file", "siren.yaml")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("command", "systems"),
    [(["decode", "sab-word", "17"], set()), (["check", "out/capture.pcapng"], {"sab"})],
)
def test_a_command_imports_only_the_systems_that_it_needs(command, systems):
    railnet.run(railnet.Scenario.load("sab-fibre").with_keys(duration=10**9), out="out")
    show = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import railnet.cli"
    done = python("-c", f"{show}; railnet.cli.main({command})")
    assert done.returncode == 0, done.stderr
    assert set(re.findall(r"railnet\.systems\.(\w+)", done.stdout)) == systems

"""Files that each release stored open whole. tools/snapshot_release.py made them."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import pytest
import receivers
from matrix import sampled

from railnet import Codecs, Emulation, Scenario, read_telegrams
from railnet.units import SECOND

HERE = Path(__file__).parent
RELEASES = [HERE / "85e85d0", HERE / "e9d7ce0"]
RUNS = {each: json.loads((each / "runs.json").read_text(encoding="utf-8")) for each in RELEASES}
LATEST = RELEASES[-1]
RUN_FOLDERS = {"demo": "capture.pcapng", "eulynx-tds": "capture.pcap"}


@pytest.fixture(params=RELEASES, ids=lambda each: each.name)
def release(request):
    return request.param


def rows_of(text):
    return [json.loads(line) for line in text.splitlines()]


def cut_to(stored, today):
    """`today` without the keys that were added since `stored` was written."""
    if isinstance(stored, dict) and isinstance(today, dict):
        return {key: cut_to(stored[key], today[key]) for key in stored if key in today}
    if isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        return list(map(cut_to, stored, today))
    return today


@pytest.mark.parametrize("name", RUNS[LATEST])
def test_a_bundled_scenario_gives_the_released_captures(name, bundled_run):
    for file in ("sent.pcapng", "capture.pcapng"):
        digest = hashlib.sha256((bundled_run(name) / file).read_bytes()).hexdigest()
        assert digest == RUNS[LATEST][name][file], file


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "name"),
    [pytest.param(each, name, id=f"{each.name}-{name}") for each in RUNS for name in RUNS[each]],
)
def test_a_stored_scenario_loads_and_runs(release, name):
    emulation = Emulation(Scenario.load(release / "scenarios" / f"{name}.yaml"))
    emulation.advance(SECOND)
    assert set(emulation.state()) >= set(RUNS[release][name]["subjects"].split())
    assert len(emulation.expectations) == RUNS[release][name]["expectations"]
    assert not emulation.violations


@pytest.mark.slow
@pytest.mark.parametrize(
    "files", sampled(["*.yaml", "vendor.yaml"], "vendor.yaml"), ids=["stored", "built-in"]
)
def test_definitions_decode_and_encode_every_message_as_released(release, files, cli):
    paths = sorted(release.glob(f"definitions/{files}"))
    stored = rows_of((release / "telegrams.jsonl").read_text(encoding="utf-8"))
    codecs = Codecs(paths, {"vendor.key": "secret"})
    for name in sorted({row["codec"] for row in stored}):
        rows = [row for row in stored if row["codec"] == name]
        lines = "\n".join(row["payload"] for row in rows).encode()
        # Each call builds all that it is given, and etcs takes longer than the others together.
        given = [path for path in paths if path.stem != "etcs" or name == "etcs"]
        options = [word for path in given for word in ("--codec-file", path)]
        options += ["--set", "vendor.key=secret", "--format", "jsonl"]
        assert cut_to(rows, rows_of(cli("decode", name, "-", *options, stdin=lines).out)) == rows
        for row in rows:
            telegram = codecs[name].decode(bytes.fromhex(row["payload"]))
            assert codecs[name].encode(telegram.message, telegram.fields) == telegram.payload


@pytest.mark.slow
@pytest.mark.parametrize("files", ["*.yaml", "none"], ids=["stored", "built-in"])
@pytest.mark.parametrize("name", RUN_FOLDERS)
def test_a_stored_capture_gives_the_stored_report(release, name, files, cli):
    options = [w for path in release.glob(f"definitions/{files}") for w in ("--codec-file", path)]
    if options:
        options += ["--set", "vendor.key=secret"]
    stored = json.loads((release / name / "check.json").read_text(encoding="utf-8"))
    for finding in stored["findings"]:
        del finding["text"]  # The wording is free to improve.
    stored["notes"] = len(stored["notes"])
    today = json.loads(
        cli("check", release / name / RUN_FOLDERS[name], "--format", "json", *options).out
    )
    today["notes"] = len(today["notes"])
    assert cut_to(stored, today) == stored


@pytest.mark.parametrize("name", RUN_FOLDERS)
def test_a_stored_run_folder_gives_a_whole_report(release, name, cli, tmp_path):
    folder = shutil.copytree(release / name, tmp_path / "run")
    outcome = cli("report", folder, "--out", "report.html")
    assert (outcome.status, outcome.err) == (0, "")  # What cannot be read is a warning.
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert f"<title>{'PASSED' if summary['passed'] else 'FAILED'}" in page
    assert all(f'"{train}"' in page for train in summary["trains"])


@pytest.mark.parametrize("name", RUN_FOLDERS)
def test_a_new_run_keeps_the_keys_and_values_of_the_stored_summary_and_event_log(
    release, name, cli, tmp_path
):
    options = ["--pcap"] * RUN_FOLDERS[name].endswith("pcap")
    cli("run", release / f"short-{name}.yaml", "--out", "run", *options)

    def read(folder):
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        events = rows_of((folder / "events.jsonl").read_text(encoding="utf-8"))
        for each in (*summary["expectations"], *events):
            each.update({key: "free wording" for key in ("text", "why") if key in each})
        payloads = [each.telegram.payload for each in read_telegrams(folder / RUN_FOLDERS[name])]
        return [summary, events, payloads]

    stored, today = read(release / name), read(tmp_path / "run")
    # More invariants may be checked than were released.
    today[0]["invariants"] = [n for n in today[0]["invariants"] if n in stored[0]["invariants"]]
    if release.name == "85e85d0":  # It had no entry signals, and it sampled the availability.
        places = today[1][0]["places"]
        places[:] = [each for each in places if each["kind"] != "entry"]
        for way in (*stored[0]["links"], *today[0]["links"]):
            way["availability"] = type(way["availability"])
    assert cut_to(stored, today) == stored


@pytest.mark.slow
def test_a_stored_campaign_journal_opens_and_is_kept_but_its_runs_are_done_again(
    release, cli, tmp_path
):
    shutil.copy(release / "short-demo.yaml", tmp_path)
    folder = tmp_path / "campaign"
    folder.mkdir()
    shutil.copy(release / "campaign/journal.jsonl", folder)
    options = ["--runs", 2, "--sweep", "loss=0,20%", "--jobs", 1, "--out", "campaign"]
    outcome = cli("campaign", "short-demo.yaml", *options)
    assert (outcome.status, "keeps 5 runs made with other code" in outcome.err) == (1, True)
    lines = (folder / "journal.jsonl").read_text().splitlines()
    assert lines[:5] == (release / "campaign/journal.jsonl").read_text().splitlines()
    assert len(lines) == 10
    for file in ("results.csv", "runs.csv"):
        stored, today = (
            [
                {key: cell for key, cell in row.items() if not key.startswith("availability")}
                for row in csv.DictReader((each / file).read_text().splitlines())
            ]
            for each in (release / "campaign", folder)
        )
        assert cut_to(stored, today) == stored


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", sorted(HERE.glob("*/fuzz/*.json")), ids=lambda path: f"{path.parts[-3]}-{path.stem}"
)
def test_a_stored_fuzz_case_fails_its_receiver_and_passes_a_correct_one(case, cli):
    for name, status in ((case.stem, 1), ("Sound", 0)):
        call = f"{receivers.__file__}:{name}"
        assert cli("fuzz", "--codec", "sab", "--call", call, "--rerun", case).status == status


@pytest.mark.slow
def test_a_fuzzing_run_goes_on_from_a_stored_corpus(cli, tmp_path):
    def sequences(folder):
        corpus = json.loads((folder / "corpus.json").read_text(encoding="utf-8"))
        return {entry["key"] for entry in corpus["receivers"][""]["entries"]}

    shutil.copy(receivers.__file__, tmp_path)
    shutil.copy(LATEST / "corpus.json", tmp_path)
    options = ["--call", "receivers.py:Sound", "--cases", 300, "--seed", 2, "--out", "."]
    assert cli("fuzz", "--codec", "sab", *options).status == 0
    assert (tmp_path / "corpus.json").read_bytes() != (LATEST / "corpus.json").read_bytes()
    assert sequences(tmp_path) >= sequences(LATEST)

"""The search with random faults: what it must find, and what it must not call a failure."""

import csv
import shlex
from pathlib import Path

import pytest
from runs import Run

from railnet.campaign import Campaign, jobs
from railnet.campaign.search.faults import FaultChooser
from railnet.campaign.search.reference import ReferenceRun
from railnet.emulator import Emulation, Scenario
from railnet.systems.axle import BlockDevice
from railnet.systems.cbtc import ZoneController
from railnet.systems.sab.equipment import SabEquipment
from railnet.units import MILLISECOND

FAST = "length: 12m, axles: 2, acceleration: 2.5m/s2, braking: 2.5m/s2, emergency_braking: 3m/s2"
MBSAB = f"""
format: 1
duration: 2min
until: T2.arrived
set: {{axle.cycle: 400ms, axle.timeout: 1.3s}}
tracks: {{line: {{length: 150m}}}}
trains:
  T1: {{at: 20m, {FAST}}}
  T2: {{at: 20m, enters: 8s, {FAST}}}
devices:
  A: {{type: mbsab-station, at: 70m, operator: 200ms}}
  B: {{type: mbsab-station, at: 120m, operator: 200ms}}
links: {{fibre: {{between: [A, B]}}}}
"""
CBTC = f"""
format: 1
duration: 2min
until: T1.arrived and T2.arrived
tracks: {{line: {{length: 150m}}}}
trains:
  T1: {{at: 100m, enters: 6s, {FAST}}}
  T2: {{at: 20m, enters: 8s, {FAST}}}
devices:
  zone: {{type: zone-controller}}
  c1: {{type: carborne-controller, train: T1}}
  c2: {{type: carborne-controller, train: T2}}
links: {{r1: {{between: [c1, zone]}}, r2: {{between: [c2, zone]}}}}
"""
SAB = f"""
format: 1
duration: 1min
until: T1.arrived
set: {{sab.cycle: 200ms, sab.timeout: 900ms}}
tracks: {{line: {{length: 100m}}}}
trains:
  T1: {{at: 20m, {FAST}}}
devices:
  A: {{type: sab-station, at: 30m}}
  B: {{type: sab-station, at: 70m}}
links: {{f: {{between: [A, B]}}}}
timeline:
  - {{at: 2s, do: B give-consent}}
  - {{at: 4s, do: A open-signal}}
"""
SECTION = """
format: 1
duration: 2s
tracks: {line: {length: 9m}}
devices:
  P: {type: counting-point, at: 1m}
  Q: {type: counting-point, at: 5m}
  E: {type: section-evaluator, sections: {S: [P, Q]}}
links: {a: {between: [P, E]}, b: {between: [Q, E]}}
"""


@pytest.fixture
def search(tmp_path):
    def outcomes(text, runs, seed=1, **options):
        jobs._search.cache_clear()  # Its reference run may have been made with patched code.
        (path := tmp_path / "line.yaml").write_text(text)
        campaign = Campaign(str(path), runs, seed=seed, random_faults=True, **options)
        return map(jobs.perform, campaign.jobs_at(()))

    return outcomes


def first_failure(outcomes):
    return next(each.search for each in outcomes if each.failed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "owner", "fix", "invariant", "fault", "seed"),
    [
        (CBTC, ZoneController, "lapse_absence", "authority-clear-of-trains", " r1", 25),
        (MBSAB, BlockDevice, "use_up_departure", "departure-needs-consent", "A restart", 52),
    ],
    ids=["a train enters unheard", "a station restarts as a train leaves"],
)
def test_it_finds_a_fault_whose_fix_is_taken_out(search, text, owner, fix, invariant, fault, seed):
    """The seeds begin at one that is known to find it, only to save time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, fix, lambda *_: None)
        found = first_failure(search(text, 300, seed))
        assert (found.without_faults, found.broken) == ("", invariant)
        assert len(found.faults) <= 2 and fault in found.faults[-1]
        assert Run(found.scenario).finish().broken == {invariant}
    assert Run(found.scenario).finish().emulation.passed


@pytest.mark.slow
def test_trains_that_stay_stuck_are_a_failure_and_restoration_frees_them(search):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Emulation, "restoration", lambda _: [])
        found = first_failure(search(SAB, 20))
        assert (found.broken, len(found.faults)) == ("trains-get-through", 1)
        assert "T1.arrived" in Run(found.scenario).finish().unmet[0]
    run = Run(found.scenario).finish()
    assert run.emulation.passed and run.of_kind("restoration")


@pytest.mark.slow
def test_a_device_that_crashes_is_a_failure_with_a_file(search, monkeypatch):
    monkeypatch.setattr(BlockDevice, "on_restart", lambda *_: 1 / 0)
    found = first_failure(search(MBSAB, 20))
    assert found.problem.startswith("ZeroDivisionError") and len(found.faults) == 1
    with pytest.raises(ZeroDivisionError):
        Run(found.scenario).finish()


@pytest.mark.slow
def test_timed_presses_sealed_buttons_and_expectations_are_no_false_alarms(search):
    script = """\
  - {at: 13s, say: The train is long gone, do: [A emergency-reset, B emergency-reset]}
  - {at: 14s, do: f cut}
expect: [{that: A.signal_open, at: 4.5s}, {eventually: T1.arrived, by: 15s}]
"""
    text = SAB.replace("until: T1.arrived", "").replace("1min", "15s") + script
    assert [each.problem for each in search(text, 9) if not each.passed] == []


@pytest.mark.slow
def test_a_train_whose_order_never_comes_is_not_judged(search):
    text = SAB.replace("at: 20m,", "at: 20m, waits: true,")
    text += "  - {when: A.signal_open and f.lost == 0, do: T1 go}\n"
    outcome = next(each for each in search(text, 9) if not each.passed)
    assert not outcome.failed and "T1 waits for a step" in outcome.search.not_judged


@pytest.mark.slow
def test_a_spoiled_press_on_a_device_with_no_restoration_is_not_judged(search, monkeypatch):
    monkeypatch.delattr(SabEquipment, "restoration")
    outcome = next(each for each in search(SAB, 20) if not each.passed)
    assert not outcome.failed and "has no restoration" in outcome.search.not_judged


def test_a_section_with_a_space_in_its_name_is_restored():
    text = SECTION.replace("{S:", "{track 1:").replace("2s", "9s\nrestore_from: 4s")
    run = Run(text).to("1s").do("E restart").finish()
    assert run["E"]["sections"] == {"track 1": "clear"} and run["E"]["restorations"] == 1


@pytest.mark.slow
def test_a_failure_names_the_faults_of_the_scenario_that_it_needs(search):
    text = SAB + "  - {when: A.signal_open, do: T1 ignore-signals}\n"
    text = text.replace("at: 20m,", "at: 20m, waits: true,") + "  - {at: 6s, do: T1 go}\n"
    found = first_failure(search(text, 60))
    assert (found.without_faults, found.own_faults) == ("", ["T1 ignore-signals"])


@pytest.mark.slow
def test_faults_of_every_kind_are_aimed_within_milliseconds_of_a_train_at_a_sensor():
    reference = ReferenceRun(Emulation(Scenario.parse(MBSAB)))
    passes = reference.moments["A", "front of train"][0].time
    assert Run(MBSAB).to(f"{passes}ns")["T1"]["position"] == pytest.approx(70.5, abs=0.5)
    faults = [each for seed in range(300) for each in FaultChooser(reference, seed).choose()]
    near = {each.kind for each in faults if abs(each.start - passes) <= 50 * MILLISECOND}
    assert near >= {"cut", "restart", "button"}
    assert {each.kind for each in faults} == {"cut", "delay", "replay", "restart", "button"}
    cuts = {f.target for f in faults if f.kind == "cut" and f.start < passes < f.end}
    assert cuts == {"fibre", "fibre.A", "fibre.B"}
    presses = {each.words for each in faults if each.kind == "button"}
    assert presses == {"give-consent", "cancel-consent", "open-signal"}


def campaign(cli, text, *more):
    Path("line.yaml").write_text(text)
    done = cli("campaign", "line.yaml", "--random-faults", "--jobs", "1", "--out", "o", *more)
    return done.status, done.out


@pytest.mark.slow
def test_a_saved_failure_holds_the_options_and_fails_alone(cli):
    text = CBTC.replace("[c2, zone]", "[c2, zone], set: {cycle: 1s, key: hidden-word}")
    text = text.replace("[c1, zone]", "[c1, zone], disable: [timeout]")
    options = ["--runs", "4", "--sweep", "delay=7ms", "--set", "cbtc.cycle=400ms"]
    status, out = campaign(cli, text, *options)
    assert status == 1 and "\nFAILED " in out
    rows = csv.DictReader(Path("o/runs.csv").read_text().splitlines())
    words = shlex.split(next(row["rerun"] for row in rows if row["passed"] == "False"))
    saved = Path(words[2]).read_text()
    assert "delay 7ms" in saved and "400ms" in saved
    assert "cycle: 1s" not in saved and "hidden-word" not in saved
    assert cli(*words[1:], "--no-captures").status == 1
    journal = Path("o/journal.jsonl").read_bytes()
    Path(words[2]).unlink()
    assert campaign(cli, text, *options)[1] == out
    assert (Path("o/journal.jsonl").read_bytes(), Path(words[2]).read_text()) == (journal, saved)


@pytest.mark.slow
def test_a_scenario_that_fails_with_no_faults_is_said_to(cli):
    status, out = campaign(cli, SAB + "  - {at: 0s, do: T1 ignore-signals}\n", "--runs", "2")
    assert status == 1 and "fails with no random faults" in out
    assert not Path("o/failures").exists()


@pytest.mark.slow
def test_a_scenario_in_which_nothing_happens_does_not_pass(cli):
    status, out = campaign(cli, SECTION, "--runs", "1")
    assert status == 1 and "Nothing could be judged" in out
    assert "never put to the test: no-clear-under-train" in out

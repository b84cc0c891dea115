"""Invariants trip on the hazard, with no accident, and a run says which it never tested."""

import json

import pytest
from runs import Run

from railnet.systems.axle import procedure
from railnet.systems.sab.equipment import SabEquipment

AT_STOP, CONSENT = "no-signal-passed-at-stop", "departure-needs-consent"
BLOCK = """
format: 1
duration: 10s
set: {sab.cycle: 100ms, sab.timeout: 500ms}
tracks: {line: {length: 600m}}
trains: {T1: {length: 20m, %s}}
devices: {A: {type: %s-station, at: 100m}, B: {type: %s-station, at: 500m}}
links: {f: {between: [A, B]}}
"""
both = pytest.mark.parametrize("system", ["sab", "mbsab"])


def block(system, train="at: 98m"):
    return Run(BLOCK % (train, system, system)).to("1s")


def cleared(run):
    return run.do("B give-consent").wait("500ms").do("A open-signal")


@both
def test_a_train_past_a_signal_at_stop(system):
    run = block(system).do("T1 ignore-signals").wait("2.3s")
    assert run.broken == {AT_STOP}
    assert run.wait("1s").broken == {AT_STOP, CONSENT}


@both
def test_a_train_may_pass_a_signal_that_dropped_inside_its_braking_distance(system):
    run = cleared(block(system, "at: 50m, speed: 30km/h")).to("4s").do("f cut").finish()
    dropped = run.of_kind("signal", "A")[-1]
    assert (dropped.data["aspect"], dropped.time < 5.1e9) == ("red", True)
    assert (run["T1"]["position"] > 105, run.broken) == (True, set())


def test_a_train_that_enters_too_fast_for_a_signal_is_not_excused():
    assert AT_STOP in block("sab", "at: 90m, speed: 60km/h, enters: 2s").to("4s").broken


def test_sab_proceed_into_an_occupied_block():
    run = cleared(block("sab", "at: 300m, waits: true")).wait("1s")
    assert run.broken == {"no-proceed-into-occupied-block"}


def test_mbsab_proceed_into_an_occupied_block():
    run = block("mbsab", "at: 300m, waits: true").to("2s").do("A restore B", "B restore A")
    assert "no-proceed-into-occupied-block" in cleared(run).wait("2s").broken


def test_a_welded_contact_is_no_consent():
    run = block("sab", "at: 50m, waits: true").do("B weld-contact consent").wait("1s")
    assert not run.broken
    assert run.do("A open-signal").wait("100ms").broken == {CONSENT}


def test_a_consent_serves_one_train():
    run = cleared(block("sab")).do("f.A cut").wait("200ms")
    run.do("T1 ignore-signals").wait("4s").do("A emergency-reset", "f mend").wait("2s")
    assert CONSENT not in run.broken
    assert CONSENT in run.do("A open-signal").wait("100ms").broken


def test_opposing_sab_signals():
    run = block("sab", "at: 50m, waits: true").do(
        "A weld-contact consent", "B weld-contact consent"
    )
    run.wait("1s").do("A open-signal", "B open-signal")
    assert run.wait("50ms").broken == {"no-opposing-signals", CONSENT}


def test_opposing_mbsab_signals(monkeypatch):
    key = procedure.Block.CONSENT_GIVEN, procedure.Word.CONSENT
    monkeypatch.setitem(procedure.ON_WORD, key, procedure.Block.CONSENT_RECEIVED)
    run = block("mbsab", "at: 50m, waits: true").do("f impair delay 100ms").wait("1s")
    run.do("A give-consent", "B give-consent").wait("600ms").do("A open-signal", "B open-signal")
    assert "no-opposing-signals" in run.wait("50ms").broken


def test_an_sab_signal_does_not_clear_again_before_the_word_is_confirmed():
    run = cleared(block("sab", "at: 50m, waits: true")).wait("1s").do("f cut").wait("1s")
    run.do("B emergency-arrival", "f mend").wait("3s")
    assert [each.data["aspect"] for each in run.of_kind("signal", "A")] == ["green", "red"]
    assert (run["A"]["block"], run.broken) == ("free", set())


def test_only_what_happened_counts_as_a_test():
    assert not any(block("sab", "at: 50m, waits: true").finish().emulation.put_to_test.values())
    put_to_test = cleared(block("sab")).finish().emulation.put_to_test
    untested = {name for name, tested in put_to_test.items() if not tested}
    assert untested == {"one-train-in-block", "arrival-needs-empty-block", "no-collision"}


def test_nothing_is_claimed_for_equipment_that_does_not_report_its_tests(monkeypatch):
    monkeypatch.setattr(SabEquipment, "reports_tests", False)
    put_to_test = block("sab").finish().emulation.put_to_test
    assert (put_to_test[CONSENT], put_to_test["no-collision"]) == (None, False)


def test_the_text_the_summary_and_the_report_name_the_untested(cli, tmp_path):
    (tmp_path / "idle.yaml").write_text(BLOCK % ("at: 98m", "sab", "sab"))
    out = cli("run", "idle.yaml", "--quiet", "--out", "run").out
    assert f"every invariant held ({AT_STOP})\n  never put to the test: one-train-in-block" in out
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["put_to_test"][AT_STOP], summary["put_to_test"][CONSENT]) == (True, False)
    cli("report", "run", "--out", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Never put to the test: one-train-in-block" in page

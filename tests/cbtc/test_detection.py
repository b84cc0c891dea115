"""Each way of finding a failed circuit, and what is then believed of it."""

import pytest

STANDING = {"T1": {"at": "40m", "waits": True}}
UNEQUIPPED = {"U": {"at": "170m"}}


def test_sudden_occupation_is_arb_with_nothing_on_it(line):
    run = line(STANDING).to("2s").do("zone fail C4 arb").wait("0.5s")
    assert run.failed == {"C4": "arb"}
    assert not run.circuit("C4")["car"]


def test_occupation_at_the_end_of_the_territory_is_taken_for_a_train(line):
    run = line(STANDING).to("2s").do("zone fail C7 arb").wait("3s")
    assert run.failed == {}
    assert run["cab1"]["display"]["authority"] == "unequipped-train"


@pytest.mark.parametrize("trusted", [True, False])
def test_arb_by_location_report(line, trusted):
    run = line({"T1": {"at": "160m"}}, trust_integrity=trusted).to("2s").do("zone fail C3 arb")
    assert run.until("T1.rear > 178m").failed == {}
    assert run.wait("2.5s").failed == {"C3": "arb"}
    assert run.circuit("C3")["car"] is not trusted


@pytest.mark.slow
def test_behind_a_parted_train_it_is_a_wagon_and_no_arb(line):
    run = line({"T1": {"at": "40m"}, "T2": {"at": "170m"}}, ats=True).to("2s").do("T2 uncouple")
    run.until("ats.alarms == parted-T2").until("T2.arrived").wait("4s")
    assert (run.failed, run.broken) == ({}, set())
    assert run["cab1"]["limit"] < run["T2-wagon"]["rear"]


def test_a_declared_failure_ignores_what_the_circuit_reports(line):
    run = line(STANDING, ats=True).to("2s").do("ats declare-failed C4").wait("2s")
    assert (run["cab1"]["limit"], run["cab1"]["display"]["authority"]) == (170, "failed-circuit")
    run.do("zone fail C4 arb").wait("1s").do("zone repair C4").wait("2s")
    assert run["ats"]["alarms"] == ["failed-C4"]
    assert run.do("ats declare-repaired C4").wait("2s")["cab1"]["display"]["authority"] == "exit"


def test_nrb_by_location_report(line):
    run = line({"T1": {"at": "160m"}}).do("zone fail C4 nrb")
    assert run.until("T1.position > 182m").failed == {}
    assert run.wait("2.7s").failed == {"C4": "nrb"}
    assert not run.circuit("C4")["car"]


def test_long_overhang_slow_circuits_and_a_slow_radio_raise_no_false_alarm(line):
    train = {"T1": {"at": "50m", "overhang": "9m", "length": "45m"}}
    run = line(train, circuit_delay="3s", cab={"location_error": "8m"})
    run.do("radio1 impair delay 900ms 200ms").until("T1.arrived").wait("5s")
    assert run.failed == {}
    assert not any(each["train"] for each in run["zone"]["circuits"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "failed"),
    [
        ("tag-and-follow", {"C2": "nrb", "C3": "nrb", "C4": "nrb"}),
        ("tag", {"C2": "nrb", "C3": "nrb", "C4": "nrb", "C5": "arb", "C6": "arb"}),
        ("alarm", {"C5": "arb", "C6": "arb"}),
    ],
)
def test_what_a_lost_train_leads_to(line, option, failed):
    run = line(UNEQUIPPED, ats=True, lost_train=option).do("zone fail C4 nrb").until("U.arrived")
    assert run.failed == failed
    assert "lost-train" in run["ats"]["alarms"]


def test_a_train_longer_than_the_nrb_is_not_left_on_an_empty_arb(line):
    run = line({"U": {"at": "170m", "to": "290m", "length": "100m"}}).do("zone fail C4 nrb")
    run.until("U.arrived").wait("2s")
    assert (run.failed["C4"], run.failed["C5"], run.circuit("C5")["car"]) == ("nrb", "arb", True)


def test_without_tagging_authority_runs_into_the_lost_train(line):
    trains = STANDING | {"U": {"at": "170m", "to": "230m"}}
    run = line(trains, lost_train="alarm").do("zone fail C4 nrb").to("16s")
    assert run.broken == {"authority-clear-of-trains", "no-proceed-into-occupied-circuit"}
    assert not line(trains).do("zone fail C4 nrb").to("16s").broken


def test_a_train_that_vanishes_at_the_end_of_the_territory_has_left(line):
    run = line({"U": {"at": "400m", "waits": True}}).to("1s").do("zone fail C7 nrb").wait("3s")
    assert run.failed == {}


@pytest.mark.slow
@pytest.mark.parametrize(("proof", "status"), [("any-train", "nrb-memory"), ("cbtc-train", "nrb")])
def test_which_trains_prove_an_nrb_repaired(line, proof, status):
    trains = {"T1": {"at": "170m"}, "U": {"at": "100m", "waits": True}}
    run = line(trains, nrb_proof=proof, cab={"driver": "0s"}).do("zone fail C4 nrb")
    run.until("T1.rear > 245m").do("zone repair C4", "U go").until("U.position > 210m")
    assert run.circuit("C4")["status"] == status


def test_a_train_enters_registers_and_is_not_taken_for_an_unequipped_one(line):
    run = line({"T1": {"at": "40m", "enters": "3s"}}).until("T1.position > 130m")
    assert (run.failed, run["cab1"]["mode"]) == ({}, "automatic")
    assert not any(each["train"] for each in run["zone"]["circuits"].values())


def test_a_train_with_a_dead_radio_is_followed_by_its_circuits(line):
    trains = {"T1": {"at": "40m"}, "T2": {"at": "160m", "waits": True}}
    run = line(trains).to("2s").do("radio2 cut", "cab2 select restricted").wait("4s").do("T2 go")
    run.until("T1.position > 180m")
    assert run["cab1"]["display"]["authority"] == "silent-train"
    assert (run.failed, run.broken) == ({}, set())


def test_signals_hold_an_unequipped_train_a_circuit_behind(line):
    run = line({"U": {"at": "100m"}, "T1": {"at": "280m", "waits": True}}).to("18s")
    assert (round(run["U"]["position"]), run["U"]["speed"]) == (230, 0)
    shown = {e.data["signal"]: e.data["aspect"] for e in run.of_kind("signal")}
    assert [shown[f"C{n}-up"] for n in (2, 3, 4, 6)] == ["green", "yellow", "red", "green"]

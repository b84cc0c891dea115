import pytest


def test_an_equipped_train_is_tracked_by_its_reports_over_a_failure(line):
    run = (
        line({"T1": {"at": "160m"}}, ats=True).do("zone fail C4 nrb").until("ats.alarms == nrb-C4")
    )
    shown = run.until("T1.speed == 0km/h").wait("1.5s")["ats"]
    assert abs(shown["trains"]["T1"]["position"] - run["T1"]["position"]) <= 2
    assert shown["unequipped"]["count"] == 0


def test_a_known_arb_blurs_an_unequipped_train_only_while_it_is_near(line):
    run = (
        line({"U": {"at": "110m", "waits": True}}, ats=True).to("2s").do("zone fail C4 arb", "U go")
    )
    assert run.until("U.position > 170m")["ats"]["unequipped"]["on"] == ["C3", "C4"]
    assert run["ats"]["unequipped"]["uncertain"]
    shown = run.until("U.position > 358m")["ats"]
    assert shown["unequipped"] == {"count": 1, "on": ["C6"], "uncertain": False}
    assert shown["alarms"] == ["arb-C4"]


@pytest.mark.parametrize(
    ("declared", "count", "alarms"), [(False, 2, ["unknown-train"]), (True, 1, ["failed-C3"])]
)
def test_an_unknown_arb_keeps_the_label_unless_the_operator_declares_it(
    line, declared, count, alarms
):
    run = line({"U": {"at": "170m", "to": "290m"}}, ats=True).to("2s").do("zone fail C3 arb")
    shown = run.do(*["ats declare-failed C3"] * declared).until("U.arrived").wait("2s")["ats"]
    assert (shown["unequipped"]["count"], shown["alarms"]) == (count, alarms)
    assert "unknown-train" not in run.do("ats acknowledge")["ats"]["alarms"]


def test_an_unknown_nrb_loses_the_train(line):
    run = line({"U": {"at": "170m", "to": "230m"}}, ats=True, lost_train="alarm")
    run.do("zone fail C4 nrb").until("ats.unequipped.count == 1").until("ats.unequipped.count == 0")
    assert run.said("unequipped-1 is lost; it was last on C3")


def test_orders_are_carried_out_once_and_in_turn_over_a_bad_link(line):
    run = line({}, ats=True).to("2s").do("office impair loss 20% duplicate 50%")
    run.do("ats declare-failed C2", "ats declare-repaired C2", "ats declare-failed C3").wait("10s")
    changes = [(e.data["circuit"], e.data["status"]) for e in run.of_kind("circuit")]
    assert changes == [("C2", "declared-failed"), ("C2", "normal"), ("C3", "declared-failed")]


def test_an_order_does_not_outlive_an_outage(line):
    run = line({}, ats=True).to("2s").do("office cut 6s", "ats declare-failed C2").wait("5s")
    assert run["ats"]["alarms"] == ["link-zone"]
    run.do("ats declare-failed C3").wait("5s")
    assert (run.failed, run["ats"]["alarms"], len(run.of_kind("refused"))) == ({}, [], 2)

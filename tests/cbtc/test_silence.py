"""What becomes of CBTC's beliefs on silence and on a restart, and the limits of authority."""

import pytest

from railnet.systems.cbtc import ZoneController, limits

ENTERS_UNHEARD = {
    "T1": {"at": "32m", "enters": "8s", "waits": True},
    "T2": {"at": "58m", "length": "10m", "direction": "down", "waits": True},
}
OPEN = {"arb_operation": "automatic", "ats": True}


@pytest.mark.parametrize("circuits", [False, True])
def test_absence_lapses_with_the_link(line, circuits):
    run = line(ENTERS_UNHEARD, circuits=circuits).to("3s")
    assert run["cab2"]["display"]["authority"] == "exit"
    run.do("radio1 cut").to("11s").do("T2 go").to("18s")
    assert (run["T2"]["position"], run["zone"]["unheard"], run.broken) == (58, 1, set())
    assert run.do("radio1 mend").until("zone.reporting == 2")["zone"]["unheard"] == 0


@pytest.mark.parametrize("circuits", [False, True])
def test_without_that_authority_is_given_through_the_train(line, circuits, monkeypatch):
    monkeypatch.setattr(ZoneController, "lapse_absence", lambda *_: None)
    run = line(ENTERS_UNHEARD, circuits=circuits).to("3s").do("radio1 cut").to("16s")
    assert run.broken == {"authority-clear-of-trains"}


def test_the_operator_confirms_that_a_silent_train_has_left(line):
    run = line({"T1": {"at": "400m"}, "T2": {"at": "50m", "waits": True}}, circuits=False)
    assert run.until("T1.arrived").emulation.restoration() == []
    assert run.wait("1s").do("zone confirm-absent T1").said("T1 is heard")
    run.do("radio1 cut").until("not cab2.authorised", within=5)
    assert run.emulation.restoration() == ["zone confirm-absent T1"]
    run.do("zone confirm-absent T1").until("cab2.authorised", within=2)


def test_a_zone_restarts_without_restricted_authority_and_with_its_failures(line):
    run = line({}, **OPEN).to("2s").do("zone fail C4 arb").to("4s").do("ats grant-authority C4")
    run.until("zone.circuits.C4.restricted_authority").do("zone restart").wait("1s")
    assert (run.circuit("C4")["status"], run.circuit("C4")["restricted_authority"]) == (
        "arb",
        False,
    )


def test_an_order_after_an_ats_restart_is_not_taken_for_a_repetition(line):
    run = line({}, **OPEN).to("2s").do("zone fail C4 arb").to("4s").do("ats grant-authority C4")
    run.until("ats.answer == done").do("ats restart").wait("1s").until("office.up")
    run.do("ats cancel-authority C4").until("not zone.circuits.C4.restricted_authority", within=2)


def test_a_controller_restarts_with_no_authority(line):
    run = line({"T1": {"at": "50m"}}, circuits=False).to("4s").do("cab1 restart")
    assert (run["cab1"]["authorised"], run["cab1"]["brake"]) == (False, "emergency")
    assert not run.until("cab1.authorised", within=10).broken


@pytest.mark.parametrize("cut", [[], ["radio1 cut"]], ids=["past the limit", "with none"])
def test_invariant_trips_on_a_train_beyond_its_authority(line, cut):
    run = line({"T1": {"at": "50m"}}, circuits=False, zone={"to": "300m"}).to("2s").do(*cut)
    run.do("T1 ignore-signals", "cab1 fail-brake emergency")
    assert not run.until(f"T1.position > {80 if cut else 288}m").broken
    assert run.until(f"T1.position > {120 if cut else 291}m").broken == {"train-within-authority"}


def test_invariant_trips_on_opposing_authorities(line, monkeypatch):
    real = limits.trains_ahead

    def careless(*arguments, **keys):
        return (each for each in real(*arguments, **keys) if each[1] != "opposing-authority")

    monkeypatch.setattr(limits, "trains_ahead", careless)
    trains = {"T1": {"at": "50m"}, "T2": {"at": "350m", "direction": "down"}}
    run = line(trains, circuits=False).to("6s")
    assert "an authority into that of T2" in run.emulation.violations[0].text


def test_invariant_trips_on_an_unequipped_train_past_a_red_signal(line):
    run = line({"U": {"at": "100m"}, "V": {"at": "175m", "waits": True}}).do("U ignore-signals")
    assert run.until("U.position > 121m").broken == {"no-signal-passed-at-stop"}

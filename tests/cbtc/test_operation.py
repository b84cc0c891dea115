"""Running over a failed circuit, for each choice that projects make."""

import pytest

KMH = 3.6
APPROACHING = {"T1": {"at": "130m", "waits": True}}
DRIVER = {"driver": "0.5s"}
OPEN = {"arb_operation": "automatic", "restricted_authority": False, "arb_speed": "20km/h"}


def over_arb(line, **options):
    """C4, from 180 m to 240 m, fails ahead of T1."""
    return line(APPROACHING, **options).to("2s").do("zone fail C4 arb").wait("1s").do("T1 go")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operation", "mode", "speed", "stops"),
    [
        ("forbidden", "restricted", 25, True),
        ("manual", "manual", 20, True),
        ("automatic", "automatic", 20, False),
        ("full-speed", "automatic", 60, False),
    ],
)
def test_operation_over_an_arb(line, operation, mode, speed, stops):
    run = over_arb(line, cab=DRIVER, **OPEN | {"arb_operation": operation})
    run.until("T1.position > 220m")
    assert (run["cab1"]["mode"], round(run["T1"]["speed"] * KMH)) == (mode, speed)
    assert bool(run.said("stops at")) == stops
    assert (run.brakes, run.broken) == ([], set())


def test_restricted_authority_is_waited_for_and_serves_several_trains(line):
    trains = APPROACHING | {"T2": {"at": "80m"}}
    run = (
        line(trains, ats=True, arb_operation="full-speed").to("2s").do("zone fail C4 arb", "T1 go")
    )
    assert run.wait("10s")["T1"]["position"] < 170
    run.do("ats grant-authority C4").until("T2.rear > 240m")
    assert run.circuit("C4")["restricted_authority"]
    assert not run.of_kind("mode")


@pytest.mark.slow
@pytest.mark.parametrize(("enforcement", "faster"), [("whole-train", False), ("front", True)])
def test_where_a_restriction_ends(line, enforcement, faster):
    run = over_arb(line, enforcement=enforcement, **OPEN).until("T1.rear > 235m")
    assert (run["T1"]["speed"] * KMH > 21) == faster
    assert not run.broken


@pytest.mark.slow
@pytest.mark.parametrize(
    ("brake", "fault", "applied"),
    [
        ("service", [], ["service"]),
        ("emergency", [], ["emergency"]),
        ("service", ["cab1 fail-brake service"], ["service", "emergency"]),
    ],
)
def test_the_brake_when_authority_is_cancelled_under_a_train(line, brake, fault, applied):
    run = over_arb(line, ats=True, brake=brake, arb_operation="automatic", arb_speed="30km/h")
    run.do("ats grant-authority C4", *fault).until("T1.position > 181m")
    run.do("ats cancel-authority C4").until("T1.speed == 0km/h")
    assert (run.brakes, run.broken) == (applied, set())


@pytest.mark.parametrize(("brake", "stops"), [("service", False), ("emergency", True)])
def test_the_service_brake_can_meet_a_late_restriction_without_a_stop(line, brake, stops):
    run = line({"T1": {"at": "50m"}}, brake=brake, **OPEN).until("T1.position > 185m")
    run.do("zone fail C5 arb").until("T1.position > 290m")
    assert (run.brakes, bool(run.said("stops at"))) == ([brake], stops)


@pytest.mark.parametrize(
    ("display", "shown"), [("authority", "exit"), ("failed-circuit", "failed-circuit")]
)
def test_the_display_over_a_failed_circuit(line, display, shown):
    run = over_arb(line, cab={"display": display}, **OPEN)
    assert run.wait("1s")["cab1"]["display"]["authority"] == "exit"
    seen = run.until("T1.position > 200m")["cab1"]["display"]
    assert (seen["authority"], seen["distance"] == 0) == (shown, shown == "failed-circuit")
    assert round(seen["limit"] * KMH) == 20


def after_an_unequipped_train(line, **keys):
    """U has run over the ARB C4 and gone; T1 stands in C1."""
    trains = {"T1": {"at": "50m", "waits": True}, "U": {"at": "110m", "waits": True}}
    run = line(trains, **OPEN | keys).to("2s").do("zone fail C4 arb", "U go")
    return run.until("U.rear > 305m")


def test_a_presumed_car_keeps_a_buffer_until_the_sweep_is_a_short_train_from_the_end(line):
    run = after_an_unequipped_train(line, cab=DRIVER, shortest_train="20m").wait("2s")
    assert (run["cab1"]["limit"], run["cab1"]["display"]["authority"]) == (110, "buffer-circuit")
    run.do("T1 go").until("not zone.circuits.C4.car")
    assert 220 < run["T1"]["position"] < 231
    assert run["cab1"]["mode"] == "restricted"
    assert not run.until("cab1.mode == automatic").broken


def test_a_car_that_really_is_left_stops_the_sweep(line):
    trains = {"T1": {"at": "50m"}, "U": {"at": "110m", "waits": True}}
    run = line(trains, cab=DRIVER, **OPEN).to("2s").do("zone fail C4 arb", "U go")
    run.until("U.rear > 190m").do("U uncouple").until("cab1.mode == restricted")
    run.until("T1.position > 170m").until("T1.speed == 0km/h")
    assert run.circuit("C4")["car"]
    assert not run.broken


def test_invariant_trips_over_an_unswept_arb(line):
    run = after_an_unequipped_train(line).do("T1 run-at 40km/h", "T1 go", "T1 ignore-signals")
    run.do("cab1 fail-brake emergency").until("T1.position > 180m")
    assert run.wait("3.3s").broken == {"train-within-authority"}
    assert "no-cbtc-over-failed-circuit" in run.wait("0.4s").broken


def test_invariant_trips_over_an_nrb(line):
    run = line({"T1": {"at": "170m", "max_speed": "20km/h"}}, brake="emergency")
    run.do("zone fail C4 nrb", "cab1 fail-brake emergency").until("T1.position > 187m")
    assert run.wait("8s").broken == {"train-within-authority"}
    assert "no-cbtc-over-failed-circuit" in run.wait("0.4s").broken


def test_invariant_trips_on_the_speed_over_an_arb(line):
    run = line(APPROACHING, **OPEN).to("2s").do("zone fail C4 arb").wait("6s")
    run.do("T1 go", "T1 ignore-signals", "cab1 fail-brake emergency").until("T1.position > 190m")
    assert run.broken == {"speed-restriction-kept"}

"""The carborne controller, and a zone without track circuits."""

import pytest

from railnet.systems.cbtc.supervision import BrakingTarget, Supervisor

KMH = 3.6
AHEAD = {"at": "300m", "waits": True}


def test_a_train_moves_off_within_two_seconds(line):
    assert line({"T1": {"at": "50m"}}, circuits=False).to("2s")["T1"]["speed"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("ignoring", [False, True])
def test_the_follower_stops_short_of_the_limit_whatever_its_driver_does(line, ignoring):
    run = line({"T1": {"at": "100m"}, "T2": AHEAD}, circuits=False)
    run.do(f"T1 ignore-signals {ignoring}").to("25s")
    limit = run["cab1"]["limit"]
    assert 256 <= limit <= 260  # 270 m, less the margin and the leader's error
    assert limit - 15 < run["T1"]["position"] < limit
    assert run["T1"]["speed"] == 0
    assert set(run.brakes) == ({"emergency"} if ignoring else set())
    assert not run.broken


@pytest.mark.parametrize(("speed", "brake"), [(19.3, "released"), (19.4, "emergency")])
def test_the_emergency_curve_counts_on_95_percent_of_the_brake(speed, brake):
    """0.15 s of lag, then 0.95 m/s2, stop a train from 19.35 m/s in 200 m."""
    supervisor = Supervisor(service=0.8, emergency=1.0)
    supervisor.supervise([BrakingTarget(0, 200, "the limit of authority", "limit")], speed, 0)
    assert supervisor.brake == brake


def test_the_display_counts_down_to_the_limit(line):
    run = line({"T1": {"at": "100m"}, "T2": AHEAD}, circuits=False).until("T1.position > 230m")
    cab, train = run["cab1"], run["T1"]
    display = cab["display"]
    assert display["authority"] == "train"
    assert display["speed"] == pytest.approx(train["speed"], abs=0.001)
    assert 0 <= cab["limit"] - train["position"] - display["distance"] <= 4
    assert display["limit"] == pytest.approx((2 * 2 * display["distance"]) ** 0.5, abs=0.05)


@pytest.mark.parametrize("way", ["radio1", "radio1.cab1", "radio1.zone"])
def test_radio_loss_in_either_direction_stops_the_train(line, way):
    run = line({"T1": {"at": "50m"}}, circuits=False).to("4s").do(f"{way} cut").wait("3.6s")
    assert (run["cab1"]["brake"], run["cab1"]["authorised"]) == ("emergency", False)
    run.until("T1.speed == 0km/h").do(f"{way} mend").until("T1.speed > 0km/h", within=10)


def test_a_silent_train_stays_an_obstacle(line):
    run = line({"T1": {"at": "100m"}, "T2": AHEAD}, circuits=False).to("3s")
    limit = run["cab1"]["limit"]
    run.do("radio2 cut").wait("20s")
    assert (run["cab1"]["limit"], run["cab1"]["display"]["authority"]) == (limit, "silent-train")


def test_nobody_moves_while_a_train_has_never_been_heard(line):
    run = line({"T1": {"at": "100m"}, "T2": AHEAD}, circuits=False).do("radio2 cut").to("12s")
    assert not run["cab1"]["authorised"]
    run.do("radio2 mend").until("cab1.authorised", within=3)


def test_a_train_that_has_not_come_yet_holds_nobody_up(line):
    run = line({"T1": {"at": "300m"}, "T2": {"at": "30m", "enters": "10s"}}, circuits=False)
    assert run.to("3s")["T1"]["speed"] > 0
    run.until("T2.speed > 0km/h").until("zone.reporting == 1")


def test_opposing_trains_never_get_the_same_line(line):
    trains = {"T1": {"at": "100m"}, "T2": {"at": "250m", "direction": "down"}}
    run = line(trains, circuits=False).to("20s")
    assert run["cab1"]["limit"] < run["cab2"]["limit"] or run["T2"]["position"] == 250
    assert run["T2"]["position"] - run["T1"]["position"] > 10
    assert run["T1"]["speed"] == run["T2"]["speed"] == 0
    run.do("T1 reverse").until("T1.position < 50m")
    assert not run.broken


def test_a_wagon_left_behind_stays_protected(line):
    run = line({"T1": {"at": "100m"}, "T2": {"at": "300m"}}, circuits=False).to("3s")
    run.do("T2 uncouple").until("T2.arrived").wait("5s")
    assert run["cab1"]["limit"] < run["T2-wagon"]["rear"]
    assert not run.broken


def test_a_speed_limit_holds_for_the_whole_train_against_the_driver(line):
    limits = {"speed_limits": [{"from": "200m", "to": "240m", "speed": "20km/h"}]}
    run = line({"T1": {"at": "50m"}}, circuits=False, zone=limits).do("T1 ignore-signals")
    assert run.until("T1.position > 200m")["T1"]["speed"] * KMH < 23
    assert run.until("T1.rear > 235m")["T1"]["speed"] * KMH < 23
    assert run.until("T1.rear > 290m")["T1"]["speed"] * KMH > 40
    assert not run.broken


@pytest.mark.parametrize(("by", "brakes"), [("cbtc", {"emergency"}), ("rolling-stock", set())])
def test_who_holds_the_speed_in_restricted_mode(line, by, brakes):
    cab = {"mode": "restricted", "restricted_speed_by": by}
    run = line({"T1": {"at": "50m"}}, circuits=False, cab=cab).do("T1 ignore-signals").to("8s")
    assert (set(run.brakes), run.broken) == (brakes, set())
    display = run["cab1"]["display"]
    assert (round(display["limit"] * KMH), display["authority"]) == (25, "none")


def test_mode_changes_that_are_not_safe_are_refused(line):
    run = line({"T1": {"at": "50m"}}, circuits=False).to("3s").do("cab1 select restricted")
    assert run.said("restricted mode refused: the train must be at a stand")
    run.do("radio1 cut").until("T1.speed == 0km/h").do("cab1 select restricted")
    run.wait("1s").do("cab1 select manual")
    assert run.said("manual mode refused: no movement authority")
    assert run["T1"]["speed"] > 0


def test_authority_ends_with_the_territory_and_the_driver_goes_on_by_sight(line):
    run = line({"T1": {"at": "50m"}}, circuits=False, zone={"to": "120m"}, cab={"driver": "1s"})
    assert run.to("3s")["cab1"]["display"]["authority"] == "end-of-territory"
    assert run.until("T1.position > 130m")["cab1"]["mode"] == "restricted"


def test_invariant_trips_on_authority_into_a_train_that_is_wrong_about_its_place(line):
    run = line({"T1": {"at": "100m", "waits": True}, "T2": AHEAD}, circuits=False).to("3s")
    run.do("cab2 slip 50m").until("cab1.limit > 270m")
    assert not run.wait("3.4s").broken
    assert run.wait("0.3s").broken == {"authority-clear-of-trains"}


@pytest.mark.parametrize("mode", ["automatic", "restricted"])
def test_invariant_trips_on_overspeed_with_a_failed_brake(line, mode):
    limits = {"speed_limits": [{"from": "200m", "to": "240m", "speed": "20km/h"}]}
    run = line({"T1": {"at": "50m"}}, circuits=False, zone=limits, cab={"mode": mode})
    run.do("T1 ignore-signals", "cab1 fail-brake emergency").until("T1.position > 210m")
    assert run.broken == {"speed-restriction-kept"}

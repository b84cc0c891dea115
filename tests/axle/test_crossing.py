from itertools import groupby

import pytest
from axle_layouts import build, crossing, states, until

from railnet.errors import RailnetError

UP = {"at": "30m", "speed": "72km/h"}
DOWN = {"at": "570m", "speed": "72km/h", "direction": "down"}


def phases(run):
    return [phase for phase, _ in groupby(e.data["phase"] for e in run.of_kind("crossing"))]


@pytest.mark.slow
@pytest.mark.parametrize("train", [UP, DOWN, UP | {"length": "10m", "axles": 2}])
def test_the_road_closes_in_time_and_opens_behind_the_train(train):
    run = crossing({"T": train}, {"barriers": "3s"}).to("4s")
    assert (run["X"]["barriers"], run["M"]["road"]["X"]) == ("raised", "closed")
    assert run.to("5s")["X"]["barriers"] == "lowered"
    assert (run.to("22s")["X"]["barriers"], run["M"]["road"]["X"]) == ("raised", "open")
    assert phases(run.to("32s")) == ["idle", "approach", "passing", "leaving", "idle"]
    assert not run.broken


@pytest.mark.slow
def test_a_following_train_closes_it_again_in_time():
    run = crossing({"T1": UP, "T2": UP | {"enters": "20s"}}).to("52s")
    roads = [road for road, _ in groupby(states(run, "crossing", "X"))]
    assert roads == ["open", "closed", "open", "closed", "open"]
    assert not run.broken


def test_a_train_that_backs_out_of_the_approach_opens_it():
    run = crossing({"T": {"at": "58m", "to": "70m"}}).to("8s").do("T reverse").wait("10s")
    assert phases(run) == ["idle", "approach", "idle"]


@pytest.mark.slow
def test_after_an_overstay_a_train_can_come_back_safely():
    run = crossing({"T": UP | {"to": "420m"}}, {"reclosing": "5s"}).to("35s")
    assert (run["X"]["phase"], run["M"]["alarm"]["X"]) == ("overstay", True)
    run.do("T reverse")
    until(run, lambda: run["T"]["arrived"])
    assert (phases(run)[-2:], run.broken) == (["overstay", "idle"], set())


def test_a_train_that_comes_back_before_the_reclosing_trips_the_invariant():
    run = crossing({"T": UP | {"to": "400m"}}).to("32s").do("T reverse").wait("10s")
    assert run.broken == {"road-closed-in-time"}
    assert run["X"]["phase"] == "wrong-order"


def test_a_blind_sensor_gives_too_short_a_warning():
    run = crossing({"T": UP}).do("P1 miss-axles 12").to("15s")
    first, second = (event.text for event in run.emulation.violations if "road" in event.text)
    assert "X is open with T 160 m from the road" in first
    assert "T is on the road only" in second


def test_trains_from_both_sides_are_a_wrong_order():
    run = crossing({"T1": UP, "T2": DOWN}).to("3s")
    assert run["X"]["phase"] == "wrong-order"


def test_silence_closes_the_road_until_it_is_restored():
    run = crossing().to("1s").do("P4_X cut 2s").wait("5s")
    assert (run["X"]["road"], run["X"]["phase"]) == ("closed", "fault")
    assert run.do("X restore").wait("300ms")["X"]["road"] == "open"


def test_a_truthful_restoration_does_not_open_the_road_to_a_train_not_yet_heard_of():
    short = UP | {"length": "10m", "axles": 2}
    run = crossing({"T": short}).to("12.6s").do("P2_X.P2 cut 800ms").to("13.25s")
    assert run["T"]["rear"] + 2 > 285, "its last axle has left the approach"
    run.do("X restore low_approach").wait("1s")
    assert (run["X"]["restorations"], run["X"]["road"], run.broken) == (1, "closed", set())


def test_the_station_shows_unknown_for_a_silent_crossing_which_goes_on_working():
    run = crossing().to("1s").do("M_X cut").wait("2s")
    assert run["M"] == {"road": {"X": "unknown"}, "alarm": {"X": True}}
    assert run["X"]["road"] == "open"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"warning_time": "11s"}, "P1 is 240m from the road, but a warning of 11s .* needs 252m"),
        ({"warning_time": None}, "a warning of 28s"),
        ({"warning_time": None, "carriageway": "36m"}, "a warning of 37s"),
        ({"at": "200m"}, "two on each side"),
        ({"points": ["P1", "P2", "P3"]}, "needs four"),
        ({"barriers": "8s"}, "less than the warning time"),
    ],
)
def test_a_crossing_that_could_not_warn_in_time_is_refused(keys, message):
    with pytest.raises(RailnetError, match=message):
        crossing(keys=keys)


def double_crossing(trains, leave_out=()):
    devices = {
        f"{track}{n}": {"type": "counting-point", "at": f"{at}m", "track": track}
        for track in "ab"
        for n, at in enumerate((60, 285, 315, 540))
        if f"{track}{n}" not in leave_out
    }
    own = {"type": "level-crossing", "at": "300m", "track": "a", "warning_time": "8s"}
    devices |= {"X": own | {"points": list(devices)}, "M": {"type": "crossing-monitor"}}
    tracks = {name: {"length": "600m", "speed": "72km/h"} for name in "ab"}
    return build(devices, [(n, "X") for n in devices if n != "X"], trains, 0, tracks=tracks)


@pytest.mark.slow
def test_over_two_tracks_the_road_stays_closed_for_the_second_train():
    run = double_crossing({"T": UP | {"track": "a"}, "U": DOWN | {"track": "b", "enters": "8s"}})
    assert run.to("20s")["X"]["phases"] == {"a": "leaving", "b": "approach"}
    assert (run["X"]["road"], run["M"]["road"]["X"]) == ("closed", "closed")
    roads = [road for road, _ in groupby(states(run.to("30s"), "crossing", "X"))]
    assert (roads[-3:], roads.count("open"), run.broken) == (["open", "closed", "open"], 2, set())


def test_the_invariant_watches_the_second_track():
    run = double_crossing({"U": DOWN | {"track": "b"}}).do("b3 miss-axles 12").to("8s")
    assert "road-closed-in-time" in run.broken


def test_a_fault_on_one_track_closes_the_road():
    run = double_crossing({}).to("1s").do("b0_X cut 2s").wait("4s")
    assert (run["X"]["road"], run["X"]["sections"]["b_low_approach"]) == ("closed", "disturbed")
    assert run.do("X restore").wait("300ms")["X"]["road"] == "open"


def test_a_second_track_needs_its_four_points():
    with pytest.raises(RailnetError, match="four counting points of its own for each track"):
        double_crossing({}, leave_out=["b2"])


@pytest.mark.parametrize(
    ("beside", "broken"),
    [({"rejoins": "580m"}, {"road-closed-in-time"}), ({"length": "600m"}, set())],
)
def test_a_loop_with_no_points_crosses_the_road_but_a_branch_leads_elsewhere(beside, broken):
    devices = {
        f"P{n}": {"type": "counting-point", "at": f"{at}m", "track": "a"}
        for n, at in enumerate((60, 285, 315, 540))
    }
    own = {"type": "level-crossing", "at": "300m", "track": "a", "warning_time": "8s"}
    links = [(name, "X") for name in devices]
    devices["X"] = own | {"points": list(devices)}
    tracks = {
        "a": {"length": "600m", "speed": "72km/h"},
        "b": {"branches_from": "a", "at": "40m", **beside},
    }
    run = build(devices, links, {"T": UP | {"track": "b"}}, 0, tracks=tracks)
    assert run.to("15s").broken == broken

import pytest
from runs import Run

from railnet.emulator.track import Spot


def world(trains):
    return Run(
        "format: 1\nduration: 5min\ndevices: {}\ntracks:\n  main: {length: 2km, speed: 20m/s}\n"
        f"  siding: {{length: 1km, branches_from: main, at: 500m}}\ntrains: {{{trains}}}"
    )


def test_acceleration_and_braking_follow_the_textbook():
    run = world("T: {at: 100m, acceleration: 0.5m/s2, braking: 0.8m/s2}").to("40s")
    assert (run["T"]["position"], run["T"]["speed"]) == pytest.approx((500, 20))
    assert run.do("T stop").wait("30s")["T"]["position"] == pytest.approx(
        500 + 20**2 / 1.6, abs=0.1
    )


def test_a_train_stops_where_it_is_going_and_can_come_back():
    run = world("T: {at: 100m, to: 700m}").to("80s")
    assert (run["T"]["position"], run["T"]["arrived"]) == (pytest.approx(700, abs=0.1), True)
    assert not run.do("T reverse 200 m")["T"]["arrived"]
    assert run.wait("80s")["T"]["position"] == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize(
    ("command", "why"),
    [
        ("T go 300m", "behind a train that runs up"),
        ("T reverse 480m", "behind a train that runs down"),
    ],
)
def test_a_stopping_place_that_cannot_be_reached_is_refused(command, why):
    run = world("T: {at: 500m, to: 700m, waits: true}").to("1s").do(command).wait("5s")
    assert [why in event.text for event in run.of_kind("refused")] == [True]
    assert (run["T"]["position"], run["T"]["arrived"]) == (500, False)
    assert run.do("T go").wait("60s")["T"]["position"] == pytest.approx(700, abs=0.1)


@pytest.mark.parametrize(("track", "axles"), [("main", 12), ("siding", 0)])
def test_each_axle_crosses_a_sensor_on_its_route_once(track, axles):
    run = world(f"T: {{at: 400m, track: {track}}}")
    train, sensor = run.emulation.world.trains["T"], Spot(run.emulation.world.tracks["main"], 600)
    assert sum(run.wait("50ms") and train.axles_past(sensor) for _ in range(800)) == axles


def test_a_wagon_left_behind_stays():
    run = world("T: {at: 100m}").to("5s").do("T uncouple 4").wait("60s")
    assert not run["T"]["complete"]
    assert run["T-wagon"]["position"] < 100 < 900 < run["T"]["position"]
    assert [len(train.axles) for train in run.emulation.world.present] == [8, 4]
    assert not run.broken


@pytest.mark.parametrize(("track", "broken"), [("main", {"no-collision"}), ("siding", set())])
def test_collision(track, broken):
    run = world(f"A: {{at: 100m}}, B: {{at: 800m, waits: true, track: {track}}}")
    run.do("A ignore-signals").to("60s")
    assert run.broken == broken
    assert run.emulation.violation_count == len(broken)

"""Loops, entry signals and driving on sight: ordinary layouts are safe, and trains get through."""

import json
import os
from random import Random

import pytest
from matrix import scaled
from runs import Run

from railnet.errors import RailnetError

SYSTEMS = pytest.mark.parametrize("system", ["sab", "mbsab"])
SEEDS = range(int(os.environ.get("RAILNET_LAYOUT_SEEDS", scaled(1, 2))))
SLOW = {f"{c}.{k}": v for c in ("sab", "axle") for k, v in (("cycle", "400ms"), ("timeout", "2s"))}


def train(at, direction="up", **keys):
    return {"at": f"{at}m", "direction": direction, "length": "20m", "axles": 4, **keys}


def loop(low, high, parent="line", **keys):
    return {"branches_from": parent, "at": f"{low}m", "rejoins": f"{high}m", **keys}


def railway(trains, stations=(), system="sab", branches=None, length=700, impair="", **keys):
    """`stations` are the positions of the block ends S0, S1..., which are linked in pairs."""
    scenario = {
        "format": 1,
        "duration": "200s",
        "until": " and ".join(f"{name}.arrived" for name in trains),
        "set": SLOW,
        "tracks": {"line": {"length": f"{length}m"}, **(branches or {})},
        "trains": trains,
        "devices": {
            f"S{n}": {"type": f"{system}-station", "at": f"{at}m", "operator": "1s"}
            for n, at in enumerate(stations)
        },
        "links": {f"f{n}": {"between": [f"S{n}", f"S{n + 1}"]} for n in range(0, len(stations), 2)},
    }
    return Run(json.dumps(scenario | keys, indent=1), impair=impair)


def all_arrived(run):
    return all(each.arrived_at for each in run.emulation.world.trains.values())


@pytest.mark.slow
@SYSTEMS
def test_trains_queue_at_a_dead_signal_and_the_last_waits_to_enter(system):
    trains = {f"T{n}": train(20, enters=f"{n}s") for n in range(4)}
    run = railway(trains, (70, 300), system, impair="outage").to("60s")
    assert [run[name]["position"] for name in trains] == pytest.approx([68, 46, 24, 20], abs=0.1)
    assert (run["T3"]["present"], run.broken) == (False, set())


@pytest.mark.slow
@SYSTEMS
def test_the_entry_signal_holds_a_train_until_its_track_is_free(system):
    run = railway({"T": train(90), "U": train(330, waits=True)}, (100, 300), system).to("50s")
    assert (run["T"]["position"], run["S1"]["entry_open"]) == (pytest.approx(298, abs=0.1), False)
    assert (all_arrived(run.do("U go").finish()), run.broken) == (True, set())


@SYSTEMS
def test_a_driver_who_ignores_the_entry_signal_collides(system):
    run = railway({"T": train(90), "U": train(330, waits=True)}, (100, 300), system).to("15s")
    assert run.do("T ignore-signals").to("40s").broken == {
        "no-signal-passed-at-stop",
        "no-collision",
    }


def test_a_driver_trusts_a_signal_that_is_wrongly_clear():
    run = railway({"T": train(90, to="250m"), "U": train(60)}, (100, 400)).to("45s")
    run.do("S1 emergency-arrival").wait("3s").do("S1 give-consent").wait("30s")
    assert "no-collision" in run.broken


@SYSTEMS
def test_a_train_at_each_end_is_sent_in_the_order_that_works(system):
    siding = {"siding": {"branches_from": "line", "at": "310m", "length": "400m"}}
    trains = {"T": train(90), "U": train(340, "down", track="siding")}
    run = railway(trains, (100, 300), system, siding, 400).finish()
    assert (all_arrived(run), run.broken) == (True, set())


@pytest.mark.slow
@SYSTEMS
@pytest.mark.parametrize("has_loop", [True, False])
def test_trains_cross_at_a_middle_station_only_if_it_has_a_loop(system, has_loop):
    trains = {"T": train(90), "U": train(510, "down", track="loop" if has_loop else "line")}
    run = railway(trains, (100, 220, 380, 500), system, {"loop": loop(240, 360)}, 560).to("90s")
    assert (all_arrived(run), run.broken) == (has_loop, set())


def test_a_station_inside_a_loop_is_refused():
    with pytest.raises(RailnetError, match="trains on loop would go round"):
        railway({"T": train(90)}, (100, 300), branches={"loop": loop(250, 400)})


@pytest.mark.parametrize(
    "trains",
    [
        {"T": train(50), "U": train(650, "down", track="loop")},
        {"T": train(300), "U": train(300, track="loop")},
        {"T": train(398), "U": train(398, track="loop")},
        {"T": train(50, speed="70km/h"), "U": train(380, track="loop", max_speed="20km/h")},
        {"T": train(350), "U": train(680, "down", track="loop", max_speed="30km/h")},
    ],
    ids=["cross", "side by side", "both at the turnout", "merge ahead", "wait in the loop"],
)
def test_drivers_share_a_loop_with_no_signals(trains):
    run = railway(trains, branches={"loop": loop(280, 400)}).finish()
    assert (all_arrived(run), run.broken) == (True, set())


def test_drivers_stop_face_to_face():
    run = railway({"T": train(50), "U": train(650, "down", braking="0.4m/s2")}).to("90s")
    assert 1 < run["U"]["position"] - run["T"]["position"] < 3
    assert not run.broken


def test_the_speed_of_a_loop_holds_from_turnout_to_turnout():
    run = railway({"T": train(20, track="loop")}, branches={"loop": loop(300, 400, speed="5m/s")})
    seen = [(e.data["front"], e.data["speed"]) for e in run.finish().of_kind("position")]
    assert max(speed for front, speed in seen if 300 <= front <= 420) == 5
    assert min(max(speed for front, speed in seen if (front < 300) == b) for b in (0, 1)) > 15


@pytest.mark.parametrize("command", ["T go 650m", "T Reverse 0.65 km"])
def test_a_move_past_the_end_of_a_siding_is_refused(command):
    siding = {"siding": {"branches_from": "line", "at": "300m", "length": "500m"}}
    timeline = [{"at": "1s", "do": command}]
    with pytest.raises(RailnetError, match=r"beyond the end of siding, at 500m.*'rejoins'"):
        railway({"T": train(350, track="siding")}, branches=siding, timeline=timeline)


@pytest.mark.parametrize(
    ("track", "why"),
    [
        (loop(300, 200), "must be higher than at"),
        (loop(300, 900), "beyond the end of line"),
        (loop(300, 400, length="100m"), "as long as line"),
        ({"branches_from": "line", "at": "5m"}, "needs a length"),
    ],
)
def test_a_loop_that_does_not_fit_is_refused(track, why):
    with pytest.raises(RailnetError, match=why):
        railway({"T": train(50)}, branches={"loop": track})


def test_axles_are_counted_over_both_turnouts_of_a_loop():
    places = {"W": (150, "line"), "M": (250, "line"), "L": (250, "loop"), "E": (350, "line")}
    devices = {
        name: {"type": "counting-point", "at": f"{at}m", "track": track}
        for name, (at, track) in places.items()
    }
    sections = {"west": ["W", "M", "L"], "east": ["M", "L", "E"]}
    run = railway(
        {"T": train(100, track="loop")},
        branches={"loop": loop(200, 300)},
        length=450,
        devices=devices | {"V": {"type": "section-evaluator", "sections": sections}},
        links={f"c{name}": {"between": [name, "V"]} for name in places},
    ).finish()
    east = [e.data["state"] for e in run.of_kind("section") if e.data["section"] == "east"]
    assert (east, run["L"]["up"], run["M"]["up"]) == (["clear", "occupied", "clear"], 4, 0)
    assert not run.broken


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_operators_get_random_traffic_through_a_single_line(seed):
    """Each end has a loop, and so may each station between. Down trains use all the loops."""
    random = Random(seed)
    stations, branches, track = [180], {"end0": loop(0, 170)}, "end0"
    for n in range(random.randint(0, 2)):
        low = stations[-1] + random.randint(60, 200)
        stations += [low, low + random.randint(70, 150)]
        if random.random() < 0.7:
            branches[f"mid{n}"], track = loop(low + 10, stations[-1] - 10, track), f"mid{n}"
    stations.append(stations[-1] + random.randint(60, 200))
    length = stations[-1] + 180
    branches["end1"] = loop(length - 170, length, track)
    trains = {}
    for n in range(random.randint(1, 3)):
        for way, at, on in (("up", 150 - 40 * n, "line"), ("down", length - 150 + 40 * n, "end1")):
            top = f"{random.randint(30, 80)}km/h"
            enters = f"{random.choice([0, random.randint(1, 60)])}s"
            trains[f"{way}{n}"] = train(at, way, track=on, max_speed=top, enters=enters)
    system = ("sab", "mbsab")[seed % 2]
    run = railway(trains, stations, system, branches, length, duration="15min").finish()
    assert (all_arrived(run), run.broken) == (True, set())

"""Seeded traffic, faults and impairments: the invariants hold, and healthy lines carry trains."""

import os
from random import Random

import pytest
from axle_layouts import SLOW_CYCLE, block_line, crossing, two_sections, until
from matrix import sampled, scaled
from runs import Run

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("RAILNET_AXLE_SEEDS", scaled(1, 2))))
ROUGH = "delay 20ms 5ms loss 5% duplicate 1% corrupt 1% reorder 2%"


def mild(random):
    return (
        f"delay {random.randint(10, 80)}ms 10ms loss {random.randint(0, 5)}% "
        f"duplicate 2% corrupt 1% reorder {random.randint(0, 5)}%"
    )


def harsh(random):
    return (
        f"delay {random.randint(100, 450)}ms 100ms loss {random.randint(0, 35)}% "
        f"duplicate 5% corrupt 3% reorder {random.randint(0, 20)}%"
    )


def train(random, at, direction, **keys):
    return {
        "at": f"{at}m",
        "direction": direction,
        "length": f"{random.randint(10, 25)}m",
        "axles": random.choice([2, 4, 6]),
        "max_speed": f"{random.randint(45, 72)}km/h",
        **keys,
    }


def procession(random, low, high, headway):
    """Three trains from either end, each when the last has gone."""
    ends = random.choices([(low, "up"), (high, "down")], k=3)
    return {
        f"T{n}": train(random, *end, speed="45km/h", enters=f"{n * headway + 2}s")
        for n, end in enumerate(ends)
    }


def fault(run, random):
    """One that the equipment can notice."""
    if random.random() < 0.5:
        return [f"{random.choice(list(run.emulation.links))} cut {random.randint(100, 5000)}ms"]
    name = random.choice(
        [name for name, state in run.emulation.state().items() if "sensor" in state]
    )
    return random.choice([[f"{name} restart"], [f"{name} fail-sensor", f"{name} repair"]])


def restore_where_empty(run):
    """An operator who goes and looks first."""
    for name, equipment in run.emulation.equipment.items():
        for section, extent in getattr(equipment, "extents", {}).items():
            if not extent.trains():
                run.do(f"{name} restore {section}")


def with_faults(run, random, seconds, act=lambda: None):
    for _ in range(seconds):
        if random.random() < 0.05:
            run.do(*fault(run, random))
        if random.random() < 0.3:
            restore_where_empty(run)
        act()
        run.wait("1s")
    return run


@pytest.mark.parametrize("seed", SEEDS)
def test_no_section_clears_under_a_shunting_train(seed):
    random = Random(seed)
    evaluator = {"polled": seed % 2 == 0, "self_check": True, "settle": f"{seed % 3 * 500}ms"}
    run = two_sections({"T": train(random, 90, "up")}, evaluator, seed=seed, impair=harsh(random))

    def shunt():
        if run["T"]["speed"] == 0:
            going_up = run["T"]["position"] > run["T"]["rear"]
            run.do(f"T reverse {random.randint(*(60, 200) if going_up else (200, 340))}m")

    with_faults(run.do(f"T go {random.randint(150, 340)}m").to("1s"), random, 90, shunt)
    assert run.of_kind("axles")
    assert not run.broken


@pytest.mark.parametrize("seed", SEEDS)
def test_healthy_sections_are_never_disturbed_and_end_clear(seed):
    random = Random(seed)
    trains = procession(random, 60, 340, 32)
    run = two_sections(trains, {"polled": seed % 2 == 0}, seed=seed, impair=mild(random)).to("95s")
    seen = [event.data["state"] for event in run.of_kind("section")]
    assert (seen.count("occupied"), seen.count("clear"), len(seen)) == (6, 8, 14)
    assert not run.broken


@pytest.mark.parametrize("seed", SEEDS)
def test_a_crossing_warns_in_time_whatever_fails(seed):
    random = Random(seed)
    trains = procession(random, 30, 570, 50)
    run = crossing(trains, seed=seed, impair=harsh(random), settings=SLOW_CYCLE)
    assert not with_faults(run, random, 130).broken
    assert run["T1"]["arrived"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_healthy_crossing_opens_behind_every_train(seed):
    random = Random(seed)
    trains = procession(random, 30, 570, 50)
    run = crossing(trains, seed=seed, impair=mild(random), settings=SLOW_CYCLE).to("152s")
    phases = [event.data["phase"] for event in run.of_kind("crossing")]
    assert phases == ["idle", *["approach", "passing", "leaving", "idle"] * 3]
    assert not run.broken


def contested_line(random, posts, **options):
    """Two trains wait at each station. Down trains use the loops."""
    far = 452 + 150 * posts
    trains = {
        f"{direction}{n}": train(random, at, direction, acceleration="2m/s2")
        for direction, at in (("up", 298), ("down", far))
        for n in range(2)
    }
    trains["up1"]["waits"] = trains["down1"]["waits"] = True
    trains["up1"]["at"], trains["down1"]["at"] = "270m", f"{far + 28}m"
    trains["down0"]["track"] = trains["down1"]["track"] = "at-B"
    end = f"{far + 298}m"
    tracks = {
        "line": {"length": end, "speed": "72km/h"},
        "at-A": {"branches_from": "line", "at": "0m", "rejoins": "300m"},
        "at-B": {"branches_from": "at-A", "at": f"{far - 2}m", "rejoins": end},
    }
    run = block_line(posts, trains, settings=SLOW_CYCLE, tracks=tracks, **options)

    def draw_up():
        if run["up0"]["rear"] > 300:
            run.do("up1 go")
        if run["down0"]["rear"] < far - 2:
            run.do("down1 go")

    return run, draw_up


@pytest.mark.parametrize("seed", SEEDS)
def test_no_buttons_or_faults_give_two_trains_the_line(seed):
    random = Random(seed)
    run, draw_up = contested_line(random, seed % 3, seed=seed, impair=harsh(random))
    buttons = ["give-consent", "open-signal", "open-signal", "cancel-consent"]

    def press():
        draw_up()
        run.do(*(f"{name} {random.choice(buttons)}" for name in "AB" if random.random() < 0.4))

    assert not with_faults(run, random, 200, press).broken
    assert run.of_kind("block")


@pytest.mark.parametrize("seed", SEEDS)
def test_operators_get_every_train_through_a_healthy_line(seed):
    random = Random(seed)
    options = {"operator": f"{random.randint(0, 2000)}ms", "seed": seed, "impair": mild(random)}
    run, draw_up = contested_line(random, seed % 4, **options)
    trains = run.emulation.world.trains.values()
    until(run, lambda: draw_up() or all(each.arrived_at for each in trains), limit=400)
    assert (run["A"]["block"], run["B"]["block"]) == ("free", "free")
    assert not run.broken


@pytest.mark.parametrize(
    "name",
    sampled(
        ["axle-section", "mbsab", "block-post", "level-crossing", "station-sections"],
        "mbsab",
        "station-sections",
    ),
)
def test_the_bundled_stories_survive_a_rough_link(name):
    run = Run(name, seed=7, impair=ROUGH).finish()
    assert (run.broken, run.unmet) == (set(), [])

from itertools import product
from random import Random

import pytest
from matrix import sampled
from runs import Run

from railnet.errors import RailnetError
from railnet.systems.autoblock import FORMULAS, RELEASE, Aspect
from railnet.systems.autoblock.equipment.invariants import RESTRICTIVE, WARNED
from railnet.systems.autoblock.formulas import Formula
from railnet.systems.autoblock.track_circuit import PERIOD, TICK, TrackCircuit
from railnet.units import SECOND

TRACK_FAULTS = ["broken-rail", "transmitter", "steady-current"]
OCCUPANCIES = [list(each) for each in product((0, 1), repeat=4)]


def line(count=4, standing=(), *, trains=(), signal="", link="", down=False):
    """Signals S0, S1... 600 m apart in the order that a train meets them; L0 joins S0 and S1."""
    length = 600 * (count + 1)
    way = ", direction: down" * down
    at = [length - 600 * (n + 1) if down else 600 * (n + 1) for n in range(count)]
    signals = [f"S{n}: {{type: block-signal, at: {at[n]}m{way}{signal}}}" for n in range(count)]
    links = [f"L{n}: {{between: [S{n}, S{n + 1}]{link}}}" for n in range(count - 1)]
    held = [f"W{n}: {{at: {at[n] + 300}m, waits: true}}" for n in standing]
    return f"""format: 1
duration: 20min
tracks: {{line: {{length: {length}m, speed: 100km/h}}}}
devices: {{{", ".join(signals)}}}
links: {{{", ".join(links)}}}
trains: {{{", ".join([*held, *trains])}}}
"""


def settled(*arguments, **options):
    return Run(line(*arguments, **options)).to("3s")


def signals(run):
    return {name: each.device for name, each in run.emulation.equipment.items()}


def aspects(run):
    return " ".join(device.aspect for device in signals(run).values())


def single_faults(count):
    """Each with its repair."""
    for n in range(count):
        faults = [f"fail-lamp {lamp}" for lamp in ("green", "yellow", "red")]
        faults += [f"fail-track {fault}" for fault in TRACK_FAULTS] + ["fail-joint"]
        yield from ((f"S{n} {fault}", f"S{n} repair") for fault in faults)
    for n in range(count - 1):
        yield from ((f"{way} cut", f"{way} mend") for way in (f"L{n}.S{n}", f"L{n}.S{n + 1}"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "occupied",
    sampled(OCCUPANCIES, [0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1]),
    ids=str,
)
def test_no_single_fault_makes_an_aspect_less_restrictive(occupied):
    """Four signals use each of (5), (2), (3) and (4). Every passing aspect counts too."""
    run = settled(4, [n for n in range(4) if occupied[n]])
    sound = " ".join(
        "red" if here else "yellow" if beyond else "green"
        for here, beyond in zip(occupied, [*occupied[1:], 0], strict=True)
    )
    most = {name: device.aspect.freedom for name, device in signals(run).items()}
    seen = set()
    for fault, repair in single_faults(4):
        assert aspects(run) == sound, f"before {fault}"
        run.events.clear()
        seen.add(aspects(run.do(fault).wait("2.2s")))
        run.do(repair).wait("2.2s")
        for event in run.of_kind("signal"):
            assert Aspect(event.data["aspect"]).freedom <= most[event.source], fault
    assert len(seen) > 4
    assert not run.broken


@pytest.mark.slow
@pytest.mark.parametrize(
    ("standing", "fault", "expected"),
    [
        ([], "S3 fail-lamp", "green green yellow dark green"),
        ([], "S3 fail-lamp red", "green green green green green"),
        ([4], "S3 fail-lamp yellow", "green green yellow dark red"),
        ([3], "S3 fail-lamp", "green yellow red dark green"),
        ([], "S3 fail-joint", "green yellow red red green"),
        ([], "L2 cut", "green yellow red green green"),
        ([], "L2 impair corrupt 100%", "green yellow red green green"),
        ([], "L2 impair delay 2s", "green yellow red green green"),
        *(([], f"S3 fail-track {each}", "green green yellow red green") for each in TRACK_FAULTS),
    ],
)
def test_what_each_fault_shows(standing, fault, expected):
    run = settled(5, standing).do(fault).wait("4s")
    assert (aspects(run), run.broken) == (expected, set())


def test_inputs_that_match_no_lamp_leave_the_signal_dark():
    run = settled(5).do("S3 fail-joint", "S2 fail-lamp red").wait("2s")
    assert aspects(run) == "yellow dark dark red green"
    assert (run["S1"]["called"], run["S2"]["called"]) == ("dark", "red")


@pytest.mark.parametrize(
    ("count", "formulas"), [(1, [4]), (2, [3, 4]), (3, [5, 3, 4]), (12, [5, *[2] * 9, 3, 4])]
)
def test_each_signal_takes_its_formula_from_its_place(count, formulas):
    run = settled(count)
    assert [device.formula.number for device in signals(run).values()] == formulas
    assert set(aspects(run).split()) == {"green"}


def test_relays_contacts_and_codes():
    run = settled(4, [2]).do("S3 fail-lamp").wait("1s")
    names = ("track", "line", "signal", "lamp_proving")
    found = [[*(run[s]["relays"][name] for name in names), run[s]["code"]] for s in signals(run)]
    assert found == [
        ["up", "normal", "up", "up", "green"],
        ["up", "reverse", "up", "up", "yellow"],
        ["down", "down", "down", "up", "red-yellow"],
        ["up", "normal", "up", "down", "none"],
    ]
    assert [run[s]["colours"]["line"] for s in ("S0", "S1", "S2")] == ["green", "yellow", "red"]
    assert (run["S1"]["contacts"]["line_polar"], run["S2"]["contacts"]["track"]) == (
        "reverse",
        "back",
    )


class TestWeakenedSignals:
    def test_one_that_does_not_prove_the_joints_ahead(self):
        run = settled()
        signals(run)["S1"].formula = FORMULAS[1]
        assert RESTRICTIVE in run.do("S2 fail-joint").wait("3s").broken

    def test_one_that_does_not_prove_its_own_joints(self):
        assert not settled(1).do("S0 fail-joint").wait("1s").broken
        run = settled(1)
        signals(run)["S0"].formula = Formula(4, "ignores w0", green="x0 w0 | x0 !w0", red="!x0")
        assert run.do("S0 fail-joint").wait("1s").broken == {RESTRICTIVE}

    def test_one_that_takes_the_red_lamp_ahead_on_trust(self, monkeypatch):
        run = settled(4, [2])
        signal = signals(run)["S1"]
        hear = signal._hear
        monkeypatch.setattr(signal, "_hear", lambda heard, now: hear(heard | {"y1": True}, now))
        assert run.do("S2 fail-lamp red").wait("4s").broken == {RESTRICTIVE}

    def test_one_that_believes_a_silent_line(self):
        faults = "L1 cut", "S2 fail-track"
        assert not settled().do(*faults).wait("5s").broken
        weak = settled(link=", disable: [timeout]").do(*faults).wait("5s")
        assert weak.broken == {RESTRICTIVE, WARNED}

    def test_the_papers_z_gives_green_before_a_red_that_has_moved_back(self):
        run = settled(4, [2], signal=", proving: filament").do("S2 fail-lamp red").wait("4s")
        assert (aspects(run), run.broken) == ("green red dark green", {WARNED})

    def test_a_lost_shunt_is_caught_unless_it_is_brief(self):
        run = settled(4, [2]).do("S2 lose-shunt 500ms").wait("4s")
        assert (run.of_kind("signal", "S2")[-1].time, run.broken) == (0, set())
        assert RESTRICTIVE in run.do("S2 lose-shunt").wait("4s").broken


def test_the_track_relay_drops_in_time_whenever_a_steady_current_begins():
    for shunted, steady in product(range(0, PERIOD, 4 * TICK), range(0, RELEASE, 4 * TICK)):
        circuit, start = TrackCircuit(), 2 * SECOND + shunted
        for now in range(0, start + RELEASE + TICK, TICK):
            assert circuit.track_relay or now != start
            circuit.shunted = now >= start
            circuit.faults = {"steady-current"} if now >= start + steady else set()
            circuit.step(now)
        assert not circuit.track_relay


@pytest.mark.slow
def test_a_train_slows_at_yellow_stops_at_red_and_goes_on_by_permission():
    run = settled(4, [2], trains=["T: {at: 100m}"])
    while run["T"]["position"] < 1200:
        run.wait("250ms")
    assert run["T"]["speed"] == pytest.approx(60 / 3.6, abs=0.3)
    run.wait("60s")
    assert (run["T"]["position"], run["T"]["speed"]) == (pytest.approx(1798, abs=1), 0)
    assert [event.data["code"] for event in run.of_kind("cab") if event.data["train"] == "T"] == [
        "yellow",
        "red-yellow",
    ]
    assert run.do("S2 permit").wait("20s")["T"]["speed"] == pytest.approx(20 / 3.6, abs=0.01)
    run.wait("60s")
    assert 0 < run["W2"]["rear"] - run["T"]["position"] < 15
    assert not run.broken


@pytest.mark.slow
def test_dark_means_stop_on_a_line_that_runs_down():
    run = settled(3, down=True, trains=["T: {at: 2300m, direction: down}"])
    run.do("S1 fail-lamp").wait("100s")
    assert (run["T"]["position"], run["T"]["speed"]) == (pytest.approx(1202, abs=1), 0)
    assert run.do("S1 repair").wait("80s")["T"]["arrived"]


def test_a_driver_who_ignores_the_signals_collides():
    run = settled(4, [1], trains=["T: {at: 100m}"]).do("T ignore-signals").wait("80s")
    assert run.broken == {"no-collision", "no-signal-passed-at-stop"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled(range(2), 0))
def test_trains_get_through_random_faults_on_bad_links(seed):
    random, faults = Random(seed), list(single_faults(4))
    trains = ["T1: {at: 590m}", "T2: {at: 100m, enters: 20s}"]
    impair = "delay 60ms 40ms loss 20% corrupt 5% duplicate 5% reorder 5% replay 5%"
    run = Run(line(trains=trains), seed=seed, impair=impair)
    for _ in range(30):
        fault, repair = random.choice(faults)
        run.wait(f"{random.randrange(1, 3000)}ms").do(fault)
        run.wait(f"{random.randrange(1, 5000)}ms").do(repair)
    run.wait("200s")
    assert (run["T1"]["arrived"], run["T2"]["arrived"], run.broken) == (True, True, set())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("L1: {between: [S1, S2]}, ", "", "needs a link to the next signal, S2"),
        ("L2:", "L3: {between: [S0, S3]}, L2:", "S3, which is not its neighbour"),
        ("at: 1200m", "at: 600m", "S1 stands here too"),
        ("at: 600m", "at: 600m, to: 1500m", "the section ends at S1"),
        ("at: 2400m", "at: 2400m, to: 2000m", "has no section"),
    ],
)
def test_a_line_that_cannot_work_is_refused(old, new, message):
    with pytest.raises(RailnetError, match=message):
        Run(line().replace(old, new))


@pytest.mark.parametrize("start", sampled(["1900m", "2900m"], "1900m"))
def test_opposing_trains_stop_face_to_face(start):
    trains = ["T1: {at: 300m}", f"T2: {{at: {start}, direction: down}}"]
    run = Run(line(trains=trains)).to("5min")
    assert run.broken == set()
    assert run["T1"]["speed"] == run["T2"]["speed"] == 0
    assert 600 < run["T1"]["position"] < run["T2"]["position"]

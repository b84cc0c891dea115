import pytest
from axle_layouts import build, points, states, two_sections, until

from railnet.errors import RailnetError
from railnet.systems.axle import Reading
from railnet.systems.axle.section import Feed, Section

THROUGH = {"T": {"at": "70m", "speed": "72km/h"}}
CLEAR = {"S1": "clear", "S2": "clear"}


def history(run, section):
    return states(run, "section", "E", section=section)


def refusals(run):
    return [event.text for event in run.of_kind("refused")]


class Counted:
    """A section between a and b, fed by hand; times are in arbitrary units."""

    def __init__(self):
        self.feeds = {name: Feed(name) for name in "ab"}
        self.section = Section("S", self.feeds.values(), {"a": 1, "b": -1}, settle=0)

    def hear(self, point, sent, now, **counts):
        self.feeds[point].update(Reading(**counts), sent, now)
        self.section.review()
        return self.section.state

    def settle(self, now, a, b):
        for time in (now, now + 1):
            self.hear("a", time, time, **a)
            self.hear("b", time, time, **b)
        return self.section.state


def test_counts_of_different_age_neither_clear_nor_disturb():
    counted = Counted()
    assert counted.settle(0, {}, {}) == "clear"
    assert counted.hear("a", 10, 11, up=2) == "occupied"
    # Two more have entered, but the news is slow: the two counts balance, then b's overtakes.
    assert counted.hear("b", 20, 21, up=2) == "occupied"
    assert counted.hear("a", 12, 22, up=2) == "occupied"
    assert counted.hear("b", 23, 24, up=2) == "occupied"
    assert counted.hear("b", 25, 26, up=4) == "occupied"
    assert counted.settle(30, {"up": 4}, {"up": 4}) == "clear"


def test_counts_wrap():
    counted = Counted()
    for step, total in enumerate((30000, 60000, 65530)):
        assert counted.settle(10 * step, {"up": total}, {"up": total}) == "clear"
    assert counted.settle(40, {"up": 6}, {"up": 65530}) == "occupied"
    assert counted.section.axles == 12
    assert counted.settle(50, {"up": 6}, {"up": 6}) == "clear"


@pytest.mark.parametrize(
    ("a", "b", "why"),
    [
        ({"up": 5}, {"up": 7}, "2 axles out but only 0 in"),
        ({"up": 4}, {"up": 4}, "ran backwards"),
        ({"up": 5, "restarts": 1}, {"up": 5}, "a restarted"),
        ({"up": 5}, {"up": 5, "faults": 1}, "sensor fault at b"),
    ],
)
def test_a_disturbance_outlasts_counts_that_balance_again(a, b, why):
    counted = Counted()
    counted.settle(0, {"up": 5}, {"up": 5})
    assert counted.settle(10, a, b) == "disturbed"
    assert why in counted.section.fault
    assert counted.settle(20, a | {"up": 9}, b | {"up": 9}) == "disturbed"


@pytest.mark.slow
@pytest.mark.parametrize("polled", [False, True])
@pytest.mark.parametrize("train", [THROUGH["T"], {"at": "330m", "direction": "down"}])
def test_one_point_hands_a_train_from_section_to_section(train, polled):
    run = two_sections({"T": train}, {"polled": polled}).to("35s")
    assert history(run, "S1") == history(run, "S2") == ["clear", "occupied", "clear"]
    assert [event.data["axles"] for event in run.of_kind("axles")] == [12, 12, 12]
    assert not run.broken


def test_a_train_that_sets_back_is_counted_out_where_it_came_in():
    run = two_sections({"T": {"at": "95m", "to": "130m"}}).to("13s")
    assert run["E"]["axles"]["S1"] == 6
    run.do("T reverse 20m").wait("16s")
    assert (run["P1"]["up"], run["P1"]["down"], run["E"]["sections"]) == (6, 6, CLEAR)


def test_a_wheel_standing_on_a_sensor_occupies_both_sides_and_bars_restoration():
    run = two_sections({"T": {"at": "201.9m", "waits": True}}).to("3s").do("E restore S2")
    assert run["E"]["axles"] == {"S1": 12, "S2": 0}
    assert run["E"]["sections"] == {"S1": "occupied", "S2": "occupied"}
    assert refusals(run) == ["S2 cannot be restored: the sensor at P2 shows covered"]
    assert run.do("T reverse 130m").wait("6s")["E"]["sections"]["S2"] == "clear"


def test_a_train_standing_in_a_section_at_the_start_is_counted_out():
    run = two_sections({"T": {"at": "230m"}}).to("25s")
    assert history(run, "S1") == history(run, "S2") == ["occupied", "clear"]


@pytest.mark.slow
@pytest.mark.parametrize("polled", [False, True])
@pytest.mark.parametrize(
    ("fault", "disturbed"),
    [
        (["P1 restart"], ["S1"]),
        (["P2_E cut 1.5s"], ["S1", "S2"]),
        (["P3 fail-sensor", "P3 repair"], ["S2"]),
        (["P3_E cut 500ms", "P3 fail-sensor", "P3 repair"], ["S2"]),
        (["E restart"], ["S1", "S2"]),
    ],
)
def test_a_fault_disturbs_its_sections_until_they_are_restored(fault, disturbed, polled):
    run = two_sections(evaluator={"polled": polled}).to("1s").do(*fault).wait("8s")
    assert run["E"]["sections"] == CLEAR | dict.fromkeys(disturbed, "disturbed")
    assert [name for name, up in run["E"]["relays"].items() if not up] == disturbed
    assert run.do("E restore")["E"]["sections"] == CLEAR
    assert run["E"]["restorations"] == len(disturbed)


def test_restoration_is_refused_while_a_point_cannot_be_trusted():
    run = two_sections().to("1s").do("P1_E cut", "P3 fail-sensor").wait("2s")
    run.do("E restore", "P3 repair").wait("1s").do("E restore s2", "E restore S9")
    assert refusals(run)[:3] == [
        "S1 cannot be restored: P1 is silent",
        "S2 cannot be restored: the sensor at P3 shows failed",
        "S2 cannot be restored: the sensor at P3 shows self-check",
    ]
    assert "no section 'S9'" in refusals(run)[3]
    assert run["E"]["restorations"] == 0


def test_a_peer_that_talks_but_sends_no_counts_disturbs_its_sections():
    run = two_sections().to("1s")
    run.emulation.equipment["P1"].device.report = lambda peer, now: ("acknowledge", {})
    assert run.wait("1s")["E"]["sections"] == CLEAR | {"S1": "disturbed"}


def test_polled_points_speak_only_when_asked():
    run = two_sections(evaluator={"polled": True}).to("1s").do("P1_E.E cut").wait("100ms")
    before = run["P1_E.P1"]["sent"], run["P2_E.P2"]["sent"]
    run.wait("500ms")
    assert (run["P1_E.P1"]["sent"], run["P2_E.P2"]["sent"]) == (before[0], before[1] + 5)


@pytest.mark.parametrize(
    ("point", "self_check", "end"),
    [
        ("P2", False, {"S1": "occupied", "S2": "disturbed"}),
        ("P2", True, CLEAR),
        ("P1", True, {"S1": "disturbed", "S2": "clear"}),
        ("P3", True, {"S1": "clear", "S2": "occupied"}),
    ],
)
def test_only_a_miscount_between_two_sections_is_corrected(point, self_check, end):
    run = two_sections(THROUGH, {"self_check": self_check}).do(f"{point} miss-axles").to("22s")
    assert (run["E"]["sections"], run.broken) == (end, set())


def test_the_self_check_waits_while_the_outer_points_hold_a_wagon():
    run = two_sections({"T": {"at": "95m"}}, {"self_check": True}).do("P2 fail-sensor")
    until(run, lambda: run["T"]["position"] > 170).do("T uncouple", "P2 repair").wait("25s")
    assert run["T"]["arrived"]
    assert run["E"]["sections"] == {"S1": "disturbed", "S2": "disturbed"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missed", "to"),
    [pytest.param(12, "280m", id="a whole train"), pytest.param(1, "355m", id="its last axle")],
)
def test_the_self_check_leaves_axles_that_only_the_middle_point_saw(missed, to):
    run = two_sections({"T": {"at": "95m", "to": to}}, {"self_check": True})
    run.do(f"P1 miss-axles {missed}").to("45s")
    assert run["T"]["arrived"]
    assert run["E"]["sections"] == {"S1": "disturbed", "S2": "occupied"}
    assert (run["E"]["axles"]["S2"], run["E"]["corrections"]) == (missed, 0)


def test_restoring_under_a_train_trips_the_invariant_after_the_reaction_time():
    run = two_sections({"T": {"at": "180m", "waits": True}}).to("2s").do("E restore S1")
    assert not run.wait("1.1s").broken
    assert run.wait("100ms").broken == {"no-clear-under-train"}


@pytest.mark.parametrize(
    ("disable", "broken"), [([], set()), (["timeout"], {"no-clear-under-train"})]
)
def test_the_time_out_is_what_protects_a_train_that_enters_unheard(disable, broken):
    run = two_sections(THROUGH, link={"disable": disable}).to("1.55s").do("P1_E cut").to("5s")
    assert run.broken == broken


def yard(sections, linked=("P1", "P2", "P3", "L")):
    tracks = {
        "line": {"length": "400m"},
        "loop": {"length": "400m", "branches_from": "line", "at": "250m"},
    }
    devices = points(100, 200, 300) | {
        "L": {"type": "counting-point", "at": "300m", "track": "loop"},
        "E": {"type": "section-evaluator", "sections": sections},
    }
    return build(devices, [(name, "E") for name in linked], {}, 0, tracks=tracks)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({}, "at least one section"),
        ({"S": ["P1"]}, "at least two"),
        ({"S": ["P1", "P1"]}, "names P1 twice"),
        ({"S": ["P1", "P7"]}, "unknown counting-point 'P7'"),
        ({"S": ["P2", "P3"]}, "a train on loop would leave the section uncounted"),
        ({"S": ["P1", "P2", "P3"]}, "P2 is inside the section"),
        ({"S": ["P3", "L"]}, "no rails lead from P3 to L"),
        ({"S": ["P2", "P3", "L"]}, "linked to P1, which bounds none"),
    ],
)
def test_a_section_that_could_not_work_is_refused(sections, message):
    with pytest.raises(RailnetError, match=message):
        yard(sections)


def test_a_point_needs_a_link():
    with pytest.raises(RailnetError, match="needs a link between E and P2"):
        yard({"S": ["P1", "P2"]}, linked=["P1"])

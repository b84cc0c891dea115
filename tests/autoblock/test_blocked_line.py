from dataclasses import replace
from functools import cache

import pytest
from matrix import sampled

from railnet.systems.blocked_line import Chart, CheckLocation, Contradiction, Line, Refused


@cache
def chart_of(sections=4, dispatching="Y"):
    return Chart(Line(sections, dispatching))


def names(causes):
    return {cause.name for cause in causes}


def path(*conditions):
    return [(check.name, found) for check, found in chart_of().follow(Line().having(*conditions))]


@pytest.mark.parametrize("sections", range(4, 8))
@pytest.mark.parametrize("volts", [60, 70, 80])
def test_a_sound_loop_has_the_papers_figures(sections, volts):
    loop = Line(sections, supply=volts).loop
    assert loop["X-KL"].amperes == pytest.approx(volts / 1000, rel=1e-3)
    assert loop["X-strip-B"].volts >= 22


def test_currents_worked_out_by_hand():
    # 400 + 40 + 45 ohms to the leak, then 150 in parallel with 75 + 40 + 400.
    loop = Line().having("cable-2-leak").loop
    assert loop["Y-OL"].amperes == pytest.approx(0.11644, abs=1e-5)
    assert loop["X-KL"].amperes == pytest.approx(0.02626, abs=1e-5)
    assert loop["X-strip-B"].volts == pytest.approx(11.56, abs=0.01)


@pytest.mark.parametrize(("volts", "up"), [(50.2, True), (49.8, False)])
def test_kl_needs_22_volts_at_the_strip(volts, up):
    line = Line(supply=volts)
    assert line.relay_up("X") == (line.loop["X-strip-B"].volts >= 22) == up


def test_only_a_short_before_the_resistor_blows_the_fuse():
    assert Line().having("cable-1-short").fuse_whole("Y")
    assert not Line().having("Y-wiring-short").fuse_whole("Y")


def test_the_double_cut_survives_one_welded_contact():
    closed = Line().having("X-works", "X-ILC-go-welded")
    assert closed.lamps("Y")["OCL"] == "white"
    assert closed.having("X-ILC-return-welded").lamps("Y")["OCL"] == "dark"


@pytest.mark.parametrize(
    ("condition", "at_y", "at_x"),
    [
        ("nothing", "dispatch green, SCP steady", "receive red, SCP steady"),
        ("cable-2-short", "dispatch green, SCP steady", "OCL white, receive red, SCP steady"),
        (
            "train-3",
            "OCL white, dispatch green, SCP steady",
            "OCL white, receive red, SCP steady, 2AD white",
        ),
        (
            "D-cable-2-open",
            "OCL white, dispatch blinking-red, SCP steady, 1AD white, 2AD white",
            "OCL white, receive red, SCP steady, 1AD white, 2AD white",
        ),
        (
            "X-mains",
            "OCL white, dispatch green, SCP steady",
            "OCL white, receive red, SCP blinking, 1AD white, 2AD white",
        ),
    ],
)
def test_panel_lamps(condition, at_y, at_x):
    lamps = map(Line().having(condition).lamps, "YX")
    lit = [", ".join(f"{k} {v}" for k, v in each.items() if v != "dark") for each in lamps]
    assert lit == [at_y, at_x]


@pytest.mark.parametrize(
    ("condition", "normal", "forced"),
    [
        ("nothing", True, True),
        ("track-circuit-1", False, True),
        ("track-circuit-3", False, True),
        ("cable-2-short", False, True),
        ("cable-2-open", False, True),
        ("Y-exit-route", False, False),
        ("X-exit-route", False, False),
        ("X-works", False, False),
        ("Y-fuse-open", False, False),
        ("D-cable-1-open", False, False),
    ],
)
def test_reversal(condition, normal, forced):
    for by_force, allowed in ((False, normal), (True, forced)):
        if allowed:
            turned = Line().having(condition).turned(forced=by_force)
            assert (turned.lamps("X")["dispatch"], turned.lamps("Y")["receive"]) == ("green", "red")
        else:
            with pytest.raises(Refused):
                Line().having(condition).turned(forced=by_force)


def test_on_the_forced_circuit_both_stations_show_receive():
    assert [Line(forced=True).lamps(station)["receive"] for station in "YX"] == ["red", "red"]


def test_the_first_steps_are_the_papers():
    opening = [("symptom", "receiving"), ("X-KL", "down"), ("X-strip-B", 0.1)]
    assert path("cable-3-short") == [*opening, ("box-2-in", 70), ("box-3-in", 0.1)]
    assert path("X-KL-repeater")[1:] == [("X-KL", "up"), ("X-KL-repeater-state", "down")]
    for volts, short in ((21.9, True), (22, False)):
        left = names(chart_of().suspects({"symptom": "receiving", "X-strip-B": volts}))
        assert {name.startswith("cable") for name in left} == {short}


def twin(name):
    """The one other fault that gives the same readings, where there is one."""
    pairs = [("-short", "-leak", "cable"), ("-shorted", "-stuck", "L-")]
    for one, other, mark in [*pairs, ("broken-rail", "track-circuit", "")]:
        for a, b in ((one, other), (other, one)):
            if mark in name and a in name:
                return name.replace(a, b)
    return name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sections", "dispatching"),
    sampled([(2, "Y"), (2, "X"), (3, "X"), (4, "Y"), (5, "X"), (7, "Y")], (2, "X"), (4, "Y")),
)
def test_every_cause_is_diagnosed_from_the_models_readings(sections, dispatching):
    """The chart is derived at 70 V, and the readings come from the ends of the paper's range."""
    chart = chart_of(sections, dispatching)
    tree = chart.tree()
    assert len(chart.causes) > 50
    assert not set(chart.causes) & set(chart.checks)
    for cause in chart.causes.values():
        for volts, way in ((volts, way) for volts in (60, 80) for way in cause.ways):
            line = replace(chart.line, supply=volts).having(*way)
            step, places = tree, []
            while check := step.check:
                places.append(check.place)
                step = step.branches[check.outcome(check.read(line))]
            assert names(step.causes) == {cause.name, twin(cause.name)}
            assert places == sorted(places), "the stations come before the line"
            if cause.name[:2] in ("X-", "Y-") or not cause.fault:
                assert CheckLocation.LINE not in places
            everything = {name: check.read(line) for name, check in chart.checks.items()}
            assert chart.suspects(everything) == step.causes


def test_the_dialogue_asks_what_the_printed_chart_asks():
    chart = chart_of()
    tree = chart.tree()
    for cause in chart.blocking_faults():
        step = tree
        for check, reading in chart.follow(chart.line.having(cause.name)):
            assert check is step.check
            step = step.branches[check.outcome(reading)]
        assert cause in step.causes and not step.check


def test_a_contradiction_names_only_the_answers_that_clash():
    answers = {"X-fuse": "whole", "symptom": "both", "BILC": "no", "Y-OL": "up", "X-AI": None}
    with pytest.raises(Contradiction) as raised:
        chart_of().suspects(answers)
    assert raised.value.answers == {"symptom": "both", "Y-OL": "up"}


def test_a_check_that_cannot_be_made_is_worked_round():
    chart, line = chart_of(), Line().having("cable-1-open")
    answers = {"Y-strip-B": None, "box-2-in": None}
    while check := chart.next_check(answers):
        answers[check.name] = check.read(line)
    assert names(chart.suspects(answers)) <= {"cable-1-open", "Y-1AD-contact-open"}
    assert "cable-1-open" in names(chart.suspects(answers))

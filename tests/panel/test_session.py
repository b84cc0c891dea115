import json

import pytest

from railnet import run
from railnet.errors import RailnetError
from railnet.panel.frames import frame
from railnet.units import MILLISECOND, SECOND


def play_out(session):
    session.play()
    while session.running:
        session.elapse(7.3)


@pytest.mark.slow
def test_watching_a_run_does_not_change_it(session, tmp_path):
    watched = session("demo", speed=3)
    for stride in ("tick", "telegram", "event", "second") * 5:
        watched.step(stride)
        for name in watched.emulation.equipment:
            frame(watched, name, "", ["change"])
    play_out(watched)
    watched.save()
    run("demo", out=tmp_path / "plain")
    for name in ("capture.pcapng", "sent.pcapng", "events.jsonl", "summary.json"):
        assert (watched.folder / name).read_bytes() == (tmp_path / "plain" / name).read_bytes()


def test_time_goes_at_the_chosen_speed_and_not_while_paused(session):
    paced = session("cbtc-radio", speed=0.5)
    paced.elapse(1)
    assert paced.emulation.now == 0
    paced.play()
    paced.elapse(0.002)
    assert paced.emulation.now == MILLISECOND


def step(session, stride):
    session.step(stride)
    while session.running:
        session.elapse(0)


def test_each_stride_ends_where_it_says(session):
    stepped = session("sab-fibre", to="500ms")
    step(stepped, "tick")
    step(stepped, "second")
    assert stepped.emulation.now == SECOND + 550 * MILLISECOND
    telegrams = stepped.history.telegrams
    step(stepped, "telegram")
    assert stepped.history.telegrams == telegrams + 1
    lines = stepped.history.lines
    step(stepped, "event")
    new = [event.time for number, event in stepped.history.account if number > lines]
    assert set(new) == {stepped.emulation.now}


def test_a_broken_invariant_stops_the_clock_at_that_instant(session):
    broken = session("abs-line", to="5s", manual=True)
    broken.command("S9 lose-shunt")
    play_out(broken)
    (violation,) = broken.emulation.violations
    assert broken.emulation.now == violation.time
    assert not broken.emulation.finished


@pytest.mark.slow
@pytest.mark.parametrize("name", ["demo", "sab-fibre"])
def test_by_hand_neither_timeline_nor_operator_presses_a_button(session, name):
    manual = session(name, to="30s", manual=True)
    assert manual.emulation.state()["east"]["block"] == "free"
    assert not manual.emulation.finished
    manual.restart(manual=False)
    manual.emulation.advance(5 * SECOND)
    assert manual.emulation.state()["east"]["block"] != "free"


def test_commands_are_logged_and_refusals_are_given_back(session):
    worked = session("sab-fibre", to="1s", manual=True)
    assert worked.command("east  give-consent") is None
    assert "open-signal refused" in worked.command("east open-signal")
    with pytest.raises(RailnetError, match="did you mean 'east'"):
        worked.command("eats give-consent")
    worked.save()
    rows = map(json.loads, (worked.folder / "events.jsonl").read_text().splitlines())
    logged = [row["text"] for row in rows if row["source"] == "panel"]
    assert logged == ["east give-consent", "east open-signal"]


@pytest.mark.slow
def test_an_ended_run_takes_no_commands(session):
    ended = session("demo", to="1min")
    with pytest.raises(RailnetError, match="has ended"):
        ended.command("fibre cut")

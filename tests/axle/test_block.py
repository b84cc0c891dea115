from itertools import groupby

import pytest
from axle_layouts import SLOW_CYCLE, block_line, build, states, until
from matrix import sampled

from railnet.emulator import Observer
from railnet.errors import RailnetError

PAST_A_SIGNAL = {"no-signal-passed-at-stop", "departure-needs-consent"}
WAITING = {"T": {"at": "298m"}}


class Words(Observer):
    def __init__(self, run):
        self.words = {"A": [], "B": []}
        run.emulation.network.observers.append(self)

    def sent(self, way, payload, now):
        self.words[way.sender.name].append(way.link.codec.decode(payload).fields["word"])

    def of(self, sender):
        return [word for word, _ in groupby(self.words[sender])]


def blocks(run):
    return run["A"]["block"], run["B"]["block"]


def with_consent(**options):
    return block_line(**options).to("1s").do("B give-consent").wait("1s")


def test_each_step_of_the_procedure_shows_in_the_telegrams():
    run = block_line(trains=WAITING)
    words = Words(run)
    for command in ("B give-consent", "B cancel-consent", "B give-consent", "A open-signal"):
        run.wait("1s").do(command)
    run.wait("25s")
    assert words.of("B") == [
        "idle",
        "consent",
        "cancel",
        "idle",
        "consent",
        "idle",
        "arrival",
        "idle",
    ]
    assert words.of("A") == ["idle", "released", "idle", "departure", "train-sent", "idle"]
    assert states(run, "signal", "A", signal="exit") == ["red", "green", "red"]


def test_a_cancellation_that_crosses_a_departure_loses():
    run = with_consent(trains=WAITING).do("B cancel-consent", "A open-signal").wait("500ms")
    assert blocks(run) == ("departure-given", "departure-received")
    run.do("A give-consent", "B give-consent", "B open-signal")
    assert len(run.of_kind("refused")) == 3
    assert (blocks(run.wait("25s")), run.broken) == (("free", "free"), set())


def test_consent_from_both_ends_at_once_leaves_one():
    run = block_line().to("1s").do("A give-consent", "B give-consent").wait("1s")
    assert blocks(run) == ("consent-given", "consent-received")


def test_an_outage_closes_the_signal_and_holds_the_block_until_both_ends_are_restored():
    run = with_consent().do("A open-signal", "A_B cut 2s").wait("5s")
    assert (run["A"]["signals"]["exit"], run["A"]["line"]) == ("red", "disturbed")
    assert blocks(run) == ("departure-given", "departure-received")
    run.do("A restore B")
    assert (run["A"]["signals"]["exit"], run["B"]["line"]) == ("green", "disturbed")


@pytest.mark.parametrize("fault", ["A restart", "B restart", "A_B cut 2s"])
def test_after_a_fault_under_the_train_arrival_waits_for_restoration(fault):
    run = with_consent(trains=WAITING).do("A open-signal").wait("13s").do(fault).wait("15s")
    assert (run["B"]["line"], run["A"]["block"]) == ("disturbed", "train-sent")
    run.do("A restore", "B restore").wait("1s")
    assert (blocks(run), run.broken) == (("free", "free"), set())


def test_an_unused_departure_is_withdrawn_under_seal():
    run = with_consent().do("A open-signal").wait("1s").do("A withdraw-departure").wait("1s")
    assert (blocks(run), run["A"]["seals_broken"]) == (("free", "free"), 1)


def test_a_train_past_the_closed_signal_bars_consent():
    run = block_line(trains=WAITING).do("T ignore-signals").to("5s").do("A give-consent")
    assert run.of_kind("refused")[0].text == "give-consent refused: the line is not clear"


def test_a_peer_that_sends_another_message_disturbs_the_line():
    run = block_line().to("1s")
    run.emulation.equipment["A"].device.report = lambda peer, now: ("counts", {})
    assert run.wait("1s")["B"]["line"] == "disturbed"


@pytest.mark.slow
@pytest.mark.parametrize("direction", sampled(["up", "down"], "down"))
def test_three_posts_hold_a_train_in_every_section(direction):
    fronts = [298 - 25 * n if direction == "up" else 902 + 25 * n for n in range(4)]
    short = {"direction": direction, "length": "20m", "axles": 4, "waits": True}
    trains = {f"T{n}": {"at": f"{at}m", **short} for n, at in enumerate(fronts)}
    run = block_line(3, trains, "500ms", settings=SLOW_CYCLE)
    first, last = ("A", "B") if direction == "up" else ("B", "A")
    for name in trains:
        run.do(f"{name} run-at 36km/h", f"{name} go")
        until(run, lambda: run[first]["block"] == "train-sent")
        if name != "T3":
            until(run, lambda: run[first]["block"] != "train-sent")
    lines = [run[post]["line"] for post in ("Q1", "Q3")]
    assert [state for line in lines for state in line.values()].count("occupied") >= 3
    until(run, lambda: run["T3"]["arrived"], limit=200)
    assert (run[first]["block"], run[last]["block"], run.broken) == ("free", "free", set())


def test_two_trains_in_a_section_trip_the_invariant():
    trains = {"T1": {"at": "440m", "waits": True}, "T2": {"at": "298m"}}
    run = block_line(trains=trains).do("T2 ignore-signals").to("4s")
    assert run.broken == {"one-train-in-block", *PAST_A_SIGNAL}


def test_trains_from_both_ends_trip_the_invariant_although_a_post_is_between():
    trains = {"T1": {"at": "298m"}, "T2": {"at": "602m", "direction": "down"}}
    run = block_line(1, trains).do("T1 ignore-signals", "T2 ignore-signals").to("5s")
    assert run.broken == {"no-opposing-trains", *PAST_A_SIGNAL}


def test_restoring_the_line_under_a_train_trips_the_invariant():
    run = block_line(trains={"T": {"at": "400m", "waits": True}}).to("2s").do("B restore A")
    assert run.wait("2s").broken == {"no-clear-under-train"}


@pytest.mark.parametrize(
    ("kinds", "pairs", "message"),
    [
        ("ss", [], "needs one link"),
        ("sss", ["ab", "bc"], "needs one link"),
        ("sp", ["ab"], "needs two links"),
        ("ssp", ["ac", "bc"], "needs two links"),
    ],
)
def test_a_line_that_is_not_a_chain_is_refused(kinds, pairs, message):
    devices = {
        name: {"type": "block-post" if kind == "p" else "mbsab-station", "at": f"{100 * n}m"}
        for n, (name, kind) in enumerate(zip("abc", kinds, strict=False))
    }
    with pytest.raises(RailnetError, match=message):
        build(devices, pairs, {}, 500)

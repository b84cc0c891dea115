import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matrix import scaled
from runs import Run

from railnet.systems.sab import EventEntry
from railnet.systems.sab.disim import PATTERNS
from railnet.units import MILLISECOND as MS
from railnet.wire import Codecs

LINE = """
format: 1
duration: 150s
tracks:
  line: {length: 500m}
devices:
  west: {type: sab-station, at: 200m, %(west)s}
  east: {type: sab-station, at: 300m, %(east)s}
links:
  fibre: {between: [west, east], %(link)s}
trains:
  T1: {at: 195m, length: 20m}
  T2: {at: 100m, length: 20m, waits: true}
"""


def line(west="", east="", link="", **options):
    return Run(LINE % {"west": west, "east": east, "link": link}, **options).to("200ms")


def inject(run, **force):
    """Give west what east would send next, with these values forced."""
    east = run.emulation.equipment["east"].device.links["west"]
    telegram = east.codec.decode(east.send("idle", {}, run.emulation.now))
    payload = east.codec.encode("idle", telegram.fields, force)
    run.emulation.network.deliver(run.emulation.links["fibre"].ways[1], payload, "")
    return run


def send_train(run):
    return run.do("east give-consent").wait("200ms").do("west open-signal").wait("20s")


def test_the_relays_are_wired_for_the_words_of_the_codec():
    assert Codecs()["sab-word"].fields()[0].enum == PATTERNS


def test_the_sequence():
    run = send_train(line())
    assert (run["west"]["block"], run["east"]["block"]) == ("train-sent", "train-arrived")
    run.do("east confirm-arrival").wait("300ms")
    assert [e.data["state"] for e in run.of_kind("block", "west")] == [
        "consent-received", "departure-given", "train-sent", "free",
    ]  # fmt: skip
    assert run["east"]["block"] == "free"
    assert not run.broken


@pytest.mark.parametrize(
    "command", ["west open-signal", "west confirm-arrival", "east emergency-arrival"]
)
def test_buttons_out_of_turn_are_refused(command):
    run = line().do(command).wait("5s")
    assert len(run.of_kind("refused")) == 1
    assert run["T1"]["position"] < 200
    assert run["west"]["block"] == run["east"]["block"] == "free"


def test_arrival_needs_detection_or_the_sealed_button():
    run = send_train(line().do("east fail-detector")).do("east confirm-arrival").wait("1s")
    assert run["west"]["block"] == "train-sent"
    run.do("east emergency-arrival").wait("1s")
    assert (run["west"]["block"], run["east"]["seals_broken"]) == ("free", 1)
    assert "emergency-arrival" in run.of_kind("seal")[0].text


def test_output_needs_three_equal_words():
    run = line().do("fibre cut")
    outputs = [inject(run, word=w)["west"]["output"] for w in [0x17, 0x17, 0x2B, 0x17, 0x17, 0x17]]
    assert outputs == ["idle"] * 5 + ["consent"]


def test_output_drops_after_more_than_100_ms():
    run = line().do("east give-consent").wait("200ms").do("fibre.east cut")
    inject(run, word=0x17).wait("100ms")
    assert run["west"]["output"] == "consent"
    assert run.wait("1us")["west"]["output"] == "idle"


def test_consent_from_both_at_once_gives_the_line_to_one():
    run = line(link="impair: delay 30ms").wait("1s").do("west give-consent", "east give-consent")
    run.wait("1s").do("west open-signal", "east open-signal").wait("1s")
    assert (run["west"]["signal_open"], run["east"]["signal_open"]) == (False, True)


def test_an_outage_for_the_whole_journey():
    run = line().do("east give-consent").wait("200ms").do("fibre.west cut", "west open-signal")
    assert run["west"]["signal_open"]
    assert not run.wait("1s")["west"]["signal_open"]
    run.do("T1 ignore-signals").wait("20s")
    assert run["east"]["block"] == "arrived-unannounced"
    run.do("fibre mend").wait("1s").do("east confirm-arrival").wait("1s")
    assert run["west"]["block"] == run["east"]["block"] == "free"


def test_a_stuck_relay_fails_the_read_back():
    run = line().do("west stick-relay 0 down", "east give-consent").wait("200ms")
    assert (run["west"]["output"], run["west"]["read_back_error"]) == ("idle", True)
    assert run.do("west repair")["west"]["output"] == "consent"


def test_two_contacts_at_once_send_nothing():
    run = line().do("east give-consent", "east weld-contact departure")
    sent = run["fibre.east"]["sent"]
    assert run.wait("1s")["fibre.east"]["sent"] == sent
    assert run["west"]["output"] == "idle"


@pytest.mark.parametrize(("supply", "works"), [("21.5V", False), ("21.6 V", True), ("30V", True)])
def test_supply(supply, works):
    run = line().do("east give-consent").wait("200ms").do(f"west supply {supply}").wait("50ms")
    assert (run["west"]["output"] == "consent", run["west"]["protective"]) == (works, not works)
    assert run.do("west supply 24V").wait("500ms")["west"]["output"] == "consent"


def test_all_twenty_events_occur():
    run = send_train(line()).do("east confirm-arrival").wait("300ms")
    inject(inject(inject(run, head=0), code=0), word=0x4D)
    for command in [
        "east call", "west hang", "fibre.west cut 1s", "west supply 20V", "west supply 29V",
        "west stick-relay 7 up", "west weld-contact consent", "west weld-contact arrival",
    ]:  # fmt: skip
        run.do(command).wait("2s")
    assert {e.data["number"] for e in run.of_kind("journal")} == set(range(1, 21))
    assert {13, 14, 15} <= set(run["west"]["journal"])


def test_a_one_way_cut_is_a_transmit_error_at_one_end_and_a_receive_error_at_the_other():
    run = line().do("fibre.west cut").wait("1s")
    assert run["west"]["journal"][-1] == EventEntry.RESET_ON_TRANSMIT_ERROR
    assert run["east"]["journal"][-1] == EventEntry.RESET_ON_RECEIVE_ERROR


def test_the_journal_overwrites_its_oldest_entry():
    run = line(west="journal: 3")
    assert run["west"]["journal"] == [1, 18, 2]
    assert run.do("west supply 29V")["west"]["journal"] == [18, 2, 20]


def test_two_trains_in_the_block_trip_the_invariant():
    run = line().do("T1 go 280m", "east give-consent").wait("200ms").do("west open-signal")
    run.wait("15s").do("east emergency-arrival", "T2 go 240m").wait("1s")
    assert run.broken == {"arrival-needs-empty-block"}
    assert "one-train-in-block" in send_train(run).wait("10s").broken


def test_an_output_never_given_trips_the_invariant():
    assert not line(link="impair: masquerade 2%").wait("10s").broken
    weak = line(west="coincidence: 1", link="impair: masquerade 2%").wait("10s")
    assert weak.broken == {"output-was-given"}


def test_an_output_held_through_silence_trips_the_invariant():
    run = line(link="disable: [timeout]").do("east give-consent").wait("200ms")
    run.do("fibre cut", "east emergency-reset")
    cut = run.emulation.now
    assert run.wait("1s").broken == {"output-was-given"}
    assert 120 * MS < run.emulation.violations[0].time - cut <= 170 * MS


@pytest.mark.slow
@settings(max_examples=scaled(4, 12))
@given(st.integers(0, 999), st.lists(st.tuples(st.integers(0, 4000), st.sampled_from(
    ["fibre cut 150ms", "fibre.west cut 2s", "fibre.east cut 2s", "west hang", "east hang"]
)), max_size=8))  # fmt: skip
def test_trains_pass_safely_whatever_befalls_the_link(seed, faults):
    impair = "delay 8ms 4ms loss 5% corrupt 2% duplicate 2% reorder 2% replay 2% insert 2%"
    run = line("operator: 300ms", "operator: 300ms", seed=seed, impair=impair).do("T2 go")
    for wait, fault in faults:
        run.wait(f"{wait}ms").do(fault)
    while run["T2"]["position"] < 330 and not run.emulation.finished:
        run.wait("2s")
    assert not run.broken
    assert run["T2"]["position"] >= 330

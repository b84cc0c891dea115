"""Availability, links that are too slow, and flapping."""

from pathlib import Path

import pytest
from runs import Run

from railnet.emulator.summary import summarise

SAB = """
format: 1
duration: 4s
tracks: {line: {length: 400m}}
devices: {A: {type: sab-station, at: 100m}, B: {type: sab-station, at: 300m}}
links: {f: {between: [A, B]}}
"""
MBSAB = SAB.replace("sab-", "mbsab-").replace("4s", "20s")


def availability(run):
    return [way["availability"] for way in summarise(run.emulation)["links"]]


def printed(run):
    return [event for event in run.events if not event.detail]


def test_a_cut_shorter_than_the_time_out_counts_to_within_a_cycle():
    whole = availability(Run(MBSAB).finish())
    run = Run(MBSAB).to("5s").do("f.A cut 600ms").finish()
    assert not any(way.availability.drops for way in run.emulation.ways)
    assert availability(run) == pytest.approx([whole[0] - 0.6 / 20, whole[1]], abs=1e-6)


def test_it_is_not_rounded_to_the_steps_of_the_trains():
    run = Run(SAB).finish()
    ups = {event.source: event.time for event in run.of_kind("link")}
    assert availability(run) == pytest.approx([1 - ups[name] / 4e9 for name in "BA"], abs=1e-6)


def test_one_failed_rasta_channel_is_unavailable_while_the_connection_stays_up():
    run = Run("eulynx-tds", impair="loss 0%")
    run.emulation.drop_timeline()
    run.to("2s").do("channel1 impair corrupt 100%").to("20s")
    first, _, second, _ = availability(run)
    assert (first, second) == (pytest.approx(0.19, abs=0.03), pytest.approx(1, abs=0.02))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "delay", "time"),
    [
        (SAB, "50ms", "4s"),
        (SAB, "200ms", "4s"),
        (MBSAB, "500ms", "20s"),
        ("cbtc-radio", "2s", "15s"),
        ("eulynx-tds", "700ms", "30s"),
        ("eulynx-tds", "2s", "30s"),
    ],
    ids=["sab", "sab-never-up", "mbsab", "cbtc", "rasta", "rasta-never-up"],
)
def test_a_link_that_is_too_slow_says_so_once_and_is_not_available(source, delay, time):
    run = Run(source, impair=f"delay {delay}").to(time)
    said = [event.source for event in run.of_kind("too-slow")]
    assert said
    assert sorted(said) == sorted(run.emulation.slow_links)
    assert max(availability(run)) < 0.02


@pytest.mark.parametrize("impair", ["delay 45ms", "loss 70%", "outage", "delay 40ms loss 50%"])
def test_other_faults_are_not_called_slowness(impair):
    assert not Run(SAB, impair=impair).finish().emulation.slow_links


def test_flapping_is_one_line_and_its_end_another():
    run = Run(SAB, impair="").do("f impair delay 50ms").to("2s")
    (flaps,) = run.of_kind("flapping")
    assert (printed(run)[-1], len(run.of_kind("link")) > 300) == (flaps, True)
    run.do("f impair none").to("3.5s").do("f cut").finish()
    assert "has stopped flapping, after" in run.of_kind("flapping")[1].text
    assert [event.detail for event in run.of_kind("link")[-2:]] == [False, False]


def test_cuts_of_the_timeline_are_not_folded():
    run = Run(SAB)
    for _ in range(6):
        run.wait("500ms").do("f cut 200ms")
    assert not any(event.detail for event in run.of_kind("link"))


@pytest.mark.slow
def test_run_report_and_campaign_each_say_it_once(cli):
    Path("s.yaml").write_text(SAB.replace("4s", "1s"))
    words = "is too slow for its time-out: a round trip takes 100ms"
    outcome = cli("run", "s.yaml", "--impair", "delay 50ms", "--out", "o")
    assert (outcome.out + outcome.err).count(words) == 1
    cli("report", "o")
    assert words in Path("o/report.html").read_text(encoding="utf-8")
    out = cli("campaign", "s.yaml", "--runs=2", "--jobs=1", "--sweep=delay=1ms,50ms,80ms").out
    assert (out.count("too slow"), f"At delay 50ms, link f {words}" in out) == (1, True)


def test_a_restarted_sender_is_unavailable_while_the_receiver_waits_for_its_time_out():
    whole = availability(Run(MBSAB).finish())
    run = Run(MBSAB).to("5s").do("A restart").finish()
    rejected = run["f.A"]["rejected"]
    assert rejected >= 9
    # Each rejected telegram stands for a cycle of 100 ms; the handshake takes up to two more.
    assert (whole[0] - availability(run)[0]) * 20 == pytest.approx(rejected / 10 + 0.1, abs=0.11)

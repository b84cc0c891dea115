import hashlib
import tracemalloc
from collections import Counter
from itertools import groupby, pairwise
from math import sqrt
from statistics import correlation, fmean, pstdev

import pytest

from railnet.channel import DROPS, Channel, Delivery, parse_impairment
from railnet.units import MILLISECOND as MS
from railnet.units import SECOND

COUNT = 8000
CYCLE = 500 * MS
EVERYTHING = (
    "delay 20ms 5ms loss 5% duplicate 5% corrupt 5% reorder 5% ber 1e-3 burst 5% 9 truncate 5%"
    " handover every 10s for 1s replay 5% insert 5% masquerade 5% rate 9600bit"
)


def channel_of(spec, seed=1, forger=None):
    return Channel(parse_impairment(spec), seed, forger)


def telegram(number):
    return number.to_bytes(4) + b"railway link"


def run(channel, count=COUNT, cycle=CYCLE, first=0):
    channel = channel_of(channel) if isinstance(channel, str) else channel
    return [channel.send(telegram(n), n * cycle) for n in range(first, first + count)]


def hits(fates, kind):
    return [any(decision.kind == kind for decision in fate.decisions) for fate in fates]


def number_of(delivery):
    return int.from_bytes(delivery.payload[:4])


def arrivals(fates):
    deliveries = [delivery for fate in fates for delivery in fate.deliveries]
    return [number_of(delivery) for delivery in sorted(deliveries, key=lambda each: each.time)]


def delays(spec):
    return [(fate.deliveries[0].time - n * CYCLE) / MS for n, fate in enumerate(run(spec))]


def wrong_bits(fates):
    """For each telegram, the places that differ, counted from the left."""
    masks = [
        int.from_bytes(fate.deliveries[0].payload) ^ int.from_bytes(telegram(n))
        for n, fate in enumerate(fates)
    ]
    return [[i for i, bit in enumerate(f"{m:0128b}") if bit == "1"] if m else [] for m in masks]


def share(probability, trials=COUNT):
    """Within four standard errors."""
    return pytest.approx(probability, abs=4 * sqrt(probability * (1 - probability) / trials))


def test_clean_link_touches_nothing():
    channel = channel_of("none")
    assert channel.send(b"abc", 7) == ((Delivery(7, b"abc", ""),), ())
    assert dict(channel.counts) == {"sent": 1, "delivered": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "kind"),
    [
        ("loss {}", "lost"),
        ("corrupt {}", "corrupted"),
        ("burst {} 8", "corrupted"),
        ("truncate {}", "truncated"),
        ("duplicate {}", "duplicated"),
        ("reorder {}", "reordered"),
        ("replay {}", "replayed"),
        ("insert {}", "inserted"),
        ("masquerade {}", "masqueraded"),
    ],
)
def test_strikes_its_share(template, kind):
    assert fmean(hits(run(template.format("20%")), kind)) == share(0.2)
    assert not any(fate.decisions for fate in run(template.format("0%"), 200))


def test_total_loss():
    assert not any(fate.deliveries for fate in run("loss 100% duplicate 50% replay 50%", 500))


@pytest.mark.slow
@pytest.mark.parametrize(("spec", "rho"), [("loss 10%", 0), ("loss 10% 50%", 0.5)])
def test_correlation_clusters_losses_and_keeps_their_share(spec, rho):
    lost = hits(run(spec), "lost")
    assert fmean(lost) == share(0.1, COUNT * (1 - rho) / (1 + rho))
    assert correlation(lost[1:], lost[:-1]) == pytest.approx(rho, abs=0.06)


def test_gilbert_loses_in_runs_of_one_over_r():
    lost = hits(run("loss gemodel 5% 25%", 20_000), "lost")
    assert fmean(lost) == pytest.approx(0.05 / 0.30, rel=0.12)
    assert fmean(len(list(each)) for bad, each in groupby(lost) if bad) == pytest.approx(4, rel=0.1)


def test_gilbert_elliott_loses_in_both_states():
    fates = run("loss gemodel 10% 30% 60% 4%", 20_000)
    causes = Counter(decision.detail for fate in fates for decision in fate.decisions)
    assert causes["in the bad state"] / 20_000 == pytest.approx(0.25 * 0.60, rel=0.1)
    assert causes["in the good state"] / 20_000 == pytest.approx(0.75 * 0.04, rel=0.15)


@pytest.mark.parametrize(
    ("name", "deviation", "below_mean", "least", "most"),
    [
        ("uniform", 10 / sqrt(3), 0.5, 90, 110),
        ("normal", 10, 0.5, 60, 140),
        # The deviations and the least values are those of netem's tables.
        ("pareto", 8.2, 1 - 1.5**-3, 93.3, 140),
        ("paretonormal", 8.34, 0.642, 84.9, 140),
    ],
)
def test_jitter_distribution(name, deviation, below_mean, least, most):
    seen = delays(f"delay 100ms 10ms distribution {name}")
    assert fmean(seen) == pytest.approx(100, abs=0.6)
    assert pstdev(seen) == pytest.approx(deviation, rel=0.07)
    assert fmean(delay < 100 for delay in seen) == share(below_mean)
    assert least <= min(seen) < max(seen) <= most


def test_delay_is_exact_correlated_and_never_negative():
    assert set(delays("delay 20ms")) == {20}
    assert min(delays("delay 1ms 5ms")) == 0
    seen = delays("delay 100ms 10ms 60%")
    assert correlation(seen[1:], seen[:-1]) == pytest.approx(0.6, abs=0.05)


def test_jitter_reorders_only_when_asked():
    assert arrivals(run("delay 50ms 40ms", 2000, MS)) == list(range(2000))
    fates = run("delay 50ms 40ms unordered", 2000, MS)
    place = {number: index for index, number in enumerate(arrivals(fates))}
    last = -1
    for number, logged in enumerate(hits(fates, "reordered")):
        assert logged == (place[number] < last)
        last = max(last, place[number])
    assert arrivals(fates) != list(range(2000))


@pytest.mark.parametrize(
    ("spec", "cycle"),
    [
        ("", CYCLE),
        ("", 10 * SECOND),
        ("", 0),
        ("delay 20ms 5ms", CYCLE),
        ("delay 50ms 5ms", 20 * MS),
        ("rate 9600bit", 15 * MS),
    ],
)
def test_a_reordered_telegram_is_overtaken_by_the_next(spec, cycle):
    fates = run(f"{spec} reorder 20%", 1000, cycle)
    place = {number: index for index, number in enumerate(arrivals(fates))}
    overtaken = [place[n] > place[n + 1] for n in range(999)]
    assert overtaken == hits(fates, "reordered")[:999]
    assert sum(overtaken) > 150


def test_reorder_spans_the_cycle_of_a_link_that_sends_in_bursts():
    channel = channel_of("reorder 100%")
    fates = [channel.send(telegram(n), n // 5 * CYCLE) for n in range(101)]
    for this, following in pairwise(fates[10:]):
        assert (this.deliveries[0].time > following.deliveries[0].time) == bool(this.decisions)


def test_reorder_gap():
    assert arrivals(run("reorder 100% gap 3", 7)) == [0, 1, 3, 2, 4, 6, 5]


def test_reorder_switched_on_in_mid_run_acts_at_once():
    channel = channel_of("none")
    fates = run(channel, 2)
    channel.change(parse_impairment("reorder 100%"))
    assert arrivals(fates + run(channel, 4, first=2)) == [0, 1, 3, 2, 5, 4]


def test_duplicate_follows_the_original():
    assert channel_of("delay 1ms duplicate 100%").send(b"a", 0).deliveries == (
        (MS, b"a", ""),
        (MS, b"a", "duplicate"),
    )


def test_corrupt_flips_the_one_bit_that_it_names():
    fates = run("corrupt 100%", 2000)
    places = [place for (place,) in wrong_bits(fates)]
    assert [fate.deliveries[0].note for fate in fates] == [f"corrupted: bit {n}" for n in places]
    assert set(places) == set(range(128))


def test_bit_errors_are_independent():
    wrong = wrong_bits(run("ber 4e-3"))
    assert sum(map(len, wrong)) / (COUNT * 128) == share(4e-3, COUNT * 128)
    assert fmean(not places for places in wrong) == share((1 - 4e-3) ** 128)
    assert {place for places in wrong for place in places} == set(range(128))
    assert channel_of("ber 1").send(b"\x0f\xff", 0).deliveries[0].payload == b"\xf0\x00"


def test_burst_spans_its_length():
    wrong = wrong_bits(run("burst 100% 12", 1500))
    assert {places[-1] - places[0] + 1 for places in wrong} == {12}
    assert {places[0] for places in wrong} == set(range(128 - 11))
    assert fmean(map(len, wrong)) == pytest.approx(2 + 10 / 2, abs=0.2)
    assert channel_of("burst 100% 99").send(b"\0", 0).deliveries[0].payload[0] & 0x81 == 0x81


def test_causes_of_damage_count_once_and_never_cancel():
    fate = channel_of("corrupt 100% ber 1 burst 100% 3").send(b"\0", 0)
    assert fate.decisions == (("corrupted", "8 bits from 0 to 7"),)
    assert fate.deliveries[0].payload == b"\xff"


def test_truncate_leaves_a_shorter_start():
    payloads = [fate.deliveries[0].payload for fate in run("truncate 100%", 500)]
    assert all(telegram(n).startswith(payload) for n, payload in enumerate(payloads))
    assert set(map(len, payloads)) == set(range(1, 16))
    assert channel_of("truncate 100%").send(b"a", 0).deliveries[0].payload == b""


@pytest.mark.parametrize(("extra", "size"), [("", 16), ("-6", 10), ("34 48 5", 106)])
def test_rate_spaces_telegrams_by_their_size(extra, size):
    times = [fate.deliveries[0].time for fate in run(f"rate 8kbit {extra} delay 7ms", 3, 0)]
    assert times == [(n * size + 7) * MS for n in (1, 2, 3)]


def test_overflow_is_counted_apart_from_loss():
    channel = channel_of("rate 8kbit limit 5 loss 10%")
    fates = run(channel, cycle=4 * MS)  # four times what the line carries
    assert channel.counts["lost"] / COUNT == share(0.1)
    assert channel.counts["delivered"] == pytest.approx(COUNT / 4, abs=5)
    assert channel.counts["overflow"] == COUNT - sum(map(channel.counts.get, ["lost", "delivered"]))
    waits = [each.time - n * 4 * MS for n, fate in enumerate(fates) for each in fate.deliveries]
    assert max(waits) == 5 * 16 * MS


def test_only_a_rate_brings_a_default_limit():
    assert hits(run("rate 8kbit", 1002, 0), "overflow") == [False] * 1000 + [True] * 2
    assert not any(hits(run("delay 1s", 1002, 0), "overflow"))
    assert hits(run("delay 1s limit 2", 5, 400 * MS), "overflow") == [0, 0, 1, 0, 0]


def test_handover_gaps_come_on_time():
    fates = run("handover every 10s for 300ms insert 100%", 300, 100 * MS)
    silent = [n for n, fate in enumerate(fates) if not fate.deliveries]
    assert silent == [100, 101, 102, 200, 201, 202]
    assert fates[101].decisions == (("handover", "100ms into a gap of 300ms"),)


def test_nothing_gets_through_an_outage():
    busy = parse_impairment("replay 100% insert 100% masquerade 100% duplicate 100% loss 50%")
    channel = Channel(busy, 1)
    run(channel, 10)
    channel.change(busy.overlaid(parse_impairment("outage")))
    assert set(run(channel, 50, first=10)) == {((), (("outage", "the link is dead"),))}
    channel.change(parse_impairment("replay 100%"))
    assert not set(arrivals(run(channel, 200, first=60))) & set(range(10, 60))


@pytest.mark.slow
@pytest.mark.parametrize(("cycle", "age"), [(CYCLE, 2), (5 * MS, 30)])
def test_replay_reaches_back_its_age_however_busy_the_link(cycle, age):
    fates = run(f"replay 100% age {age}s", cycle=cycle)
    behind = age * SECOND // cycle
    assert hits(fates, "replayed") == [n >= behind for n in range(COUNT)]
    for n in range(behind, COUNT):
        assert behind <= n - number_of(fates[n].deliveries[1]) <= behind * 1.01


def test_replay_switched_on_in_mid_run_draws_on_the_past():
    channel = channel_of("none")
    run(channel, 10)
    channel.change(parse_impairment("replay 100% age 1.2s"))
    replayed = run(channel, 1, first=10)[0].deliveries[1]
    assert replayed == (5 * SECOND, telegram(7), "replay of a telegram 1.5s old")


def test_forger_supplies_the_forgeries():
    class Forger:
        def insert(self, template, rng):
            return b"stranger " + template

        def masquerade(self, template, rng):
            return b"after " + template

    channel = channel_of("insert 100% masquerade 100% truncate 100% delay 1ms", forger=Forger())
    assert channel.send(b"ab", 0).deliveries == (
        (MS, b"a", "truncated: 1 of 2 bytes left"),
        (MS, b"stranger ab", "insertion by a stranger"),
        (MS, b"after ab", "masquerade as the sender"),
    )


def test_forgeries_without_a_forger_differ_and_outlive_loss():
    channel = channel_of("insert 100% masquerade 100% loss 100%")
    for now in range(1000):
        inserted, masked = (each.payload for each in channel.send(b"ab", now).deliveries)
        assert b"ab" not in (inserted, masked)
        assert (len(inserted), len(masked), masked[:1]) == (2, 2, b"a")


def test_change_keeps_order_and_backlog():
    channel = channel_of("rate 8kbit limit 2 delay 1s")
    run(channel, 2, 0)
    channel.change(parse_impairment("limit 2"))
    assert hits(run(channel, 1, 0), "overflow") == [True]
    channel.change(parse_impairment("none"))
    assert channel.send(b"", 0).deliveries[0].time == 1032 * MS
    channel.change(parse_impairment("rate 8kbit delay 2s"))
    assert channel.send(b"a", 0).deliveries[0].time == 2033 * MS


def test_change_to_the_same_settings_changes_nothing():
    spec = "loss gemodel 10% 10% reorder 10% ber 1e-3 replay 9% age 1s"
    channel, fates = channel_of(spec), []
    for first in range(0, 500, 5):
        channel.change(parse_impairment(spec))
        fates += run(channel, 5, first=first)
    assert fates == run(spec, 500)


@pytest.mark.parametrize(
    "spec", ["delay 9ms 5ms", "corrupt 30%", "ber 0.01", "truncate 30%", "masquerade 30%"]
)
def test_adding_impairments_does_not_shift_another(spec):
    alone = run(spec, 500)
    beside = run(f"{spec} loss 20% duplicate 20% handover every 9s for 1s", 500)
    spared = [n for n in range(500) if not DROPS & {kind for kind, _ in beside[n].decisions}]
    assert 300 < len(spared) < 400
    assert all(set(alone[n].deliveries) <= set(beside[n].deliveries) for n in spared)


def test_counts_decisions_and_deliveries_agree():
    channel = channel_of(EVERYTHING)
    fates = run(channel, 3000)
    kinds = Counter(decision.kind for fate in fates for decision in fate.decisions)
    delivered = sum(len(fate.deliveries) for fate in fates)
    assert channel.counts == kinds + Counter(sent=3000, delivered=delivered)
    added = sum(kinds[kind] for kind in ("duplicated", "replayed", "inserted", "masqueraded"))
    assert delivered == 3000 - sum(kinds[kind] for kind in DROPS) + added
    for n, fate in enumerate(fates):
        assert all(a.time <= b.time for a, b in pairwise(fate.deliveries))
        assert all(each.note or each.payload == telegram(n) for each in fate.deliveries)


def test_a_seed_gives_the_same_run_on_every_python():
    def digest(seed):
        text = repr(run(channel_of(EVERYTHING, seed), 300))
        # The digest was recorded under the released name of the class.
        return hashlib.sha256(text.replace("ChannelResult", "Fate").encode()).hexdigest()

    # Recorded from a run: a change here means that users' seeds no longer reproduce.
    assert digest("7/west")[:16] == "6b7ae9d66a21e67c"
    assert digest("7/east") != digest("7/west")


def test_memory_does_not_grow():
    channel = channel_of(EVERYTHING)
    tracemalloc.start()
    try:
        sizes = []
        for first in (0, 1500):
            for n in range(first, first + 1500):
                channel.send(telegram(n), n * CYCLE)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20_000

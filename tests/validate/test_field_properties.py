"""Whatever the recorder or the network's addressing does, a link's findings stay as they were."""

import io
import re
from functools import cache
from random import Random

import pytest
import rasta_kit
from capture.wrappings import COPIES, TUNNELS, WRAPPINGS
from field_kit import (
    EPOCH,
    MS,
    SECOND,
    Row,
    by_time,
    check,
    faults,
    later,
    moved,
    notes,
    own_codecs,
    pcapng,
)
from matrix import sampled

from railnet.capture import open_capture
from railnet.channel import Channel, parse_impairment
from railnet.emulator import Scenario, bundled_scenarios, run
from railnet.validate import check_capture

pytestmark = pytest.mark.slow

FAULTS = "loss 1% duplicate 1% corrupt 1% reorder 1% handover every {}ms for {}ms"
# The scenario, its duration, and the period and length of its outages in milliseconds.
RUNS = {
    "sab": ("sab-fibre", "4s", 2500, 300),
    "axle": ("mbsab", "20s", 12_000, 2500),
    "cbtc": ("cbtc-radio", "50s", 30_000, 6000),
}
CODECS = [*RUNS, "rasta", "nameless"]


def emulated(folder, name, is_faulty):
    scenario, duration, *outage = RUNS[name]
    text = bundled_scenarios()[scenario].read_text()
    text = re.sub(r"(,|\n) +(transport|impair): [^,}\n]*", "", text)
    text = re.sub(r"(?ms)^(expect|timeline):.*?(?=^\w|\Z)", "", text)
    text = re.sub(r"(?m)^duration:.*", f"duration: {duration}", text)
    run(
        Scenario.parse(text),
        impair="delay 2ms 1ms " + FAULTS.format(*outage) * is_faulty,
        out=folder,
    )

    def end(address):
        host, port = address.split(":")
        return host, int(port)

    with open_capture(folder / "capture.pcapng") as capture:
        return [
            Row(d.time_ns % (1000 * SECOND), end(d.src), end(d.dst), d.payload) for d in capture
        ]


def rasta(is_faulty):
    random = Random(1)

    def fate(*_):
        return [] if is_faulty and random.random() < 0.2 else [random.randint(MS, 3 * MS)]

    def end(who, channel):
        return f"10.{channel}.0.{who}", 8888 + channel

    arrived = rasta_kit.Network(fate, reopen=True).run(20_000).arrived
    other = rasta_kit.CLIENT + rasta_kit.SERVER
    return [Row(t, end(who, c), end(other - who, c), data) for t, who, c, data in arrived]


def nameless(codec, is_faulty):
    """A user's definition with no addresses and no echo."""
    rows, ends = [], [("10.0.0.1", 5000), ("10.0.0.2", 5000)]
    impairment = parse_impairment("delay 2ms 1ms " + FAULTS.format(12_000, 1500) * is_faulty)
    for side in (0, 1):
        channel = Channel(impairment, side)
        for n in range(200):
            ms = 100 * n + 37 * side
            payload = codec.encode(
                "telegram", {"counter": n + 900 * side, "stamp": ms + 10**6 * side}
            )
            deliveries = channel.send(payload, ms * MS).deliveries
            rows += [
                Row(each.time, ends[side], ends[1 - side], each.payload) for each in deliveries
            ]
    return by_time(rows)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    codecs = own_codecs(tmp_path_factory.mktemp("codec"))

    @cache
    def recording(name, is_faulty):
        if name in RUNS:
            rows = emulated(tmp_path_factory.mktemp(name), name, is_faulty)
        else:
            rows = rasta(is_faulty) if name == "rasta" else nameless(codecs[name], is_faulty)
        report = check(rows, codecs)
        assert not notes(report) and bool(faults(report)) == is_faulty
        return rows, codecs, report

    return recording


def somewhere(rows, random):
    return random.randrange(len(rows) // 10, len(rows) // 2)


def step(sign):
    def bend(rows, random):
        size = random.choice((4, 30, 3600, 10**8)) * SECOND + random.randrange(SECOND)
        return later(rows, sign * size, somewhere(rows, random))

    return bend


def wild(rows, random):
    at = random.choice((somewhere(rows, random), somewhere(rows, random), 0))
    errors = (-EPOCH, 10**6 * SECOND, *((5 * SECOND, -5 * SECOND) if at else ()))
    return later(rows, random.choice(errors), only=lambda row: row is rows[at])


def whole_seconds(rows, random):
    phase = random.randrange(SECOND)
    return [row._replace(time=(row.time + phase) // SECOND * SECOND) for row in rows]


def one_side(rows):
    """Those that send in one direction of each link."""
    return lambda row: row.src < row.dst


def two_taps(rows, random):
    skew = random.choice((-1, 1)) * random.choice((700, 4000, 3_600_000)) * MS
    rows = later(rows, skew, only=one_side(rows))
    if random.random() < 0.5:
        rows = [row._replace(point=int(one_side(rows)(row))) for row in rows]
    return by_time(rows) if random.random() < 0.7 else rows


def appended(rows, _):
    return sorted(rows, key=one_side(rows))


def new_port(rows, random):
    host = random.choice(rows).src[0]
    return moved(rows, host, lambda _, end: (host, end[1] + 999), somewhere(rows, random))


def new_host(rows, random):
    host = random.choice(rows).src[0]
    return moved(rows, host, lambda _, end: ("192.0.2.7", end[1] + 999), somewhere(rows, random))


def port_per_telegram(rows, _):
    return [row._replace(src=(row.src[0], 30000 + at)) for at, row in enumerate(rows)]


def port_pool(rows, random):
    return [row._replace(src=(row.src[0], row.src[1] + 100 * random.randrange(3))) for row in rows]


CLOCK_FAULTS = {
    "step forward": step(1),
    "step back": step(-1),
    "wild time": wild,
    "whole seconds": whole_seconds,
    "two taps": two_taps,
}
OTHERS = {
    each.__name__: each for each in (appended, new_port, new_host, port_per_telegram, port_pool)
}
SEEDS = 2


@pytest.mark.parametrize("is_faulty", [False, True], ids=["healthy", "faulty"])
@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("kind", CLOCK_FAULTS | OTHERS)
@pytest.mark.parametrize("seed", sampled(range(SEEDS), 0))
def test_the_findings_stay(recordings, seed, kind, name, is_faulty):
    rows, codecs, plain = recordings(name, is_faulty)
    report = check((CLOCK_FAULTS | OTHERS)[kind](rows, Random(seed)), codecs)
    assert faults(report) == faults(plain)
    assert len(report.links) == len(plain.links)
    is_unseen = (kind, name) in (("two taps", "nameless"), ("whole seconds", "cbtc"))
    assert len(notes(report)) == (kind in CLOCK_FAULTS) or (is_unseen and not notes(report))


@pytest.mark.parametrize("is_faulty", [False, True], ids=["healthy", "faulty"])
@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("at_end", [False, True])
def test_admitted_drops_leave_the_findings(recordings, name, is_faulty, at_end):
    rows, codecs, plain = recordings(name, is_faulty)
    busy = {each.frame + near for each in plain.findings for near in range(-20, 12)}
    start = next(at for at in range(8, len(rows) - 24, 4) if at not in busy)
    kept = [
        *rows[:start],
        rows[start + 12]._replace(dropped=12 * (not at_end)),
        *rows[start + 13 :],
    ]
    report = check(kept, codecs, dropped=12 * at_end)
    assert faults(check([row._replace(dropped=0) for row in kept], codecs)) != faults(plain)
    assert faults(report) == faults(plain)
    assert len(notes(report)) == 1 and "dropped 12 frames" in notes(report)[0]


@pytest.mark.parametrize("is_faulty", [False, True], ids=["healthy", "faulty"])
@pytest.mark.parametrize("name", CODECS)
def test_tunnels_and_copies_over_a_clock_step_leave_the_findings(recordings, name, is_faulty):
    rows, codecs, plain = recordings(name, is_faulty)
    random = Random(f"{name} {is_faulty}")
    with open_capture(io.BytesIO(pcapng(step(1)(rows, random)))) as capture:
        frames = list(capture.raw_frames())
    for wrapping in random.sample(list(TUNNELS)[:-3], 3) + random.sample(list(COPIES), 2):
        report = check_capture(io.BytesIO(WRAPPINGS[wrapping](frames)), codecs=codecs)
        assert faults(report) == faults(plain), wrapping
        assert report.coverage.telegrams == plain.telegrams, wrapping

import gc
import json
import subprocess
import tracemalloc

import pytest
from matrix import each_once
from runs import Run

from railnet.emulator import Emulation, Scenario, run
from railnet.errors import RailnetError
from railnet.units import SECOND

BASE = """\
format: 1
duration: 2s
tracks: {line: {length: 1km}}
devices:
  west: {type: sab-station, at: 200m}
  east: {type: sab-station, at: 800m}
links:
  fibre: {between: [west, east]}
"""
CONSENT = BASE + "timeline: [{at: 1s, do: east give-consent}]\n"
ROUGH = "delay 5ms 2ms loss 5% corrupt 5% duplicate 5% truncate 2% replay 2% insert 2%"
FILES = ["sent.pcapng", "capture.pcapng", "events.jsonl", "summary.json"]


@pytest.mark.parametrize(
    ("expectation", "met"),
    [
        ("always: west.supply == 24V", True),
        ("always: west.output == idle", False),
        ("never: west.output == departure", True),
        ("never: west.output == consent", False),
        ("eventually: [west.link, west.output == consent]", True),
        ("eventually: [west.output == consent, not west.link]", False),
        ("eventually: west.output == consent, by: 1s", False),
        ("finally: fibre.up and fibre.east.sent >= 100", True),
        ("finally: west.block == free", False),
        ("at: 1001ms, that: east.block == consent-given", True),
        ("at: 999ms, that: east.block == consent-given", False),
        ("at: 3s, that: west.link", False),
    ],
)
def test_expectations(expectation, met):
    assert Run(f"{CONSENT}expect: [{{{expectation}}}]").finish().emulation.passed == met


def test_an_unmet_expectation_says_what_was_there_instead():
    (why,) = Run(f"{CONSENT}expect: [finally: west.block == free]").finish().unmet
    assert why.endswith("at 2s west.block is consent-received")


def test_impairments_change_at_set_times_and_by_direction():
    timeline = "[{at: 500ms, do: fibre.west impair loss 100%}, {at: 1s, do: fibre impair none}]"
    done = Run(f"{BASE}timeline: {timeline}").finish()
    assert (done["fibre.west"]["lost"], done["fibre.east"]["lost"]) == (25, 0)
    assert done["fibre"]["up"]


def test_a_longer_cut_outlasts_an_earlier_one():
    done = Run(BASE).do("fibre cut 500ms", "fibre cut 1s").to("900ms")
    assert done["fibre"]["accepted"] == 0
    assert done.to("1.2s")["fibre"]["up"]


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("sab-station, at: 200m", "sab-staton, at: 200m", ":5: devices.west.type: .*'sab-station'"),
        ("at: 200m", "at: 200", ":5: devices.west.at: '200' has no unit"),
        ("at: 800m", "at: 8km", ":6: devices.east.at: is beyond the end"),
        ("[west, east]", "[west, esat]", ":8: links.fibre.between: .*did you mean 'east'"),
        ("[west, east]", "[west, west]", "nothing to say"),
        ("east]}", "east], impair: lose 1%}", ":8: links.fibre.impair: .*'loss'"),
        ("east]}", "east], transport: sctp}", "must be udp, tcp, mqtt"),
        ("east]}", "east], set: {cycle: 1s}}", "sab.cycle must be"),
        ("fibre:", "west:", "already in devices"),
        ("  fibre: {between: [west, east]}\n", "", "needs one link"),
        ("links:", "timeline: [{at: 1s, do: east consent}]\nlinks:", ":7: .*'give-consent'"),
        ("links:", "timeline: [{at: 1s, do: east supply}]\nlinks:", "write it as: supply VOLTAGE"),
        ("links:", "timeline: [{at: 1s, do: fibre impair loss}]\nlinks:", r"timeline\[0\].do"),
        ("links:", "expect: [never: west.ouput == idle]\nlinks:", "did you mean 'output'"),
        ("links:", "expect: [never: west.output == consnet]\nlinks:", "did you mean 'consent'"),
        ("links:", "expect: [never: west.supply < 20]\nlinks:", "unit"),
    ],
)
def test_mistakes_are_refused_before_the_run(old, new, error):
    with pytest.raises(RailnetError, match=error):
        Run(BASE.replace(old, new))


def test_one_seed_gives_identical_files_and_another_does_not(tmp_path):
    def files(seed, folder):
        run(Scenario.parse(CONSENT), seed=seed, impair=ROUGH, out=tmp_path / folder)
        return [(tmp_path / folder / name).read_bytes() for name in FILES]

    first = files(1, "a")
    assert first == files(1, "b")
    assert all(one != other for one, other in zip(first, files(2, "c"), strict=True))


def test_every_decision_and_rejection_is_logged(tmp_path):
    summary = run(Scenario.parse(BASE), impair=ROUGH, out=tmp_path).summary
    rows = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert rows[0]["format"] == summary["format"] == 1
    for way in summary["links"]:
        name = f"fibre.{way['from']}"
        for kind in ("lost", "corrupted", "duplicated"):
            logged = sum(row["source"] == name and row.get("decision") == kind for row in rows)
            assert logged == way["channel"][kind] > 0
        assert sum(row.get("way") == name for row in rows) == way["rejected"] > 0


PROTOCOLS = {"udp": "udp", "mqtt": "mqtt.msg", "'udp://[::1]:0'": "ipv6"}


@pytest.mark.parametrize(("transport", "pcap"), each_once(PROTOCOLS, [True, False]))
def test_tshark_finds_nothing_malformed(tmp_path, program, transport, pcap):
    scenario = Scenario.parse(BASE.replace("east]", f"east], transport: {transport}"))
    summary = run(scenario, impair=ROUGH, out=tmp_path, pcap=pcap).summary
    fields = [
        "-T",
        "fields",
        "-e",
        PROTOCOLS[transport],
        "-e",
        "_ws.malformed",
        "-e",
        "frame.comment",
    ]
    capture = tmp_path / ("capture.pcap" if pcap else "capture.pcapng")
    shown = subprocess.run(
        [program("tshark"), "-r", capture, *fields], capture_output=True, text=True
    )
    rows = [line.split("\t") for line in shown.stdout.splitlines()]
    assert (
        sum(bool(row[0]) for row in rows) >= sum(way["accepted"] for way in summary["links"]) > 100
    )
    assert not any(row[1] for row in rows)
    assert any("corrupted" in row[2] for row in rows) != pcap


@pytest.mark.long
def test_memory_stays_flat():
    emulation = Emulation(Scenario.parse(BASE.replace("2s", "1h")), impair=ROUGH)
    tracemalloc.start()
    emulation.advance(35 * SECOND)  # By then the channels' past for replays is full.
    gc.collect()  # Decoding a damaged telegram leaves cycles.
    before = tracemalloc.get_traced_memory()[0]
    emulation.advance(70 * SECOND)
    gc.collect()
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert grown < 200_000

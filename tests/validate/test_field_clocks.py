"""Real faults that look like those of a recorder's clock, slow links, and stamps with no number."""

import io
from itertools import pairwise

import pytest
from field_kit import (
    MS,
    NAMELESS,
    SECOND,
    Row,
    by_time,
    check,
    faults,
    later,
    notes,
    own_codecs,
    pcapng,
)

from railnet.emulator import Scenario, run
from railnet.live.replaying.timetable import Timetable
from railnet.report.traffic import CaptureParts
from railnet.validate import check_capture, stages
from railnet.validate.clock import timeline
from railnet.wire import Codecs

pytestmark = pytest.mark.slow

SAB = Codecs()["sab"]
ENDS = [("10.0.0.1", 5000), ("10.0.0.2", 5000)]
STATIONS = """
format: 1
duration: 5s
tracks: {line: {length: 400m}}
devices:
  west: {type: sab-station, at: 100m}
  east: {type: sab-station, at: 300m}
links: {fibre: {between: [west, east]}}
"""


def conversation(numbers):
    """Each end sends every 20 ms, and echoes the other's telegram of 10 ms before."""
    rows = []
    for n in numbers:
        for side in (0, 1):
            ms = 20 * n + 10 * side
            fields = {"source": 1 + side, "destination": 2 - side, "sequence": n, "held": 9}
            fields |= {"timestamp": ms + 10**6 * (1 + side), "echo": ms - 10 + 10**6 * (2 - side)}
            rows.append(Row(ms * MS, ENDS[side], ENDS[1 - side], SAB.encode("idle", fields)))
    return rows


def emulated(folder, impair="", timeline="[]"):
    run(Scenario.parse(f"{STATIONS}timeline: {timeline}"), impair=impair, out=folder)
    return folder / "capture.pcapng"


@pytest.mark.parametrize("delay", ["110ms", "300ms", "1500ms"])
@pytest.mark.parametrize("only", [None, "source == 1"])
def test_a_delay_that_rises_both_ways_and_stays_is_no_step(cli, tmp_path, delay, only):
    capture = emulated(tmp_path, timeline=f"[{{at: 1s, do: fibre impair delay {delay}}}]")
    if only:
        assert cli("inspect", capture, "--filter", only, "--write", "one.pcapng").status == 0
        capture = tmp_path / "one.pcapng"
    report = check_capture(capture)
    assert "stale" in faults(report) and not notes(report)


def test_a_step_in_one_direction_is_known_by_its_steady_echo():
    report = check(later(conversation(range(100))[::2], 2 * SECOND, 40))
    assert not faults(report) and "stepped forward 2s" in notes(report)[0]


def test_a_stall_that_ends_in_a_burst_is_no_step():
    rows = conversation(range(200))
    report = check([r._replace(time=3 * SECOND) if 1 <= r.time / SECOND < 3 else r for r in rows])
    assert faults(report) == {"stale": 2} and not notes(report)


@pytest.mark.parametrize("step", [0, 7 * SECOND, -7 * SECOND, -SECOND])
def test_an_outage_is_found_with_a_step_inside_it(step):
    report = check(later(conversation([*range(50), *range(150, 200)]), step, 100))
    assert faults(report) == {"silence": 2}


def test_a_replay_after_a_pause_is_no_step():
    rows = conversation(range(100))
    report = check(rows + later(rows[:100], 4 * SECOND))
    assert faults(report)["repeated"] == 2 and not notes(report)


def test_a_wild_time_does_not_hide_the_outage_before_it():
    rows = conversation([*range(50), *range(150, 200)])
    report = check(later(rows, -999 * SECOND, only=lambda row: row is rows[100]))
    assert faults(report) == {"silence": 2} and len(notes(report)) == 1


def test_many_steps_are_one_note_and_are_found_anywhere_in_a_long_capture():
    rows = conversation(range(2600))
    for start in (1023, 2048, 3072, 4864):
        rows = later(rows, 5 * SECOND, start)
    report = check(rows)
    assert not faults(report) and "(and 3 more times)" in notes(report)[0]
    assert report.coverage.duration_ns == 51_990 * MS


def test_appended_directions_that_are_too_long_to_sort_are_not_judged(monkeypatch):
    for module in (stages, timeline):
        monkeypatch.setattr(module, "LOOK_AHEAD", 256)
    rows = conversation(range(2000))
    [finding] = check(rows[::2] + rows[1::2]).findings
    assert finding.rule == "not-judged" and "reordercap" in finding.text


def test_recordings_appended_in_the_wrong_order_never_pass():
    report = check(conversation(range(100, 200)) + conversation(range(100)))
    assert "not-judged" in faults(report)


def test_lines_with_no_time_among_others():
    lines = [f"{row.time / SECOND:.3f} {row.payload.hex()}" for row in conversation(range(50, 80))]
    lines[20] = lines[20].split()[1]
    report = check_capture(io.BytesIO("\n".join(lines).encode()))
    assert set(report.rules) <= {"not-judged"} and not report.passed(strict=True)


def test_an_outage_that_the_ends_noticed_is_not_excused_by_drops(tmp_path):
    data = emulated(tmp_path, "handover every 3s for 300ms").read_bytes()
    statistics = pcapng([Row(0, *ENDS, b"")], dropped=1000)[-40:]
    report = check_capture(io.BytesIO(data + statistics))
    assert faults(report) == {"silence": 2} and "explains no gap" in notes(report)[0]


@pytest.mark.parametrize(
    ("impair", "expected"),
    [
        ("delay 48ms", {}),
        ("delay 50ms", {"slow-link": 1}),
        ("delay 52ms 3ms", {"stale": 2}),
        ("handover every 300ms for 150ms", {"silence": 2}),
    ],
)
def test_a_slow_or_flapping_link_is_said_once(tmp_path, impair, expected):
    assert faults(check_capture(emulated(tmp_path, impair))) == expected


@pytest.mark.parametrize(
    ("counters", "expected"),
    [
        (range(60), {}),
        ([*range(15), *range(45, 70)], {"silence": 1}),
        ([*range(22), 23], {"gap": 1}),
    ],
)
def test_whole_seconds_with_no_stamps(tmp_path, counters, expected):
    codecs = own_codecs(tmp_path, NAMELESS.replace("role: timestamp, ", ""))
    encode = codecs["nameless"].encode
    rows = [
        Row((n + 8) // 10 * SECOND, *ENDS, encode("telegram", {"counter": n})) for n in counters
    ]
    report = check(rows, codecs)
    assert (faults(report), len(notes(report))) == (expected, 1)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (range(640, 680), {}),
        ([0, 1, 2, 3, 4, 2], {"repeated": 1}),
        ([0, 1, 2, 3, 3, 4], {"repeated": 1}),
        ([*range(100, 180), 110, 181, 182], {"repeated": 1}),
        ([*range(100, 180), *range(110, 120), 190, 191], {"repeated": 1}),
        ([0, 1, 2, 4, 3, 5], {"out-of-order": 1}),
        ([*range(300, 320), 0, 1, 2, 3], {"restart": 1}),
        ([7] * 9, {}),
    ],
)
def test_a_time_stamp_and_no_number(tmp_path, stamps, expected):
    text = NAMELESS.replace(", role: sequence", "").replace("u32", "u16")
    codecs = own_codecs(tmp_path, text)
    payloads = (codecs["nameless"].encode("telegram", {"stamp": n * 100 % 65536}) for n in stamps)
    rows = [Row(at * 100 * MS + at, *ENDS, payload) for at, payload in enumerate(payloads)]
    assert faults(check(rows, codecs)) == expected


@pytest.mark.parametrize(
    ("bend", "longest"),
    [
        (lambda rows: later(rows, 2 * SECOND, 90), 10),
        (lambda rows: later(rows, -2 * SECOND, 90), 10),
        (lambda rows: later(rows, -(10**9) * SECOND, only=lambda row: row is rows[90]), 10),
        (lambda rows: [row._replace(time=row.time // SECOND * SECOND) for row in rows], 20),
        (lambda rows: by_time(rows[:40] + rows[140:]), 1010),
    ],
    ids=["forward", "back", "wild", "coarse", "real outage"],
)
def test_replay_sends_at_the_corrected_times(tmp_path, bend, longest):
    (tmp_path / "c.pcapng").write_bytes(pcapng(bend(conversation(range(100)))))
    with Timetable(tmp_path / "c.pcapng", "udp://127.0.0.1:1") as timetable:  # Nothing is sent.
        times = [each.time // MS for each in timetable]
    assert max(b - a for a, b in pairwise(times)) == longest
    assert times[-1] in (1980, 1990)


def test_the_report_draws_findings_at_the_corrected_times(tmp_path):
    rows = later(conversation([*range(80), *range(81, 100)]), 3600 * SECOND, 40)
    (tmp_path / "c.pcapng").write_bytes(pcapng(rows))
    parts = CaptureParts(Codecs(), None, [])
    parts.read_alone(tmp_path / "c.pcapng")
    found = [(each["rule"], each["time"]) for each in parts.data["check"]["findings"]]
    assert found == [("recorder-clock", 0.4), ("gap", 1.62), ("gap", 1.63)]
    assert parts.end == 1990 * MS

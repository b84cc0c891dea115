"""Each procedure rule trips, once, and holds its fire on what merely looks like a breach."""

import pytest

from railnet.validate import check_capture
from railnet.wire import Codecs

WHOLE = ["idle idle", "idle consent", "departure consent", "departure idle", "departure arrival"]


def converse(bench, steps, codec="sab", each=10, start=0, **fields):
    """Each step is what the two ends say for `each` cycles; `-` is a telegram that is lost."""
    cycle = bench.codecs[codec].duration("cycle") // 10**6
    for index, step in enumerate(step for step in steps for _ in range(each)):
        for source, word in enumerate(step.split(), 1):
            ms = start + index * cycle + source
            if word == "-":
                bench.make("sab", "idle", ms, source)
            elif codec == "sab":
                bench.send("sab", word, ms, source)
            else:
                bench.send("axle", "block", ms, source, word=word, **{"line": "clear", **fields})


def rules(bench):
    return [rule for _, rule in bench.found() if rule != "silence"]


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["sab", "axle"])
@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([*WHOLE, "idle arrival", *WHOLE], []),
        (["idle idle", "departure idle"], ["departure-without-consent"]),
        (["idle consent", *["idle idle"] * 2, "departure idle"], ["departure-without-consent"]),
        (["consent idle", "departure idle"], ["departure-without-consent"]),
        (["idle idle", "idle arrival"], ["arrival-without-departure"]),
        (["idle consent", "idle arrival"], ["arrival-without-departure"]),
        ([*WHOLE, "idle arrival", "idle idle", "idle arrival"], ["arrival-without-departure"]),
        (["idle idle", "departure idle", "departure arrival"], ["departure-without-consent"]),
        # The train goes through while its station cannot be heard.
        (["idle consent", "- consent", "- idle", "- idle", "departure idle"], []),
        (["idle consent", "- consent", "- idle", "- arrival", "idle arrival"], []),
        (["idle -", "departure -"], ["not-judged"]),
        (["idle -", "consent -"], []),
        *[(WHOLE[start:], []) for start in range(1, 5)],
    ],
)
def test_the_block_sequence(bench, codec, steps, expected):
    converse(bench, steps, codec)
    assert rules(bench) == expected


def test_the_finding_is_at_the_first_wrong_telegram_with_or_without_times(bench, tmp_path):
    converse(bench, ["idle idle", "departure idle"], each=3)
    assert bench.found() == [(7, "departure-without-consent")]
    (tmp_path / "log").write_text("\n".join(frame[2].hex() for frame in bench.frames))
    assert check_capture(tmp_path / "log").rules == {"departure-without-consent": 1}


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (["idle consent", "idle cancel", "idle cancel", "departure cancel"], []),
        (["idle consent", "departure consent", "train-sent idle", "train-sent arrival"], []),
        (["idle cancel", "released cancel", "departure cancel"], ["departure-without-consent"]),
    ],
)
def test_cancelling_a_consent(bench, steps, expected):
    converse(bench, steps, "axle")
    assert rules(bench) == expected


@pytest.mark.parametrize("steps", [["idle idle", "idle consent"], WHOLE[3:]])
def test_consent_or_arrival_over_an_occupied_line(bench, steps):
    converse(bench, steps, "axle", line="occupied")
    assert rules(bench) == ["line-not-clear"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("counts", "restarts", "expected"),
    [
        ([0, 4, 8, 8, 12], [0] * 5, []),
        ([65530, 65534, 2, 6, 6], [0] * 5, []),
        ([8, 8, 12, 0, 0], [0, 0, 0, 1, 1], []),
        ([8, 8, 12, 11, 11], [0] * 5, [(4, "counts-backwards")]),
        ([8, 8, 12, 3, 12], [0] * 5, [(4, "counts-backwards")]),
    ],
)
@pytest.mark.parametrize("field", ["up", "down"])
def test_counts(bench, field, counts, restarts, expected):
    for index, (count, restart) in enumerate(zip(counts, restarts, strict=True)):
        bench.send("axle", "counts", 100 * index, restarts=restart, **{field: count})
    assert bench.found() == expected


def test_counts_are_compared_across_a_silence(bench):
    for ms, count in [(0, 8), (100, 8), (200, 8), (5000, 4)]:
        bench.send("axle", "counts", ms, up=count)
    assert rules(bench) == ["counts-backwards"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "sections", "expected"),
    [
        ("idle", "clear clear clear", []),
        ("leaving", "occupied clear clear", []),
        ("leaving", "clear clear occupied", []),
        ("passing", "occupied occupied occupied", []),
        ("idle", "occupied clear clear", [(1, "crossing-open")]),
        ("leaving", "clear occupied occupied", [(1, "crossing-open")]),
        ("leaving", "occupied clear occupied", [(1, "crossing-open")]),
        ("leaving", "clear clear disturbed", [(1, "crossing-open")]),
    ],
)
def test_a_crossing_is_open_only_behind_a_train(bench, phase, sections, expected):
    fields = dict(zip(("low_approach", "road", "high_approach"), sections.split(), strict=True))
    for index in range(4):
        bench.send("axle", "crossing", 100 * index, phase=phase, **fields)
    assert bench.found() == expected


def test_a_forged_count_is_a_conflict_and_no_more(bench):
    for index, (number, count) in enumerate([(0, 8), (1, 8), (2, 8), (3, 2), (3, 8), (4, 8)]):
        bench.send("axle", "counts", 100 * index, sequence=number, up=count)
    assert bench.found() == [(5, "conflict")]


def drive(bench, fronts, limits=None, **fields):
    limits = limits or [9000] * len(fronts)
    for index, (front, limit) in enumerate(zip(fronts, limits, strict=True)):
        report = {"front": front, "error": 2, "speed": 20, "train_length": 100, **fields}
        bench.send("cbtc", "location-report", 500 * index, **report)
        authority = {
            "located_at": front,
            "limit": limit,
            "direction": report.get("direction", "up"),
        }
        bench.send("cbtc", "movement-authority", 500 * index + 250, 2, **authority)


@pytest.mark.parametrize(
    ("fronts", "expected"),
    [
        ([0, 10, 20, 30, 40], []),
        ([0, 10, 20, 530, 540], [(7, "location-jump")]),
        ([0, 10, 520, 30, 40], [(5, "location-jump")]),
        ([500, 510, 520, 30, 40], [(7, "location-jump")]),
    ],
)
def test_location(bench, fronts, expected):
    drive(bench, fronts)
    assert bench.found() == expected


def test_changing_ends_is_no_jump(bench):
    for index, (front, direction) in enumerate([(500, "up")] * 3 + [(400, "down")] * 3):
        fields = {"front": front, "direction": direction, "train_length": 100}
        bench.send("cbtc", "location-report", 500 * index, **fields)
    assert bench.found() == []


@pytest.mark.parametrize(
    ("limits", "fields", "expected"),
    [
        ([25] * 6, {}, [(7, "authority-overrun")]),
        ([49] * 6, {}, []),
        ([25] * 6, {"mode": "restricted"}, []),
        ([25, 25, 900, 900, 900, 900], {}, []),
        ([900, 900, 25, 25, 25, 25], {}, []),
    ],
    ids=["passed", "within the error", "on sight", "extended", "cut back too late to stop"],
)
def test_authority(bench, limits, fields, expected):
    drive(bench, range(0, 60, 10), limits, **fields)
    assert bench.found() == expected


def test_authority_going_down(bench):
    drive(bench, range(100, 40, -10), [75] * 6, direction="down")
    assert bench.found() == [(7, "authority-overrun")]


def test_going_down_a_limit_that_was_cut_back_too_late_to_stop_is_no_overrun(bench):
    drive(bench, range(3000, 2940, -10), [2100] * 2 + [2975] * 4, direction="down")
    assert bench.found() == []


def test_going_down_a_limit_that_was_cut_back_in_good_time_holds(bench):
    drive(bench, range(3000, 2300, -10), [1000] * 3 + [2400] * 67, direction="down")
    assert rules(bench) == ["authority-overrun"]


def test_a_limit_that_was_cut_back_in_good_time_holds(bench):
    drive(bench, range(0, 700, 10), [2000] * 3 + [600] * 67)
    assert rules(bench) == ["authority-overrun"]


@pytest.mark.parametrize(("offered", "expected"), [(7, []), (8, ["hand-over-without-offer"])])
def test_hand_over(bench, offered, expected):
    for index in range(20):
        bench.send("cbtc", "border", 500 * index, offered=offered * (index >= 10))
        bench.send("cbtc", "border", 500 * index + 250, 2, accepted=7 * (index >= 11))
    assert rules(bench) == expected


def test_a_train_that_has_deregistered_may_fall_silent(bench):
    for index in range(40):
        if index < 5:
            bench.send("cbtc", "deregistration", 500 * index)
        bench.send("cbtc", "standby", 500 * index + 250, 2)
    assert bench.found() == []


def test_a_users_definition_named_like_ours_gets_no_procedure_it_does_not_fit(bench):
    bench.definition.write_text(bench.definition.read_text().replace("vendor", "cbtc"))
    bench.codecs = Codecs([bench.definition])
    for counter in (1, 2, 3, 5):
        bench.raw(100 * counter, bench.codecs["cbtc"].encode("status", {"counter": counter}))
    assert bench.found() == [(4, "gap")]

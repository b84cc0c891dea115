import json

import pytest

from railnet.units import MILLISECOND as MS


def threats(cli, *options):
    outcome = cli("threats", "--trials", "2", "--format", "jsonl", *options)
    rows = [json.loads(line) for line in outcome.out.splitlines()]
    return outcome.status, {(row["codec"], row["threat"]): row for row in rows}


@pytest.mark.slow
def test_only_masquerade_on_a_closed_network_gets_through(cli):
    status, rows = threats(cli)
    assert (status, len(rows)) == (0, 21)
    assert [key for key, row in rows.items() if row["missed"]] == [
        ("sab", "masquerade"),
        ("axle", "masquerade"),
    ]
    assert rows["cbtc", "masquerade"]["caught_by"] == {"safety code": 2}
    assert rows["axle", "delay"]["caught_by"] == {"time stamp echo": 2}


@pytest.mark.slow
def test_times_and_defences_follow_the_settings(cli):
    _, rows = threats(cli, "--codec", "sab", "--set", "sab.timeout=300ms", "--set", "sab.code=mac")
    assert rows["sab", "deletion"]["slowest_ns"] == 280 * MS + 1
    assert rows["sab", "delay"]["slowest_ns"] == 280 * MS + 1  # Not when it comes, at 450 ms.
    assert not any(row["missed"] for row in rows.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defence", "holes"),
    [
        ("sequence", {"repetition", "re-sequencing"}),
        ("timeout", {"deletion"}),
        ("addresses", {"insertion"}),
        ("freshness", {"delay"}),
        ("code", {"corruption", "masquerade"}),
    ],
)
def test_a_defence_switched_off_shows_its_hole(cli, defence, holes):
    status, rows = threats(cli, "--codec", "sab", "--trials", "6", "--disable", defence)
    assert (status, {threat for (_, threat), row in rows.items() if row["hole"]}) == (1, holes)


def test_the_table(cli):
    out = cli("threats", "--codec", "sab", "--trials", "1", "--disable", "timeout").out
    assert [line.split()[1] for line in out.splitlines() if "HOLE" in line] == ["deletion"]
    assert "closed network" in out


def test_a_train_reaches_the_sensors_in_an_axle_trial(cli):
    _, rows = threats(cli, "--codec", "axle", "--trials", "1", "--disable", "timeout")
    assert rows["axle", "deletion"]["broken"] == ["no-clear-under-train"]
    assert all(row["put_to_test"]["no-clear-under-train"] for row in rows.values())


@pytest.mark.slow
def test_invariants_that_no_trial_tested_are_named(cli):
    out = cli("threats", "--codec", "cbtc", "--trials", "1").out
    assert "never put to the test: no-cbtc-over-failed-circuit\n" in out

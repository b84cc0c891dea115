import pytest
from matrix import sampled
from runs import Run

from railnet.errors import RailnetError

IMPAIRED = "delay 20ms 5ms loss 5% duplicate 1% corrupt 1% reorder 2%"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sampled(["cbtc-radio", "cbtc-arb", "cbtc-nrb", "cbtc-handover"], "cbtc-arb")
)
def test_the_bundled_story_survives_impairment(name):
    run = Run(name, seed=7, impair=IMPAIRED).finish()
    assert (run.broken, run.unmet) == (set(), [])


@pytest.mark.parametrize(
    ("trains", "keys", "message"),
    [
        ({}, {"zone": {"to": "400m"}}, "is not where the circuits end, at 420m"),
        ({}, {"zone": {"to": "500m"}, "circuits": False}, "no part of line"),
        ({}, {"zones": 2, "zone": {"from": "0m", "to": "9m"}, "circuits": False}, "overlaps east"),
        ({}, {"brake": "hand"}, "'hand' is not allowed"),
        ({}, {"shortest_train": "60m"}, "longer than the shortest train"),
        ({"U": {"at": "200m", "enters": "5s"}}, {}, "U would appear on C3"),
        ({"U": {"at": "40m", "overhang": "10m"}}, {}, "margin longer than the overhang of U"),
        ({"T1": {"at": "40m", "acceleration": "4m/s2"}}, {}, "3m/s2 at most"),
        ({"T1": {"at": "40m"}}, {"cab": {"train": "T9"}}, "unknown train 'T9'"),
        ({"T1": {"at": "40m"}, "T2": {"at": "99m"}}, {"cab": {"train": "T1"}}, "is on T1 too"),
    ],
)
def test_a_line_that_cannot_work_is_refused(line, trains, keys, message):
    with pytest.raises(RailnetError, match=message):
        line(trains, **keys)


@pytest.mark.parametrize("command", ["zone fail C9 arb", "ats grant-authority C9"])
def test_a_circuit_name_is_checked_before_the_command_runs(line, command):
    with pytest.raises(RailnetError, match="'C9' is not allowed"):
        line({}, ats=True).emulation.subjects.command(command)

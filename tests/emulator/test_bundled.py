import json

import pytest
from matrix import sampled
from runs import Run

from railnet.emulator import bundled_scenarios


@pytest.mark.parametrize("name", bundled_scenarios())
def test_passes_on_the_virtual_clock(name, bundled_run):
    summary = json.loads((bundled_run(name) / "summary.json").read_text(encoding="utf-8"))
    unmet = [each for each in summary["expectations"] if not each["met"]]
    assert (summary["violations"], unmet) == ([], [])
    assert summary["passed"]


def to_a_standstill(run):
    """Past the last step that has a time, and on until no train has moved for 10 s."""
    emulation, still = run.emulation, 0
    emulation.advance(max([step.spec.at or 0 for step in emulation.timeline], default=0))
    while still < 10 and not emulation.finished:
        run.wait("1s")
        still += 1
        if any(train.speed for train in emulation.world.present):
            still = 0
    emulation.finish()
    return run


@pytest.mark.slow
@pytest.mark.parametrize("end", sampled([to_a_standstill, Run.finish], to_a_standstill))
@pytest.mark.parametrize("name", bundled_scenarios())
def test_dead_links_fail_the_run_but_break_no_invariant(name, end):
    run = end(Run(name, impair="loss 100%"))
    assert run.unmet
    assert not run.broken

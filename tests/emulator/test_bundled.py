import json

import pytest
from runs import Run

from railnet.emulator import bundled_scenarios


@pytest.mark.parametrize("name", bundled_scenarios())
def test_passes_on_the_virtual_clock(name, bundled_run):
    summary = json.loads((bundled_run(name) / "summary.json").read_text(encoding="utf-8"))
    unmet = [each for each in summary["expectations"] if not each["met"]]
    assert (summary["violations"], unmet) == ([], [])
    assert summary["passed"]


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_scenarios())
def test_dead_links_fail_the_run_but_break_no_invariant(name):
    run = Run(name, impair="loss 100%").finish()
    assert run.unmet
    assert not run.broken

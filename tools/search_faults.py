"""Run `campaign --random-faults` on random layouts of every system, in one process."""

import argparse
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

from random_layouts import LAYOUTS, random_layout

from railnet.campaign import Campaign
from railnet.campaign.jobs import perform

RUNS = 10
"""On each layout."""


def search(source: str, name: str, seed: int, out: Path, tally: Counter[str]) -> None:
    campaign = Campaign(source, RUNS, seed=seed * RUNS, random_faults=True)
    for job in campaign.jobs_at(()):
        began, outcome = time.process_time(), perform(job)
        assert outcome.search is not None
        found = outcome.search
        tally["runs"] += 1
        tally["passed" if outcome.passed else "failed" if outcome.failed else "not judged"] += 1
        tally["faults"] += sum(found.injected.values())
        tally["CPU ms"] += round((time.process_time() - began) * 1000)
        if found.scenario:
            (out / f"failure-{name}-{job.seed}.yaml").write_text(found.scenario, encoding="utf-8")
        if not outcome.passed:
            why = outcome.problem or f"not judged: {found.not_judged}"
            print(
                f"{name}-{job.seed}: {why}",
                *found.faults,
                *found.own_faults,
                sep="\n    ",
                flush=True,
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = f"{', '.join(LAYOUTS)} (the default is all), or a scenario"
    parser.add_argument("kinds", nargs="*", default=list(LAYOUTS), help=kinds)
    parser.add_argument("--layouts", type=int, default=15, help="of each kind")
    parser.add_argument("--seed", type=int, default=1, help="of the first layout")
    parser.add_argument("--out", type=Path, default=Path("railnet-out/search"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    tallies: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(options.seed, options.seed + options.layouts):
        for kind in options.kinds:
            source = kind
            if kind in LAYOUTS:
                source = str(options.out / f"{kind}-{seed}.yaml")
                Path(source).write_text(random_layout(kind, seed), encoding="utf-8")
            search(source, Path(kind).stem, seed, options.out, tallies[kind])
        runs = sum(each["runs"] for each in tallies.values())
        print(f"{runs} runs, up to seed {seed}", file=sys.stderr)
    total = sum(tallies.values(), Counter[str]())
    for kind, tally in {**tallies, "all": total}.items():
        print(f"{kind}: {', '.join(f'{count} {what}' for what, count in sorted(tally.items()))}")
    return int(bool(total["failed"]))


if __name__ == "__main__":
    sys.exit(main())

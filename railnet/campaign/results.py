"""A campaign's outcomes, gathered for each point and written as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from railnet.campaign.intervals import Estimate, mean, proportion
from railnet.campaign.jobs import Job, Outcome
from railnet.campaign.plan import Campaign, Point
from railnet.files import write_whole
from railnet.text import inert_cell
from railnet.units import SECOND

_ESTIMATES = ("unsafe", "passed", "availability", "delay_s")


@dataclass(frozen=True)
class PointResult:
    """The statistics of all runs at one point of the sweeps."""

    point: Point
    runs: int
    violations: int
    unsafe: Estimate
    """The share of runs with a violation."""
    passed: Estimate
    availability: Estimate
    delay_s: Estimate | None
    """None if no train arrives even on clean links."""
    stranded: int
    """Runs that ended before a train arrived; they make the delay a lower bound."""
    failures: list[tuple[Job, Outcome]]
    slow_links: dict[str, str] = field(default_factory=dict)
    """For each link that was too slow for its time-out in some run, what that run said."""


def _delay(outcome: Outcome, baseline: Outcome) -> tuple[float | None, bool]:
    """The mean lateness in seconds, and whether a train never came."""
    due = {name: time for name, time in baseline.arrivals.items() if time is not None}
    came = {name: outcome.arrivals.get(name) for name in due}
    late = [
        max(outcome.duration, due[n]) - due[n] if t is None else t - due[n] for n, t in came.items()
    ]
    return fmean(late) / SECOND if late else None, None in came.values()


def summarise(campaign: Campaign, outcomes: Mapping[str, Outcome]) -> list[PointResult]:
    baseline, results = outcomes[campaign.baseline.key], []
    for point in campaign.points:
        runs = [(job, outcomes[job.key]) for job in campaign.jobs_at(point)]
        ends = [outcome for _, outcome in runs]
        delays = [_delay(outcome, baseline) for outcome in ends]
        lateness = [delay for delay, _ in delays if delay is not None]
        results.append(
            PointResult(
                point=point,
                runs=len(runs),
                violations=sum(each.violations for each in ends),
                unsafe=proportion(sum(each.violations > 0 for each in ends), len(runs)),
                passed=proportion(sum(each.passed for each in ends), len(runs)),
                availability=mean([each.availability for each in ends], 0, 1),
                delay_s=mean(lateness) if lateness else None,
                stranded=sum(stranded for _, stranded in delays),
                failures=[run for run in runs if run[1].failed],
                slow_links={k: v for each in ends for k, v in each.slow_links.items()},
            )
        )
    return results


def write_files(
    campaign: Campaign, outcomes: Mapping[str, Outcome], results: list[PointResult], folder: Path
) -> None:
    names = [sweep.name for sweep in campaign.sweeps]
    bounds = [name + suffix for name in _ESTIMATES for suffix in ("", "_low", "_high")]
    header = [*names, "runs", "violations", "stranded", *bounds]
    _write(folder / "results.csv", header, map(_point_row, results))
    header = [*names, "seed", "passed", "violations", "availability", "delay_s", "problem", "rerun"]
    _write(folder / "runs.csv", header, _run_rows(campaign, outcomes, folder))
    for job, outcome in (failure for result in results for failure in result.failures):
        if outcome.search and outcome.search.scenario:
            path = campaign.failure_file(job, folder)
            path.parent.mkdir(exist_ok=True)
            write_whole(path, outcome.search.scenario)


def _point_row(result: PointResult) -> list[object]:
    estimates = (getattr(result, name) or (None,) * 3 for name in _ESTIMATES)
    numbers = (number for estimate in estimates for number in estimate)
    return [*result.point, result.runs, result.violations, result.stranded, *numbers]


def _run_rows(
    campaign: Campaign, outcomes: Mapping[str, Outcome], folder: Path
) -> Iterator[list[object]]:
    baseline = outcomes[campaign.baseline.key]
    for point in campaign.points:
        for job in campaign.jobs_at(point):
            end = outcomes[job.key]
            figures = [end.passed, end.violations, end.availability, _delay(end, baseline)[0]]
            problem, command = end.problem, campaign.command(job)
            if end.search and end.search.scenario:
                command = campaign.failure_command(job, folder)
            elif end.search and end.search.not_judged and not problem:
                problem = f"not judged: {end.search.not_judged}"
            yield [*point, job.seed, *figures, problem, command]


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return round(value, 6)
        return inert_cell(value) if isinstance(value, str) else value

    table = io.StringIO(newline="")
    writer = csv.writer(table)
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    write_whole(path, table.getvalue())

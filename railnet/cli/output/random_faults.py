"""What a campaign with random faults injected, found, and could not judge."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from railnet.campaign import Campaign, Job, Outcome
from railnet.campaign.search.search import SearchOutcome
from railnet.display.invariants import tested_invariants, untested_invariants
from railnet.text import counted

Searches = list[tuple[Job, SearchOutcome]]


def searches_of(campaign: Campaign, outcomes: Mapping[str, Outcome]) -> Searches:
    return [(job, found) for job in campaign.jobs() if (found := outcomes[job.key].search)]


def judged_nothing(searches: Searches) -> bool:
    return all(each.not_judged and not any(each.put_to_test.values()) for _, each in searches)


def search_lines(campaign: Campaign, searches: Searches, folder: Path) -> Iterator[str]:
    injected: Counter[str] = Counter()
    tested: dict[str, bool | None] = {}
    for _, each in searches:
        injected.update(each.injected)
        tested |= {name: tested.get(name) or value for name, value in each.put_to_test.items()}
    if injected:
        kinds = ", ".join(counted(count, kind) for kind, count in sorted(injected.items()))
        yield f"Random faults: {kinds}."
        yield f"Invariants put to the test under faults: {tested_invariants(tested, tested)}"
        yield from (f"  {line}" for line in untested_invariants(tested, tested))
        yield "The scenario's own expectations are checked only without random faults."
    for why, count in Counter(each.not_judged for _, each in searches).most_common():
        if why:
            yield f"Not judged in {counted(count, 'run')}, whether trains get through: {why}."
    if judged_nothing(searches):
        yield "Nothing could be judged: no invariant was put to the test either."
    if failing := [(job, each) for job, each in searches if each.without_faults]:
        job, first = failing[0]
        yield ""
        yield f"The scenario fails with no random faults, for {counted(len(failing), 'run')}:"
        yield f"  {campaign.command(job.reference)}"
        yield f"      {first.without_faults}"
    yield from _failures(campaign, searches, folder)


def _failures(campaign: Campaign, searches: Searches, folder: Path) -> Iterator[str]:
    """For each thing that broke, the run that needs the fewest faults."""
    for broken, count in Counter(each.broken for _, each in searches if each.broken).items():
        runs = (run for run in searches if run[1].broken == broken)
        job, best = min(runs, key=lambda run: len(run[1].faults))
        yield ""
        yield f"FAILED {broken}, in {counted(count, 'run')}: {best.problem}"
        yield from (f"    {fault}" for fault in best.faults or ["restoration alone causes it"])
        if best.own_faults:
            yield f"    with the scenario's own: {', '.join(best.own_faults)}"
        yield f"  {campaign.failure_command(job, folder)}"

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railnet.cli.app import INTERRUPTED
from railnet.cli.options import CodecFiles, Impair, ScenarioName, Settings, parse_settings, warn
from railnet.text import counted, printable

if TYPE_CHECKING:
    from railnet.campaign import Campaign, PointResult

_FAILURES_SHOWN = 10


def command(
    source: ScenarioName,
    runs: Annotated[int, typer.Option(min=1, metavar="N", help="Runs at each sweep point.")] = 20,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="NAME=VALUES",
            help="An impairment or a codec's parameter: loss=0..30%:5%, sab.timeout=60ms,100ms.",
        ),
    ] = None,
    random_faults: Annotated[
        bool,
        typer.Option(
            "--random-faults",
            help="Add cuts, delay, replay, restarts and button presses; save each failure.",
        ),
    ] = False,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N", help="The first seed.")] = None,
    impair: Impair = "",
    jobs: Annotated[
        int | None, typer.Option(min=1, max=512, metavar="N", help="[default: all cores]")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to do the work.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: railnet-out/SCENARIO-campaign]")
    ] = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Run a scenario over many seeds and a sweep: safety, availability and delay.

    Repeat the command to resume an interrupted campaign. Exits with 1 if a run failed.

    \b
    Example:
      railnet campaign sab-fibre --runs 10 --sweep loss=0..30%:10%
      railnet campaign mbsab --runs 100 --random-faults
    """
    from railnet.campaign import Campaign, carry_out, summarise, workers, write_files
    from railnet.cli.output.campaign import results_plot, results_table
    from railnet.cli.output.random_faults import judged_nothing, search_lines, searches_of
    from railnet.cli.progress import progress_bar
    from railnet.files import write_whole

    campaign = Campaign(
        source,
        runs,
        seed=seed,
        sweeps=sweeps or (),
        impair=impair,
        codec_files=codec_files or (),
        settings=parse_settings(settings),
        random_faults=random_faults,
    )
    out = out or Path("railnet-out", f"{campaign.name}-campaign")
    try:
        with workers(jobs, cluster) as pool:
            _note_other_code(out)
            with progress_bar("runs", len(campaign)) as show:
                outcomes = carry_out(campaign, out, pool, show)
    except KeyboardInterrupt:
        warn("interrupted; repeat the command to resume")
        raise typer.Exit(INTERRUPTED) from None
    results, names = summarise(campaign, outcomes), [sweep.name for sweep in campaign.sweeps]
    write_files(campaign, outcomes, results, out)
    write_whole(out / "plot.svg", results_plot(campaign.name, names, results))
    print(*results_table(names, results), sep="\n")
    for line in _slow_links(campaign, results):
        print(printable(line))
    failures = [failure for result in results for failure in result.failures]
    failures.sort(key=lambda failure: not failure[1].violations)
    searches = searches_of(campaign, outcomes) if random_faults else []
    if searches:
        print("", *map(printable, search_lines(campaign, searches, out)), sep="\n")
    if failures:
        print(f"\n{len(failures)} of {len(campaign) - 1} runs failed; runs.csv has each one.")
    if not searches:
        for job, outcome in failures[:_FAILURES_SHOWN]:
            print(f"  {printable(campaign.command(job))}\n      {printable(outcome.problem)}")
    print(f"\nFiles are in {out}: results.csv, runs.csv, plot.svg")
    raise typer.Exit(int(bool(failures or (searches and judged_nothing(searches)))))


def _slow_links(campaign: "Campaign", results: "list[PointResult]") -> Iterator[str]:
    """One line for each link, from the first point at which it was too slow."""
    for name in dict.fromkeys(name for result in results for name in result.slow_links):
        first, *more = (result for result in results if name in result.slow_links)
        where = f"At {campaign.label(first.point)}" if first.point else "In this campaign"
        also = f" (and at {len(more)} more of the points)" if more else ""
        yield f"{where}, link {first.slow_links[name]}{also}."


def _note_other_code(folder: Path) -> None:
    from railnet.campaign.journal import CampaignJournal

    with CampaignJournal(folder) as journal:
        if journal.from_other_code:
            warn(
                f"the journal keeps {counted(journal.from_other_code, 'run')} made with other "
                "code or built-in definitions; such runs are not reused"
            )

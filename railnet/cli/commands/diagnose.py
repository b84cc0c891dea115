import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import FORMAT
from railnet.errors import RailnetError, suggest

if TYPE_CHECKING:
    from railnet.systems.blocked_line import Chart

app = typer.Typer(rich_markup_mode=None)

Sections = Annotated[
    int | None, typer.Option(metavar="N", help="Block sections between the stations. [default: 4]")
]
Dispatching = Annotated[
    Literal["Y", "X"] | None,
    typer.Option(case_sensitive=False, metavar="Y|X", help="Dispatching station. [default: Y]"),
]


def _chart(sections: int | None, dispatching: Literal["Y", "X"] | None) -> "Chart":
    from railnet.systems.blocked_line import Chart, Line

    try:
        line = Line(Line.sections if sections is None else sections, dispatching or "Y")
    except ValueError as error:
        raise RailnetError(f"--sections: {error}") from None
    return Chart(line)


@app.callback(invoke_without_command=True)
def diagnose(
    context: typer.Context,
    path: Annotated[
        Path | None,
        typer.Option("--answers", metavar="FILE", help="Take the answers from a YAML file."),
    ] = None,
    sections: Sections = None,
    dispatching: Dispatching = None,
    output: Annotated[Literal["text", "json"] | None, FORMAT] = None,
) -> None:
    """Find out why an automatic block line shows occupied, one check at a time.

    Exits with 1 on a fault, and with 2 if the answers contradict each other or are too few.

    \b
    Example:
      railnet diagnose
      railnet diagnose --answers readings.yaml
    """
    if context.invoked_subcommand:
        if any(option is not None for option in (path, sections, dispatching, output)):
            raise RailnetError(f"put the options after {context.invoked_subcommand!r}")
        return
    import json

    from railnet.systems.blocked_line import Answers
    from railnet.systems.blocked_line.terminal import account
    from railnet.systems.blocked_line.terminal.answers import load_answers
    from railnet.systems.blocked_line.terminal.dialogue import interview

    answers: Answers
    if path:
        chart, answers = load_answers(path, sections, dispatching)
    else:
        chart = _chart(sections, dispatching)
        answers = interview(chart)
        print(file=sys.stderr)
    check = chart.next_check(answers)
    if output == "json":
        print(json.dumps(account.verdict_data(chart, answers), indent=2))
    elif answers or not check:
        print(*account.verdict(chart, answers), sep="\n", flush=True)
    if check:
        raise RailnetError(
            f"too few answers; the next is {check.name} ({account.wanted(check)})\n"
            f"[{account.PLACES[check.place]}] {check.question}"
        )
    if not chart.alike(answers):
        raise RailnetError("the checks that would tell these apart were not made")
    raise typer.Exit(int(chart.suspects(answers)[0].fault))


@app.command()
def practice(
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The same seed hides the same fault.")
    ] = None,
    sections: Sections = None,
    dispatching: Dispatching = None,
) -> None:
    """Hide a random fault, and give the readings that you ask for.

    Exits with 1 unless you name it.

    \b
    Example:
      railnet diagnose practice --seed 7
    """
    from random import Random, randrange

    from railnet.systems.blocked_line.terminal.dialogue import practise

    chart = _chart(sections, dispatching)
    seed = randrange(100_000) if seed is None else seed
    print(f"Exercise {seed}.", end=" ", file=sys.stderr)
    raise typer.Exit(int(not practise(chart, Random(seed).choice(chart.blocking_faults()))))


@app.command()
def simulate(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CAUSE]...", help="From `railnet diagnose causes`."),
    ] = None,
    reverse: Annotated[
        Literal["normal", "forced"] | None,
        typer.Option(case_sensitive=False, help="Then try to change the direction."),
    ] = None,
    sections: Sections = None,
    dispatching: Dispatching = None,
    output: Annotated[
        Literal["text", "answers"],
        typer.Option("--format", case_sensitive=False, help="answers: a file for --answers."),
    ] = "text",
) -> None:
    """Inject faults, and show the panels, the loop's readings and the path through the chart.

    Exits with 1 if a reversal is refused.

    \b
    Example:
      railnet diagnose simulate cable-3-short --reverse forced
    """
    from railnet.systems.blocked_line import Refused
    from railnet.systems.blocked_line.terminal.account import simulation
    from railnet.systems.blocked_line.terminal.answers import answers_file
    from railnet.text import find, shorten

    chart = _chart(sections, dispatching)
    line = chart.line
    for typed in names or ():
        if (name := find(typed, chart.causes)) is None:
            raise RailnetError(f"unknown cause {shorten(typed)!r}; {suggest(typed, chart.causes)}")
        line = line.having(*chart.causes[name].ways[0])
    if reverse:
        try:
            line = line.turned(forced=reverse == "forced")
        except Refused as refusal:
            print(f"The {reverse} reversal is refused: {refusal}.")
            raise typer.Exit(1) from None
        print(f"The {reverse} reversal is made.", file=sys.stderr)
        chart = _chart(sections, line.dispatching)
    write = simulation if output == "text" else answers_file
    print(*write(chart, line), sep="\n")


@app.command("chart")
def export_chart(
    sections: Sections = None,
    dispatching: Dispatching = None,
    output: Annotated[Literal["text", "dot"], FORMAT] = "text",
) -> None:
    """Print the whole chart, as a numbered key or for Graphviz.

    \b
    Example:
      railnet diagnose chart --format dot | dot -Tpdf > chart.pdf
    """
    from railnet.systems.blocked_line.terminal.chart import as_dot, as_text

    write = as_text if output == "text" else as_dot
    print(*write(_chart(sections, dispatching)), sep="\n")


@app.command()
def causes(sections: Sections = None, dispatching: Dispatching = None) -> None:
    """List the causes that can be injected and found.

    \b
    Example:
      railnet diagnose causes --sections 6
    """
    from railnet.display.terminal import table

    listed = _chart(sections, dispatching).causes.values()
    rows = [(each.name, each.text if each.fault else f"{each.text} (no fault)") for each in listed]
    print(*table(rows), sep="\n")


@app.command()
def checks(sections: Sections = None, dispatching: Dispatching = None) -> None:
    """List the checks, by the names that an answers file uses.

    \b
    Example:
      railnet diagnose checks --dispatching X
    """
    from railnet.display.terminal import table
    from railnet.systems.blocked_line.terminal.account import wanted

    listed = _chart(sections, dispatching).checks.values()
    print(*table([(each.name, f"{each.question} ({wanted(each)})") for each in listed]), sep="\n")

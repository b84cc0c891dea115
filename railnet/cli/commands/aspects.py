import sys
from typing import Annotated, Literal

import typer

from railnet.cli.options import FORMAT


def command(
    number: Annotated[
        int, typer.Option("--formula", min=1, max=5, metavar="1..5", help="Which formula.")
    ] = 2,
    output: Annotated[Literal["text", "csv"], FORMAT] = "text",
) -> None:
    """Print the truth table of one of Romantsev's automatic block formulas.

    A 1 means that a section is clear, or a lamp or joint is intact.
    The formula and its legend go to standard error.

    \b
    Example:
      railnet aspects --formula 2 --format csv
    """
    from railnet.display.terminal import table
    from railnet.systems.autoblock import FORMULAS, VARIABLES

    formula = FORMULAS[number]
    rows = [[*formula.inputs, "aspect"]]
    rows += [[*(f"{each:d}" for each in row), aspect] for row, aspect in formula.truth_table()]
    if output == "csv":
        print(*map(",".join, rows), sep="\n")
        return
    legend = [
        *((aspect, f"= {terms}") for aspect, terms in formula.lamps.items()),
        *((name, VARIABLES[name]) for name in formula.inputs),
    ]
    print(f"Formula ({number}): {formula.title}", *table(legend), "", sep="\n", file=sys.stderr)
    print(*table(rows), sep="\n")

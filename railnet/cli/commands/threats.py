import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.options import CodecFiles, Settings, load_codecs, parse_settings
from railnet.errors import RailnetError, suggest
from railnet.text import find, labelled

if TYPE_CHECKING:
    from railnet.campaign.threats import ThreatResult


def command(
    disable: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEFENCE", help="Switch off code, addresses, sequence, freshness or timeout."
        ),
    ] = None,
    family: Annotated[
        str | None, typer.Option("--codec", metavar="NAME", help="Only this link family.")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, max=10_000, metavar="N")] = 6,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 1,
    output: Annotated[
        Literal["text", "jsonl"], typer.Option("--format", case_sensitive=False)
    ] = "text",
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Inject each EN 50159 threat on each link family, and see which defence catches it.

    Exits with 1 if there is a hole.

    \b
    Example:
      railnet threats --codec sab --disable sequence
    """
    import json

    from railnet.campaign.threats import FAMILIES, Switchable, measure_threats
    from railnet.documents import parse_scalar

    try:
        words = (word for given in disable or () for word in given.split(","))
        disabled = [parse_scalar(word, Switchable) for word in words]
    except ValueError as error:
        raise RailnetError(f"--disable: {error}") from None
    chosen = find(family, FAMILIES) if family else None
    if family is not None and chosen is None:
        raise RailnetError(f"--codec: no link family {family!r}; {suggest(family, FAMILIES)}")
    results = list(
        measure_threats(
            [chosen] if chosen else None,
            trials=trials,
            seed=seed,
            disabled=disabled,
            codecs=load_codecs(codec_files, settings),
            settings=parse_settings(settings),
        )
    )
    if output == "jsonl":
        for each in results:
            row = {"codec": each.family, "threat": each.threat, "trials": each.trials}
            row |= {"missed": each.missed, "hole": each.is_hole, "caught_by": each.caught_by}
            slowest = each.slowest if each.caught_by else None
            row |= {"slowest_ns": slowest, "broken": sorted(each.broken)}
            print(json.dumps(row | {"put_to_test": each.put_to_test}))
    else:
        _print_table(results)
        _print_untested(results)
    raise typer.Exit(int(any(each.is_hole for each in results)))


def _print_table(results: "list[ThreatResult]") -> None:
    from railnet.display.terminal import Painter, table
    from railnet.units import format_duration

    rows = [["link", "threat", "caught", "within", "by"]]
    for each in results:
        notes = [
            name if count == each.trials else f"{name} {count}"
            for name, count in each.caught_by.most_common()
        ]
        if each.missed:
            harm = labelled("broke ", ", ".join(sorted(each.broken))) or "no invariant broke"
            notes.append(f"{'HOLE' if each.is_hole else 'nothing (*)'}: {harm}")
        within = format_duration(each.slowest) if each.slowest else "at once"
        caught = f"{each.caught_by.total()}/{each.trials}"
        rows.append(
            [each.family, each.threat, caught, within if each.caught_by else "-", ", ".join(notes)]
        )
    paint = Painter(sys.stdout)
    styles = ["bold", *("red" if each.is_hole else None for each in results)]
    print(*map(paint, table(rows, right=[2, 3]), styles), sep="\n")
    if exposed := [each.family for each in results if each.missed and not each.is_hole]:
        print(
            "\n(*) A CRC has no key, so such a link relies on being a closed network."
            f"\n    See it with a MAC: railnet threats --set {exposed[0]}.code=mac"
        )


def _print_untested(results: "list[ThreatResult]") -> None:
    from railnet.display.invariants import untested_invariants

    threats: dict[tuple[str, str], list[str]] = {}
    for each in results:
        for note in untested_invariants(each.put_to_test, each.put_to_test):
            threats.setdefault((each.family, note), []).append(each.threat)
    if threats:
        print("\nInvariants that these trials say nothing about:")
    for (family, note), names in threats.items():
        is_all = len(names) == sum(each.family == family for each in results)
        print(f"  {family}, {'every threat' if is_all else ', '.join(names)}; {note}")

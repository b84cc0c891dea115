"""What `run` and `demo` share: print the events of a run, then its table and verdict."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import typer

from railnet.cli.app import INTERRUPTED
from railnet.cli.output.run import event_line, link_table, verdict
from railnet.display.terminal import Painter
from railnet.emulator import RunResult, Scenario
from railnet.signalling import Event
from railnet.text import command_line


def event_printer(
    scenario: Scenario, *, details: bool = False, quiet: bool = False
) -> Callable[[Event], None]:
    spec, paint = scenario.spec, Painter(sys.stderr)
    width = max(map(len, ["scenario", *spec.devices, *spec.trains, *spec.links]))

    def print_event(event: Event) -> None:
        if event.kind == "warning" or (not quiet and (details or not event.detail)):
            print(event_line(event, width, paint), file=sys.stderr)

    return print_event


def conclude(
    result: RunResult, out: Path, commands: list[list[str]], report: Path | None = None
) -> NoReturn:
    """Print the result and exit with its status. `commands` are suggested as next steps."""
    paint = Painter(sys.stdout)
    print("", *link_table(result.summary, paint), *verdict(result.summary, paint), sep="\n")
    print()
    if report is not None:
        print(f"Open the report in a browser: {report.resolve().as_uri()}")
    print(f"Files are in {out}. Next:")
    for words in commands:
        print(f"  {command_line([*_program(), *words])}")
    if not result.passed:
        raise typer.Exit(INTERRUPTED if result.summary["interrupted"] else 1)
    raise typer.Exit(0)


def argument(path: Path) -> str:
    """A path as a command argument: one that starts with a dash must not look like an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def _program() -> list[str]:
    """The command that starts railnet for this user. `make demo` does not put it on the PATH."""
    import shutil

    started = Path(sys.argv[0])
    if shutil.which("railnet"):
        return ["railnet"]
    if started.stem != "railnet":
        return [sys.executable, "-m", "railnet"]
    here = Path.cwd()
    is_near = started.is_relative_to(here)
    return [f".{os.sep}{started.relative_to(here)}" if is_near else sys.argv[0]]

"""What `run` and `demo` share: narrate a run, then give its table, verdict and exit status."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import typer

from railnet.emulator import RunResult, Scenario
from railnet.signalling import Event
from railnet.views.account import account_line, link_table, verdict
from railnet.views.terminal import Painter


def narrator(scenario: Scenario, *, details: bool = False) -> Callable[[Event], None]:
    spec, paint = scenario.spec, Painter(sys.stderr)
    width = max(map(len, ["scenario", *spec.devices, *spec.trains, *spec.links]))

    def narrate(event: Event) -> None:
        if details or not event.detail:
            print(account_line(event, width, paint), file=sys.stderr)

    return narrate


def conclude(result: RunResult, out: Path | None, capture: str, more: list[str]) -> NoReturn:
    """`more` are further commands to suggest, after those that read the capture."""
    paint = Painter(sys.stdout)
    print("", *link_table(result.summary, paint), *verdict(result.summary, paint), sep="\n")
    if out is not None:
        path = shlex.quote(str(out / capture))
        commands = [f"inspect {path}", *more]
        program = _program()
        print(f"\nFiles are in {out}. Next:", *(f"  {program} {c}" for c in commands), sep="\n")
    raise typer.Exit(0 if result.passed else 130 if result.summary["interrupted"] else 1)


def _program() -> str:
    """As the user would have to type it: `make demo` puts nothing on the PATH."""
    import shutil

    started = Path(sys.argv[0])
    if shutil.which("railnet") or started.stem != "railnet":
        return "railnet"
    return shlex.quote(
        str(started.relative_to(Path.cwd()) if started.is_relative_to(Path.cwd()) else started)
    )

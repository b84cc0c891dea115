"""Options that several commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railnet.errors import RailnetError
from railnet.text import printable

if TYPE_CHECKING:
    from railnet.wire import Codecs

CodecFiles = Annotated[
    list[Path] | None,
    typer.Option("--codec-file", metavar="FILE", help="Add a telegram definition."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="CODEC.PARAMETER=VALUE", help="Set a key, check code or limit."),
]
FORMAT = typer.Option("--format", case_sensitive=False, help="Output format.")
ForcedCodec = Annotated[
    str | None,
    typer.Option("--codec", metavar="NAME", help="Decode with this codec; do not detect it."),
]
Impair = Annotated[
    str, typer.Option(metavar="SPEC", help='Like netem: "delay 20ms 5ms loss 1% corrupt 0.1%".')
]


def _scenario_names(incomplete: str) -> list[str]:
    """Complete a scenario name. If none matches, the shell completes file names."""
    from railnet.emulator import bundled_scenarios

    return [name for name in bundled_scenarios() if name.startswith(incomplete)]


ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="NAME|FILE",
        help="A bundled scenario, or a scenario file.",
        autocompletion=_scenario_names,
    ),
]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parsed = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals:
            # The text is not shown: it may be a key.
            raise RailnetError("--set takes codec.parameter=value, and one has no = in it")
        parsed[key.strip()] = value
    return parsed


def load_codecs(files: list[Path] | None, settings: list[str] | None) -> "Codecs":
    from railnet.wire import Codecs

    codecs = Codecs(files or (), parse_settings(settings))
    for warning in codecs.warnings:
        warn(warning)
    return codecs


def warn(message: str) -> None:
    print(f"railnet: {printable(message)}", file=sys.stderr)

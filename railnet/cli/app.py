"""Finds the command that was asked for, runs it, and turns errors into exit statuses."""

import inspect
import io
import os
import sys
from collections.abc import Callable, Iterator
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer
from typer.models import CommandInfo

from railnet.errors import RailnetError
from railnet.registry import load_plugin, plugin_errors
from railnet.text import printable

_ORDER = (
    "demo scenarios run encode decode inspect check replay proxy node test fuzz campaign threats"
)
_HELP = """Protocol stack and network emulator for railway interstation links.

A lab tool, not certified equipment. Start with `railnet demo`.

\b
Exit status: 0 fine; 1 the thing examined is at fault; 2 the job could not be done.
"""
INTERRUPTED = 130  # The exit status after Ctrl-C, as shells give it.
_WITHOUT_PLUGINS = ("demo", "aspects", "diagnose")


def _load_plugins(paths: list[Path] | None) -> list[Path] | None:
    for path in paths or ():
        load_plugin(path)
    return paths  # A command that prints how to run it again needs them.


# Eager, so that the other options can use what it adds.
_Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin",
        metavar="FILE",
        callback=_load_plugins,
        is_eager=True,
        help="Run a Python file that adds devices or rules.",
    ),
]


def command_names() -> list[str]:
    names = {path.stem for path in Path(__file__).with_name("commands").glob("[a-z]*.py")}
    first = [name for name in _ORDER.split() if name in names]
    return first + sorted(names - set(first))


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"railnet {version('railnet')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _first_line(text: object) -> str | None:
    """The full first line of a help text, which the list of commands would otherwise shorten."""
    return text.split("\n")[0] if isinstance(text, str) else None


def _with_plugin_option(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--plugin` here, so that a new command has it too."""

    @wraps(command)
    def run(*, plugins: list[Path] | None, **options: object) -> None:
        with plugin_errors():
            command(**options)

    own = inspect.signature(command).parameters.values()
    option = inspect.Parameter("plugins", inspect.Parameter.KEYWORD_ONLY, default=None)
    vars(run)["__signature__"] = inspect.Signature([*own, option.replace(annotation=_Plugins)])
    run.__annotations__ = command.__annotations__ | {"plugins": _Plugins}
    return run


def build_app(names: list[str]) -> typer.Typer:
    app = typer.Typer(
        help=_HELP,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in names:
        module = import_module(f"railnet.cli.commands.{name}")
        if hasattr(module, "app"):
            root = module.app.registered_callback
            text = root.callback.__doc__ if root else module.app.info.help
            app.add_typer(module.app, name=name, short_help=_first_line(text))
        else:
            app.command(name, short_help=_first_line(module.command.__doc__))(module.command)
    for each in _commands(app):
        if each.callback and not hasattr(each.callback, "__wrapped__"):
            each.callback = _with_plugin_option(each.callback)
    return app


def _commands(app: typer.Typer) -> Iterator[CommandInfo]:
    """Those that take `--plugin`, with the commands of groups such as `export`."""
    yield from (each for each in app.registered_commands if each.name not in _WITHOUT_PLUGINS)
    for group in app.registered_groups:
        if group.typer_instance and group.name not in _WITHOUT_PLUGINS:
            yield from _commands(group.typer_instance)


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # Started with it closed, as by `<&-`.
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    names = command_names()
    # Importing one command rather than all keeps start-up short.
    app = build_app(arguments[:1] if arguments and arguments[0] in names else names)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Files and pipes get UTF-8 whatever the locale: JSON and XML are invalid otherwise.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        try:
            app(arguments, prog_name="railnet")
        finally:
            sys.stdout.flush()
    except RailnetError as error:
        _fail(str(error))
    except BrokenPipeError:
        discard_output()
    except OSError as error:
        discard_output()
        _fail(f"{error.filename or 'cannot write the output'}: {error.strerror or error}")
    except SystemExit as leaving:
        # Click meets a closed pipe by exiting with 1, which here means "at fault".
        if not isinstance(leaving.__context__, BrokenPipeError):
            raise
        discard_output()


def _fail(message: str) -> None:
    try:
        print("railnet:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    except OSError:  # The status must still say that the job was not done.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    sys.exit(2)


def discard_output() -> None:
    """Send further output nowhere, so that the flush at exit does not fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

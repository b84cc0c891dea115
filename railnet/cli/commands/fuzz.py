import time
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from railnet.cli.app import INTERRUPTED
from railnet.cli.live import duration_of
from railnet.cli.options import CodecFiles, Settings, load_codecs, parse_settings, warn
from railnet.cli.reading import WithOptions, reads_captures
from railnet.errors import RailnetError
from railnet.text import command_line
from railnet.units import SECOND

if TYPE_CHECKING:
    from railnet.wire import Codecs

_NOT_FOR_RERUN = (
    "cases",
    "seed",
    "case",
    "no_wait",
    "rate",
    "give_up",
    "output",
    "duration",
    "strict",
)


def _option(metavar: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **limits)


@reads_captures
def command(
    context: typer.Context,
    reading: WithOptions,
    codec: Annotated[str, _option("NAME", "The kind of telegram to send.", "--codec")],
    to: Annotated[str | None, _option("URL", "The target. [default: emulated devices]")] = None,
    listen: Annotated[str | None, _option("URL", "Wait here for a target that calls.")] = None,
    run: Annotated[str | None, _option("CMD", "Start the program for --to or --listen.")] = None,
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Allow the target to be on another machine.")
    ] = False,
    call: Annotated[str | None, _option("MODULE:NAME", "Fuzz a Python function or class.")] = None,
    scenario: Annotated[str | None, _option("NAME|FILE", "Fuzz this scenario's devices.")] = None,
    inside: Annotated[
        str | None, _option("CODEC|none", "Send in this protocol's connection.")
    ] = None,
    opening: Annotated[Path | None, _option("FILE", "A login: a script or a capture.")] = None,
    cases: Annotated[
        int | None, _option("N", "How many cases. [default: 2000]", min=1, max=10**12)
    ] = None,
    duration: Annotated[str | None, _option("TIME", "Stop after this long.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if inconclusive.")] = False,
    seed: Annotated[int, _option("N", "The seed for making cases.", min=0)] = 1,
    case: Annotated[int | None, _option("N", "Run only this case.", min=0, max=10**12)] = None,
    rerun: Annotated[Path | None, _option("FILE", "Run only this saved failure.")] = None,
    capture: Annotated[
        list[str] | None, _option("FILE", "Base cases on a capture.", "--from")
    ] = None,
    condition: Annotated[str | None, _option("EXPR", "Filter the capture.", "--filter")] = None,
    fields: Annotated[
        list[str] | None, _option("NAME=VALUE", "Fix a field in valid telegrams.", "--field")
    ] = None,
    probe: Annotated[str | None, _option("MESSAGE", "Keep the link alive with this.")] = None,
    accepted: Annotated[str | None, _option("EXPR", "Replies that show acceptance.")] = None,
    allow: Annotated[list[str] | None, _option("RULE", "Do not check this rule.")] = None,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Do not wait for replies.")] = False,
    rate: Annotated[float | None, _option("N", "At most N cases a second.", min=0.01)] = None,
    patience: Annotated[str | None, _option("TIME", "No reply for this long is a hang.")] = None,
    give_up: Annotated[int | None, _option("N", "Stop after N crashes or hangs.", min=1)] = None,
    out: Annotated[Path | None, _option("DIR", "[default: railnet-out/fuzz-CODEC]")] = None,
    output: Annotated[
        Literal["text", "json", "junit"], typer.Option("--format", case_sensitive=False)
    ] = "text",
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Send a receiver wrong telegrams with valid check codes, and check how it reacts.

    The same command resumes an interrupted run. Exits with 1 on a failure.

    \b
    Example:
      railnet fuzz --codec sab --cases 500
      railnet fuzz --codec axle --to udp://127.0.0.1:5000 --run ./evaluator --duration 5min
    """
    from railnet.cli.output.fuzzing import show_rerun, show_result
    from railnet.cli.progress import progress_bar, stop_requests
    from railnet.fuzz import Fuzzing
    from railnet.fuzz.setup import DEFAULT_CASES
    from railnet.fuzz.targets.function import load_callable
    from railnet.wire.assignments import parse_assignments

    codecs = load_codecs(codec_files, settings)
    name = codecs[codec].name
    fuzzing = Fuzzing(
        codec=name,
        to=to,
        receiver=None if call is None else load_callable(call),
        scenario=scenario,
        command=run,
        allow_remote=allow_remote,
        seed=seed,
        out=out or Path("railnet-out", f"fuzz-{name}"),
        codecs=codecs,
        capture=reading(capture) if capture else None,
        filter=condition,
        fields=parse_assignments(fields or ()),
        probe=probe,
        accepted=accepted,
        allow=allow or (),
        wait=not no_wait,
        rate=rate,
        patience=duration_of("--patience", patience),
        give_up=give_up,
        duration=duration_of("--duration", duration),
        opening=opening,
        inside=inside,
        listen=listen,
        tell=warn,
    )
    if rerun:
        raise typer.Exit(show_rerun(*fuzzing.rerun(rerun), strict=strict))
    words = _rerun_words(context, codecs)
    if fuzzing.duration == 0:
        raise RailnetError("--duration must be more than 0")
    numbers = cases if case is None else range(case, case + 1)
    seconds, started = (fuzzing.duration or 0) / SECOND, time.perf_counter()
    total = ceil(seconds) or (1 if case is not None else cases or DEFAULT_CASES)
    with progress_bar("s" if seconds else "cases", total) as show, stop_requests() as stopped:
        result = fuzzing.run(
            numbers,
            progress=lambda done: show(int(time.perf_counter() - started) if seconds else done),
            stopped=stopped,
            rerun_command=lambda path: command_line([*words, "--rerun", str(path)]),
        )
    show_result(result, output, fuzzing.out)
    if not (result.finished or result.ended):
        warn("interrupted; the same command resumes from here")
        raise typer.Exit(INTERRUPTED)
    if result.failures or (strict and result.verdict != "passed"):
        raise typer.Exit(1)


def _rerun_words(context: typer.Context, codecs: "Codecs") -> list[str]:
    """The command that reruns a failure. It shows no key or password."""
    from railnet.transports import parse_url

    given = dict(context.params)
    given["codec"] = codecs[given["codec"]].name
    for name in ("to", "listen"):
        if given[name]:
            given[name] = str(parse_url(given[name]))
    given["settings"] = [
        f"{key}={'YOUR-SECRET' if codecs.is_secret(key) else value}"
        for key, value in parse_settings(given["settings"]).items()
    ]
    words = ["railnet", "fuzz"]
    for option in context.command.params:
        value, flag = given.get(option.name or ""), option.opts[0]
        if not value or option.name in _NOT_FOR_RERUN:
            continue
        if value is True:
            words.append(flag)
        elif option.multiple:
            words += [word for each in value for word in (flag, str(each))]
        else:
            words += [flag, str(value)]
    return words

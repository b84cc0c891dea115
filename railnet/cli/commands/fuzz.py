import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from railnet.cli.live import duration_of
from railnet.cli.options import CodecFiles, Settings, load_codecs, parse_settings, warn
from railnet.text import printable

if TYPE_CHECKING:
    from railnet.fuzz import Fuzzing, FuzzResult


def _option(metavar: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **limits)


def command(
    codec: Annotated[str, _option("NAME", "The kind of telegram to send.", "--codec")],
    to: Annotated[str | None, _option("URL", "Equipment. [default: our own devices]")] = None,
    run: Annotated[str | None, _option("CMD", "Starts the program behind --to.")] = None,
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Let --to be outside this machine.")
    ] = False,
    call: Annotated[str | None, _option("MODULE:NAME", "A Python function or class.")] = None,
    scenario: Annotated[str | None, _option("NAME|FILE", "The devices of this scenario.")] = None,
    cases: Annotated[int, _option("N", "How many.", min=1, max=10**12)] = 2000,
    seed: Annotated[int, _option("N", "Of the cases.", min=0)] = 1,
    case: Annotated[int | None, _option("N", "Only this case.", min=0, max=10**12)] = None,
    rerun: Annotated[Path | None, _option("FILE", "Only this saved failure.")] = None,
    capture: Annotated[str | None, _option("FILE", "Start from a capture.", "--from")] = None,
    condition: Annotated[str | None, _option("EXPR", "Which of its telegrams.", "--filter")] = None,
    fields: Annotated[
        list[str] | None, _option("NAME=VALUE", "Its value in valid telegrams.", "--field")
    ] = None,
    probe: Annotated[str | None, _option("MESSAGE", "The one that keeps the link alive.")] = None,
    accepted: Annotated[str | None, _option("EXPR", "Replies that mean: accepted.")] = None,
    allow: Annotated[list[str] | None, _option("RULE", "The target need not reject it.")] = None,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Wait for no replies.")] = False,
    rate: Annotated[float | None, _option("N", "At most N cases a second.", min=0.01)] = None,
    patience: Annotated[str | None, _option("TIME", "What counts as a hang.")] = None,
    give_up: Annotated[int, _option("N", "Stop when it has gone down N times.", min=1)] = 20,
    out: Annotated[Path | None, _option("DIR", "[default: railnet-out/fuzz-CODEC]")] = None,
    output: Annotated[
        Literal["text", "json", "junit"], typer.Option("--format", case_sensitive=False)
    ] = "text",
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Send a receiver wrong telegrams under right check codes, and watch what it does.

    The same command goes on with an interrupted run. Exits with 1 on a failure.

    \b
    Example:
      railnet fuzz --codec sab --cases 500
      railnet fuzz --codec axle --to udp://127.0.0.1:5000 --run ./evaluator
    """
    from railnet.cli.progress import progress_bar, stop_requests
    from railnet.fuzz import Fuzzing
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
        capture=capture,
        filter=condition,
        fields=parse_assignments(fields or ()),
        probe=probe,
        accepted=accepted,
        allow=allow or (),
        wait=not no_wait,
        rate=rate,
        patience=duration_of("--patience", patience),
        give_up=give_up,
    )
    if rerun:
        _rerun(fuzzing, rerun)
    options = {
        "--codec": [name],
        "--codec-file": codec_files,
        "--set": _without_secrets(fuzzing, settings),
        "--to": [to and _without_password(to)],
        "--run": [run],
        "--call": [call],
        "--scenario": [scenario],
        "--from": [capture],
        "--filter": [condition],
        "--field": fields,
        "--probe": [probe],
        "--accepted": [accepted],
        "--allow": allow,
        "--patience": [patience],
        "--out": [out],
    }
    words = [w for key, values in options.items() for v in values or () if v for w in (key, str(v))]
    words += ["--allow-remote"] * allow_remote
    numbers = range(cases) if case is None else range(case, case + 1)
    with progress_bar("cases", len(numbers)) as show, stop_requests() as stopped:
        result = fuzzing.run(
            numbers,
            progress=show,
            stopped=stopped,
            rerun_command=lambda path: shlex.join(
                ["railnet", "fuzz", *words, "--rerun", str(path)]
            ),
        )
    _show(result, output, fuzzing.out)
    if not (result.finished or result.ended):
        warn("interrupted; the same command goes on from here")
        raise typer.Exit(130)
    raise typer.Exit(int(bool(result.failures)))


def _without_secrets(fuzzing: "Fuzzing", settings: list[str] | None) -> list[str]:
    return [
        f"{key}={'YOUR-SECRET' if fuzzing.codecs.is_secret(key) else value}"
        for key, value in parse_settings(settings).items()
    ]


def _without_password(url: str) -> str:
    from railnet.transports import parse_url

    return str(parse_url(url))


def _show(result: "FuzzResult", output: str, out: Path) -> None:
    import json

    import msgspec

    from railnet.cli.output.fuzzing import junit_report, text_report
    from railnet.display.terminal import Painter
    from railnet.files import write_whole

    plain = msgspec.to_builtins(result) | {"verdict": result.verdict}
    junit = junit_report(plain)
    write_whole(out / "junit.xml", junit)
    if output == "text":
        print(*text_report(plain, Painter(sys.stdout)), sep="\n")
        return
    print(json.dumps(plain, indent=2) if output == "json" else junit)
    for note in result.notes:
        warn(note)


def _rerun(fuzzing: "Fuzzing", path: Path) -> None:
    from railnet.cli.output.fuzzing import telegram_lines

    fault, telegrams, is_watched = fuzzing.rerun(path)
    print("Sent:", *telegram_lines(telegrams or ["valid telegrams alone"]), sep="\n  ")
    if fault:
        print(f"FAILED: {fault.oracle}: {printable(fault.text)}")
    else:
        print("PASSED: it does not fail now" if is_watched else "INCONCLUSIVE: no liveness check")
    raise typer.Exit(int(bool(fault)))

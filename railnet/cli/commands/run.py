from pathlib import Path
from typing import Annotated

import typer

from railnet.cli.options import CodecFiles, Impair, ScenarioName, Settings
from railnet.registry import plugin_files


def command(
    source: ScenarioName,
    seed: Annotated[int | None, typer.Option(min=0, help="Override the scenario's.")] = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Use the wall clock and real sockets.")
    ] = False,
    impair: Impair = "",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="[default: railnet-out/SCENARIO]")
    ] = None,
    pcap: Annotated[bool, typer.Option("--pcap", help="Write classic pcap, not pcapng.")] = False,
    no_captures: Annotated[
        bool, typer.Option("--no-captures", help="Write only the event log and the summary.")
    ] = False,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="An MQTT broker, instead of the embedded one.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Do not print events.")] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Also print each lost and rejected telegram.")
    ] = False,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Run a scenario, and check its invariants and expectations.

    \b
    Example:
      railnet run sab-fibre --seed 7 --impair "loss 10%"
    """
    from railnet.cli.options import load_codecs, parse_settings
    from railnet.cli.running import argument, conclude, event_printer
    from railnet.emulator import Scenario, run

    scenario = Scenario.load(source)
    out = out or Path("railnet-out", scenario.name)
    result = run(
        scenario,
        seed=seed,
        realtime=realtime,
        impair=impair,
        out=out,
        pcap=pcap,
        captures=not no_captures,
        broker=broker,
        codecs=load_codecs(codec_files, settings),
        settings=parse_settings(settings),
        on_event=event_printer(scenario, details=verbose, quiet=quiet),
    )
    definitions = [word for path in codec_files or () for word in ("--codec-file", argument(path))]
    definitions += [word for path in plugin_files for word in ("--plugin", str(path))]
    stored = [
        word for pair in result.summary["settings"].items() for word in ("--set", "=".join(pair))
    ]
    capture = out / ("capture.pcap" if pcap else "capture.pcapng")
    commands = [["report", argument(out), *definitions]]
    if not no_captures:
        commands.append(["inspect", argument(capture), *definitions, *stored])
    conclude(result, out, commands)

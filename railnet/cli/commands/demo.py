import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Output folder.")] = Path(
        "railnet-out/demo"
    ),
) -> None:
    """Run trains over three impaired links in real time (about 20 s), and write a report.

    \b
    Example:
      railnet demo --out /tmp/demo
    """
    from railnet.cli.running import argument, conclude, event_printer
    from railnet.emulator import Scenario, bundled_scenarios, run
    from railnet.report import write_report

    scenario = Scenario.load(bundled_scenarios()["demo"])
    print(scenario.spec.title, end="\n\n", file=sys.stderr)
    result = run(scenario, realtime=True, out=out, on_event=event_printer(scenario))
    commands = [
        ["inspect", argument(out / "capture.pcapng")],
        ["panel", "abs-line"],
        ["run", "sab-fibre", "--impair", "loss 20%"],
        ["scenarios"],
    ]
    conclude(result, out, commands, write_report(out).path)

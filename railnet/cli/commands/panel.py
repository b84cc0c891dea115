import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from railnet.cli.live import run_until_stopped
from railnet.cli.options import CodecFiles, Impair, ScenarioName, Settings


def command(
    source: ScenarioName,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Port on 127.0.0.1; 0 takes a free one.")
    ] = 0,
    manual: Annotated[
        bool, typer.Option("--manual", help="Skip the timeline; you press the buttons.")
    ] = False,
    paused: Annotated[bool, typer.Option("--paused", help="Wait at time 0.")] = False,
    speed: Annotated[float, typer.Option(metavar="X", help="Multiple of real time.")] = 1,
    seed: Annotated[int | None, typer.Option(min=0, help="Override the scenario's.")] = None,
    impair: Impair = "",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the run's files here.")
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Watch a scenario on a local web page, press its buttons and inject faults.

    \b
    Example:
      railnet panel abs-line --speed 2
    """
    import asyncio
    from contextlib import ExitStack
    from functools import partial
    from tempfile import TemporaryDirectory

    from railnet.cli.options import load_codecs, parse_settings, warn
    from railnet.emulator import Emulation, Scenario
    from railnet.panel import Session, listen, serve, url_of

    scenario = Scenario.load(source)
    codecs, given = load_codecs(codec_files, settings), parse_settings(settings)
    build = partial(Emulation, seed=seed, impair=impair, codecs=codecs, settings=given)
    with ExitStack() as stack:
        # The port first, so that a panel that cannot start leaves old files alone.
        listener = stack.enter_context(listen(port))
        folder = out or Path(stack.enter_context(TemporaryDirectory(prefix="railnet-panel-")))
        session = stack.enter_context(Session(scenario, folder, build, manual=manual, speed=speed))

        async def show(stop: asyncio.Event) -> None:
            print(url_of(listener), flush=True)
            warn(f"the panel of {scenario.name} is at that address; Ctrl-C ends it")
            if not no_browser:
                _open(url_of(listener))
            await serve(session, listener, stop, paused=paused)

        run_until_stopped(show)
    if out is not None:
        warn(f"files are in {out}")
    if violations := session.emulation.violations:
        warn(f"{violations[0].data['invariant']} was broken: {violations[0].text}")
        raise typer.Exit(1)


def _open(url: str) -> None:
    """Open a browser, but only on a desktop: a text browser would take over the terminal."""
    import threading
    import webbrowser

    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    if desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from railnet.cli.live import Capture, RunFor, duration_of, run_until_stopped
from railnet.cli.options import CodecFiles, Impair, ScenarioName, Settings, warn
from railnet.errors import RailnetError

if TYPE_CHECKING:
    import asyncio

    from railnet.emulator.solo import Solo
    from railnet.live import Node


def command(
    source: ScenarioName,
    device: Annotated[str, typer.Argument(metavar="DEVICE", help="The device to emulate.")],
    listen: Annotated[
        list[str] | None,
        typer.Option(metavar="[LINK=]URL", help="Listen here for the other end of a link."),
    ] = None,
    to: Annotated[
        list[str] | None, typer.Option(metavar="[LINK=]URL", help="Address of the other end.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="[DEVICE.]KEY=VALUE", help="Change an address, id or name."),
    ] = None,
    impair: Impair = "",
    capture: Capture = None,
    duration: RunFor = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Also print each rejected telegram.")
    ] = False,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Run one device of a scenario against outside equipment. Type `help` for its buttons.

    \b
    Example:
      railnet node sab-fibre east --listen udp://:5000
      railnet node sab-fibre west --to udp://:5000 --capture west.pcapng
      railnet node eulynx-tds counter --listen udp://:8888 --listen udp://:8889 --with id=0x70
    """
    from railnet.cli.options import load_codecs, parse_settings
    from railnet.emulator import Scenario
    from railnet.emulator.solo import Solo
    from railnet.live import Node

    if str(capture) == "-":
        raise RailnetError("--capture takes the name of a file")
    solo = Solo(
        Scenario.load(source).with_device_keys(changes or (), device),
        device,
        duration=duration_of("--duration", duration),
        impair=impair,
        codecs=load_codecs(codec_files, settings),
        settings=parse_settings(settings),
    )
    node = Node(solo, listen=listen or (), to=to or (), capture=capture)
    _print_events(solo, verbose)
    run_until_stopped(lambda stop: node.run(stop, lambda: _begin(node, stop)))
    print("", *_link_table(node), _state(solo), sep="\n")


def _print_events(solo: "Solo", verbose: bool) -> None:
    from railnet.cli.output.run import event_line
    from railnet.display.terminal import Painter
    from railnet.emulator import Observer
    from railnet.signalling import Event

    paint, width = Painter(sys.stdout), max(map(len, ["scenario", *solo.subjects.by_name]))

    class EventPrinter(Observer):
        def event(self, event: Event) -> None:
            if verbose or not event.detail:
                print(event_line(event, width, paint), flush=True)

    solo.network.observers.append(EventPrinter())


def _begin(node: "Node", stop: "asyncio.Event") -> None:
    solo = node.emulation
    for name in solo.links:
        if (port := node.ports.get(name)) is None:
            warn(f"{name} has no address, and stays down")
        else:
            way = "listening on" if port.transport.listen else "sending to"
            warn(f"{name}: {way} {port.transport.url}")
    if solo.steps_left_out:
        warn(
            f"timeline steps skipped, as they concern links or other devices: {solo.steps_left_out}"
        )
    _on_each_line(lambda line: _run_command(node, line, stop))


def _run_command(node: "Node", line: str, stop: "asyncio.Event") -> None:
    solo = node.emulation
    try:
        match line.partition("#")[0].strip():
            case "":
                pass
            case text if text.lower() == "quit":
                stop.set()
            case text if text.lower() == "state":
                print(_state(solo), flush=True)
            case text if text.lower() in ("help", "?"):
                for name in solo.subjects.by_name:
                    print(f"{name}: {', '.join(solo.subjects.actions(name))}")
                print(f"Also state and quit. The name {solo.own.name} may be left out.", flush=True)
            case text:
                node.command(text)
    except RailnetError as error:
        warn(str(error))
    except BrokenPipeError:
        stop.set()


def _on_each_line(handle: Callable[[str], None]) -> None:
    """A thread reads standard input, which may be a file or a console that no loop can watch."""
    import asyncio
    import threading

    from railnet.text import read_lines

    loop = asyncio.get_running_loop()
    try:
        # Not `sys.stdin` itself, whose lock the interpreter needs on its way out.
        stream = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    except (OSError, AttributeError):
        return
    if hasattr(signal, "SIGTTIN") and stream.isatty():
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # Or a background job would be stopped.

    turn = threading.Semaphore(0)

    def hand_over(line: str) -> None:
        turn.release()
        handle(line)

    def read() -> None:
        # The end of the input is not the end of the run; and the loop may close first.
        with stream, suppress(OSError, RuntimeError):
            try:
                for line in read_lines(stream, "standard input", longest=4096):
                    loop.call_soon_threadsafe(hand_over, line)
                    turn.acquire()  # One line at a time, so that a flood cannot starve the links.
            except RailnetError as error:
                warn(f"{error}; no more commands are read")

    threading.Thread(target=read, daemon=True).start()


def _state(solo: "Solo") -> str:
    import json

    return f"{solo.own.name}: {json.dumps(solo.own.state(), default=str)}"


def _link_table(node: "Node") -> list[str]:
    from railnet.display.terminal import table

    rows: list[list[object]] = [["link", "peer", "sent", "accepted", "rejected", "why"]]
    for name, port in node.ports.items():
        ways = node.emulation.links[name].ways
        back = next(way for way in ways if way.receiver is node.emulation.own)
        heard = back.state()
        why = ", ".join(f"{reason} {count}" for reason, count in back.rejections.items())
        counts = port.sent, heard["accepted"], heard["rejected"]
        rows.append([name, back.sender.name, *counts, why])
    return list(table(rows, right=(2, 3, 4)))

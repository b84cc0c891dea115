import re
import signal
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.live import Capture, duration_of
from railnet.cli.options import FORMAT, CodecFiles, Settings, warn
from railnet.errors import RailnetError, suggest
from railnet.interrupts import on_interrupt
from railnet.text import find

if TYPE_CHECKING:
    from railnet.live.scripting.suite import SuiteTest


def command(
    name: Annotated[str, typer.Argument(metavar="SUITE", help="The suite to run, such as rasta.")],
    to: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Address of the device; once for each channel."),
    ] = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Listen here, and take the server's part."),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option("--as", metavar="DEVICE", help="Take this device's part, as `node` would."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--with", metavar="[DEVICE.]KEY=VALUE", help="Change an id, name or version."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help='Only these tests, like "gap-*".')
    ] = None,
    lists: Annotated[bool, typer.Option("--list", help="List the tests, and run none.")] = False,
    wait: Annotated[
        str, typer.Option(metavar="TIME", help="How long the device may take to connect.")
    ] = "15s",
    allow_remote: Annotated[
        bool, typer.Option("--allow-remote", help="Allow the device to be on another machine.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For each test's capture.  [default: railnet-out/test-SUITE]"
        ),
    ] = None,
    capture: Capture = None,
    output: Annotated[Literal["text", "junit"], FORMAT] = "text",
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Show the telegrams of every test.")
    ] = False,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Run a suite of tests against a real device. A pass is no proof of conformance.

    \b
    Example:
      railnet test rasta --to udp://:8888 --to udp://:8889 --set rasta.crc=C
      railnet test rasta --listen udp://:8888 --with id=0x70 --format junit
    """
    from railnet.cli.options import load_codecs, parse_settings
    from railnet.cli.output.suite import SuiteReport
    from railnet.display.terminal import table
    from railnet.live.scripting.sockets import SocketChannels
    from railnet.live.scripting.suite import SUITES, SuiteOptions, run_suite
    from railnet.live.scripting.transcript import Transcript

    if (found := find(name, SUITES)) is None:
        raise RailnetError(f"unknown suite {name!r}; {suggest(name, SUITES)}")
    tests = _chosen(SUITES[found].tests, only or ["*"])
    if lists:
        print(*table([[each.name, each.expected] for each in tests]), sep="\n")
        return
    if str(capture) == "-":
        raise RailnetError("--capture takes the name of a file")
    to, listen = _urls(to, allow_remote), _urls(listen, allow_remote)
    if not (to or listen):
        raise RailnetError("give --to URL, or --listen URL to take the server's part")
    options = SuiteOptions(
        load_codecs(codec_files, settings),
        parse_settings(settings),
        changes or (),
        part,
        listens=not to,
        wait=duration_of("--wait", wait) or 0,
    )
    suite, out = SUITES[found](options), out or Path("railnet-out", f"test-{found}")
    out.mkdir(parents=True, exist_ok=True)
    for test in tests:  # A capture of an earlier run must not pass for one of this run.
        (out / f"{test.name}.pcapng").unlink(missing_ok=True)
    with SocketChannels(suite.codec, to, listen) as channels:
        for each in channels.transports:
            warn(f"{'listening on' if each.listen else 'sending to'} {each.url}")
        report = SuiteReport(suite, tests, is_junit=output == "junit", verbose=verbose)
        transcript = Transcript(channels, suite.codec)
        try:
            with on_interrupt(lambda: signal.default_int_handler(signal.SIGTERM, None)):
                for result in run_suite(suite, tests, transcript, out):
                    report.add(result)
        except KeyboardInterrupt:
            report.interrupt()
        finally:
            for text in channels.warnings:
                warn(text)
            if capture:
                channels.save(capture, transcript.since(0))
    raise typer.Exit(report.finish())


def _chosen(tests: "Sequence[SuiteTest]", patterns: list[str]) -> "list[SuiteTest]":
    names = [each.name for each in tests]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern.lower()) for name in names):
            raise RailnetError(f"no test is called {pattern!r}; {suggest(pattern, names)}")
    return [t for t in tests if any(fnmatchcase(t.name, each.lower()) for each in patterns)]


def _urls(addresses: list[str] | None, allow_remote: bool) -> list[str]:
    """Takes `node`'s LINK=URL too; the channels are alike, so the link's name only orders them."""
    from railnet.transports import parse_url

    named = [re.fullmatch(r"(?s)(?:\s*([\w-]+)\s*=)?(.*)", each) for each in addresses or ()]
    urls = [each[2] for each in sorted(filter(None, named), key=lambda each: each[1] or "")]
    parsed = list(map(parse_url, urls))
    for url in parsed:
        if url.port != 0 and parsed.count(url) > 1:
            raise RailnetError(f"{url} is given twice; each channel needs an address of its own")
        if not (allow_remote or url.is_loopback):
            raise RailnetError(
                f"{url} reaches beyond this machine. The tests close the device's connection many "
                "times; if it is yours and not in service, add --allow-remote"
            )
    return urls

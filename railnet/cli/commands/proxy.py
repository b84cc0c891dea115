import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railnet.cli.live import Capture, RunFor, Seed, duration_of, run_until_stopped
from railnet.cli.options import CodecFiles, ForcedCodec, Impair, Settings, load_codecs, warn

if TYPE_CHECKING:
    from railnet.live import Proxy

_LOG_INTERVAL = 10  # Seconds between status lines in a log, which keeps them all.
_TOTALS = ("received", "delivered", "dropped")


def command(
    listen: Annotated[
        str, typer.Option(metavar="URL", help="Where clients send; port 0 takes a free one.")
    ],
    to: Annotated[str, typer.Option(metavar="URL", help="The device at the far end.")],
    impair: Impair = "",
    forward: Annotated[
        str, typer.Option("--impair-forward", metavar="SPEC", help="Impair only towards --to.")
    ] = "",
    back: Annotated[
        str, typer.Option("--impair-back", metavar="SPEC", help="Impair only towards the clients.")
    ] = "",
    schedule: Annotated[
        list[str] | None,
        typer.Option(
            "--at", metavar='"TIME [forward|back]: SPEC"', help="Change the impairment at TIME."
        ),
    ] = None,
    condition: Annotated[
        str | None,
        typer.Option("--filter", "-Y", metavar="EXPR", help="Impair and rewrite only these."),
    ] = None,
    rewrite: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=VALUE", help="Change a field, and recompute the check code."),
    ] = None,
    seed: Seed = 1,
    capture: Capture = None,
    duration: RunFor = None,
    output: Annotated[
        Literal["text", "json"],
        typer.Option("--format", case_sensitive=False, help="Format of the final counters."),
    ] = "text",
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="No running counters.")] = False,
    codec: ForcedCodec = None,
    codec_files: CodecFiles = None,
    settings: Settings = None,
) -> None:
    """Relay telegrams between real devices, and impair or rewrite them. Ctrl-C ends it.

    \b
    Example:
      railnet proxy --listen udp://:5000 --to udp://:5001 --impair "delay 20ms loss 1%"
      railnet proxy --listen udp://:5000 --to udp://:5001 --at "10s: outage" --at "12s: none"
      railnet proxy --listen "serial:///dev/ttyUSB0?baud=9600" --to udp://:5001 --codec genisys
    """
    from railnet.live import Proxy

    status = _StatusLine()
    proxy = Proxy(
        listen,
        to,
        impair=impair,
        forward=forward,
        back=back,
        schedule=schedule or (),
        filter=condition,
        rewrite=rewrite or (),
        seed=seed,
        capture=capture,
        codecs=load_codecs(codec_files, settings),
        codec=codec,
        tell=status.tell,
    )
    run_for = duration_of("--duration", duration)
    try:
        run_until_stopped(
            lambda stop: proxy.run(
                stop,
                duration=run_for,
                on_ready=lambda: warn(f"listening on {proxy.url} for {proxy.target}"),
                on_tick=lambda: None if quiet else status.show(proxy),
            )
        )
    finally:
        status.clear()
    _conclude(proxy, output, capture)


class _StatusLine:
    """Redrawn in place on a terminal; in a log, a line now and then if anything has passed."""

    def __init__(self) -> None:
        self._in_place = sys.stderr.isatty()
        self._shown = ""
        self._next = time.perf_counter() + 1

    def show(self, proxy: "Proxy") -> None:
        text = " | ".join(
            f"{name} {counts['received']:,} in, {counts['delivered']:,} out, "
            f"{counts['dropped']:,} dropped"
            for name, counts in proxy.counters.items()
        )
        if text == self._shown:
            return
        if self._in_place:
            from shutil import get_terminal_size

            self.clear()
            print(text[: get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        elif proxy.clients_seen and time.perf_counter() >= self._next:
            self._next = time.perf_counter() + _LOG_INTERVAL
            warn(text)
        else:
            return
        self._shown = text

    def clear(self) -> None:
        if self._in_place and self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = ""

    def tell(self, text: str) -> None:
        self.clear()
        warn(text)


def _conclude(proxy: "Proxy", output: str, capture: Path | None) -> None:
    from railnet.display.terminal import table

    # A capture on standard output leaves no room there for anything else.
    stream = sys.stderr if str(capture) == "-" else sys.stdout
    if output == "json":
        rest = {"clients": proxy.clients_seen, "in_flight": proxy.in_flight}
        print(json.dumps({"format": 1, **proxy.counters, **rest}), file=stream)
        return
    rows = [_row(name, counts) for name, counts in proxy.counters.items()]
    print(*table([["", *_TOTALS, ""], *rows], right=(1, 2, 3)), sep="\n", file=stream)
    if proxy.in_flight:
        warn(f"{proxy.in_flight:,} still delayed at the end, and not delivered")


def _row(name: str, counts: Counter[str]) -> list[str]:
    rest = ", ".join(f"{kind} {n:,}" for kind, n in counts.items() if kind not in _TOTALS)
    return [name, *(f"{counts[kind]:,}" for kind in _TOTALS), rest]

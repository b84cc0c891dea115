"""What `replay`, `proxy` and `node` share."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from railnet.errors import RailnetError

if TYPE_CHECKING:
    import asyncio

Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Random seed of the impairments.")]
Capture = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write both directions as pcapng or pcap.")
]
RunFor = Annotated[
    str | None, typer.Option("--duration", metavar="TIME", help="Stop after this long, like 30s.")
]


def duration_of(option: str, text: str | None) -> int | None:
    from railnet.units import Duration

    try:
        return None if text is None else Duration.parse(text)
    except ValueError as error:
        raise RailnetError(f"{option}: {error}") from None


def run_until_stopped(work: Callable[["asyncio.Event"], Awaitable[None]]) -> None:
    """Run `work`, and give it an event that SIGINT and SIGTERM set."""
    from railnet import transports

    async def drive() -> None:
        with transports.stop_on_signals() as stop:
            await work(stop)

    transports.run(drive())

"""The options for reading captures, which every command that reads one has alike."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from railnet.cli.live import duration_of
from railnet.cli.options import warn

if TYPE_CHECKING:
    from railnet.capture import CaptureInput

CaptureFiles = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...|-",
        help="pcap, pcapng, text or raw logs, merged by time; or a serial:// port.",
    ),
]
ListenFor = Annotated[
    str | None,
    typer.Option("--duration", metavar="TIME", help="Listen to a serial port this long."),
]
WithOptions = Callable[[Sequence[Any]], "CaptureInput"]
"""Gives capture files the options that the user chose."""


def _option(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    return Annotated[kind, typer.Option(name, metavar=metavar, help=text, case_sensitive=False)]


# By the fields of `CaptureInput`.
_OPTIONS = {
    "since": _option(
        str | None, "--since", "TIME", 'Start here: 12:00 or "2026-01-31 12:00:00", in UTC.'
    ),
    "until": _option(str | None, "--until", "TIME", "Stop before this time."),
    "keep_copies": _option(
        bool, "--keep-copies", None, "Take a frame that was recorded twice as sent twice."
    ),
    "mqtt_version": _option(
        Literal["3", "5"] | None, "--mqtt-version", None, "If the MQTT handshake is not captured."
    ),
    "unwrap": _option(
        str | None, "--unwrap", "[KEY:]FORM", "MQTT payloads are hex or base64, or in JSON at KEY."
    ),
    "date_order": _option(
        Literal["dmy", "mdy", "ymd"] | None, "--date-order", None, "For a log's 03/04/2026."
    ),
}


def listening(source: "CaptureInput", duration: str | None) -> "CaptureInput":
    """The same input, with the time to listen if it is a serial port."""
    return replace(source, duration=duration_of("--duration", duration))


def reads_captures(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `reading: WithOptions` by the options for reading."""

    @wraps(command)
    def run(**options: Any) -> None:
        from railnet.capture import CaptureInput

        chosen = {name: options.pop(name) for name in _OPTIONS}
        chosen["mqtt_version"] = chosen["mqtt_version"] and int(chosen["mqtt_version"])
        command(**options, reading=lambda files: CaptureInput(files, **chosen, tell=warn))

    own = [
        each for each in inspect.signature(command).parameters.values() if each.name != "reading"
    ]
    for name, annotation in _OPTIONS.items():
        default = False if name == "keep_copies" else None
        kind = inspect.Parameter.KEYWORD_ONLY
        own.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
    del vars(run)["__wrapped__"]  # The command still has to be given `--plugin`.
    vars(run)["__signature__"] = inspect.Signature(own)
    run.__annotations__ = {each.name: each.annotation for each in own}
    return run

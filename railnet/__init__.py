"""Protocol stack and network emulator for railway interstation links.

The names here are the public API; each is imported when it is first used.
"""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from railnet import aliases
from railnet.errors import RailnetError

if TYPE_CHECKING:
    from pathlib import Path

    from railnet.emulator import Emulation, RunResult, Scenario, bundled_scenarios, run
    from railnet.signalling import Event
    from railnet.validate import read_telegrams
    from railnet.wire import Codec, Codecs, Finding, Telegram

__all__ = [
    "Codec",
    "Codecs",
    "Emulation",
    "Event",
    "Finding",
    "RailnetError",
    "RunResult",
    "Scenario",
    "Telegram",
    "bundled_scenarios",
    "decode",
    "encode",
    "load_plugin",
    "read_telegrams",
    "run",
]

aliases.install()

if not TYPE_CHECKING:
    __getattr__ = aliases.lazy_names(
        __name__,
        {
            "emulator": "Emulation RunResult Scenario bundled_scenarios run",
            "signalling": "Event",
            "validate": "read_telegrams",
            "wire": "Codec Codecs Finding Telegram",
        },
    )


@cache
def _builtin() -> "Codecs":
    from railnet.wire import Codecs

    return Codecs()


def load_plugin(file: "str | Path") -> None:
    """Run a plug-in file, as `--plugin` does. What it lists is used for the rest of the process."""
    from railnet import registry

    registry.load_plugin(file)
    _builtin.cache_clear()


def encode(codec: str, message: str, fields: Mapping[str, Any] | None = None) -> bytes:
    """A telegram of a built-in codec. `Codecs` takes your own definitions and settings."""
    return _builtin()[codec].encode(message, fields or {})


def decode(codec: str, payload: bytes | str) -> "Telegram":
    """Decode bytes, or hex as people paste it. Bad bytes give findings, not exceptions."""
    from railnet.text import parse_hex

    try:
        data = parse_hex(payload) if isinstance(payload, str) else bytes(payload)
    except ValueError as error:
        raise RailnetError(str(error)) from None
    return _builtin()[codec].decode(data)

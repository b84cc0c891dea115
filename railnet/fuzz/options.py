"""The options of a fuzzing run."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from railnet.capture import CaptureSource
from railnet.wire import Codecs


@dataclass(kw_only=True)
class FuzzOptions:
    """The options of `railnet fuzz`; docs/fuzz.md describes them."""

    codec: str
    to: str | None = None
    receiver: Callable[..., Any] | None = None
    scenario: str | None = None
    command: str | None = None
    """Starts the program behind `to` or `listen`."""
    allow_remote: bool = False
    seed: int = 1
    out: Path = Path("railnet-out/fuzz")
    codecs: Codecs = field(default_factory=Codecs)
    capture: CaptureSource | None = None
    filter: str | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)
    probe: str | None = None
    accepted: str | None = None
    allow: Collection[str] = ()
    wait: bool = True
    rate: float | None = None
    patience: int | None = None
    give_up: int | None = None
    duration: int | None = None
    opening: str | Path | None = None
    inside: str | None = None
    """The codec that carries the messages, or `none`. By default, the usual one if there is one."""
    listen: str | None = None
    """In place of `to`: where to wait for a target that calls."""
    tell: Callable[[str], None] = lambda _: None
    """Gets messages for the user."""

    @property
    def url(self) -> str | None:
        return self.listen if self.to is None else self.to

"""The files of a capture, and the options for reading them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

CaptureFile = str | Path | BinaryIO
_MAX_NAMED = 3


@dataclass(frozen=True)
class CaptureInput:
    """One or more files with the options for reading them. It can stand wherever a path can."""

    files: Sequence[CaptureFile]
    since: str | None = None
    """A date and time, or a time of day; UTC unless it names a zone."""
    until: str | None = None
    keep_copies: bool = False
    """Take every frame as a transmission of its own, even if the recorder showed it twice."""
    mqtt_version: Literal[3, 5] | None = None
    """For MQTT connections whose start was not captured."""
    unwrap: str | None = None
    """The text form of MQTT payloads: `hex`, `base64`, or with a JSON key `data:base64`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For dates in a text log such as 03/04/2026."""
    duration: int | None = None
    """How long to listen to a serial port; without it, until Ctrl-C or SIGTERM."""
    tell: Callable[[str], None] = lambda _: None
    """Gets messages for the user while a serial port is read."""

    @classmethod
    def of(cls, source: "CaptureSource") -> "CaptureInput":
        if isinstance(source, CaptureInput):
            return source
        return cls(source if isinstance(source, list | tuple) else [source])

    @property
    def paths(self) -> list[Path]:
        """The files that have a name."""
        return [Path(each) for each in self.files if isinstance(each, str | Path) and each != "-"]

    def __str__(self) -> str:
        names = [name_of(each) for each in self.files]
        if len(names) > _MAX_NAMED:
            return f"{names[0]} and {len(names) - 1} more"
        return ", ".join(names)


CaptureSource = CaptureFile | list[CaptureFile] | tuple[CaptureFile, ...] | CaptureInput


def name_of(file: CaptureFile) -> str:
    if isinstance(file, str | Path):
        return "standard input" if file == "-" else str(file)
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else "the stream"

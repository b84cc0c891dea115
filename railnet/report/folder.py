"""Read a run's files, even if some are missing or damaged."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from railnet.emulator import recorder, summary
from railnet.errors import RailnetError
from railnet.report.stored import EVENT_TYPES, Layout, LoggedEvent, Summary, SymbolEvent
from railnet.text import encoding_of, read_lines

T = TypeVar("T")

SUMMARY, EVENTS = "summary.json", "events.jsonl"
_LARGEST = 1 << 24
"""The size limit of the summary, and of one line of the log."""


class _Versioned(Struct):
    format: int


class _NewerFormatError(RailnetError):
    pass


def _decode(path: Path, text: str, shape: type[T], known: int) -> T:
    if (found := msgspec.json.decode(text, type=_Versioned).format) != known:
        raise _NewerFormatError(f"{path} has format {found}, and this railnet reads {known}")
    return msgspec.json.decode(text, type=shape)


class RunFolder:
    """A run's folder. What cannot be read is listed in `notes`."""

    def __init__(self, folder: Path) -> None:
        self.notes: list[str] = []
        self._folder = folder
        self.summary = self._read_summary()
        self.layout = self._read_layout()
        self.capture = self.sent = None
        if self.layout and self.layout.captures == recorder.NO_CAPTURES:
            self.notes.append("the run wrote no captures, so there are no findings and no plots")
        else:
            self.capture = self._find_capture("capture", "there are no findings and no plots")
            self.sent = self._find_capture("sent", "loss and delay are from the capture alone")
        if not (self.summary or self.layout or self.capture or self.sent):
            raise RailnetError(
                f"{folder} holds no run that can be read; name the folder that `railnet run` "
                "wrote, or a capture file"
            )

    @staticmethod
    def files(folder: Path) -> list[Path]:
        captures = (f"{n}.{suffix}" for n in ("capture", "sent") for suffix in ("pcapng", "pcap"))
        return [folder / name for name in (SUMMARY, EVENTS, *captures)]

    def events(self) -> Iterator[LoggedEvent]:
        """The events after the first line."""
        unread = 0
        symbols = {(each.source, each.kind) for each in self.layout.places} if self.layout else ()
        try:
            lines = self._lines()
            next(lines, None)
            for line in lines:
                try:
                    event = msgspec.json.decode(line, type=LoggedEvent)
                    if (event.source, event.kind) in symbols:
                        event = msgspec.json.decode(line, type=SymbolEvent)
                        event.key = str(msgspec.json.decode(line).get(event.kind, ""))
                    elif shape := EVENT_TYPES.get(event.kind):
                        event = msgspec.json.decode(line, type=shape)
                    yield event
                except (msgspec.DecodeError, RecursionError):
                    unread += not line.isspace()
        except (OSError, RailnetError) as error:
            self.notes.append(f"{EVENTS} was read only in part: {_why(error)}")
        if unread:
            self.notes.append(f"{unread:,} of the lines of {EVENTS} could not be read")

    def _lines(self) -> Iterator[str]:
        with (self._folder / EVENTS).open("rb") as stream:
            yield from read_lines(stream, EVENTS, _LARGEST)

    def _read_summary(self) -> Summary | None:
        path = self._folder / SUMMARY
        try:
            with path.open("rb") as stream:
                data = stream.read(_LARGEST)
            text = data.decode(encoding_of(data), "replace")
            return _decode(path, text, Summary, summary.FORMAT)
        except (OSError, msgspec.DecodeError, RecursionError) as error:
            self.notes.append(f"{SUMMARY} cannot be read ({_why(error)}), so there is no verdict")
        return None

    def _read_layout(self) -> Layout | None:
        try:
            first = next(self._lines(), "")
            return _decode(self._folder / EVENTS, first, Layout, recorder.EVENTS_FORMAT)
        except _NewerFormatError:
            raise
        except (OSError, RailnetError, msgspec.DecodeError, RecursionError) as error:
            self.notes.append(
                f"{EVENTS} cannot be read ({_why(error)}), so there is no diagram, "
                "and loss and delay are from the capture alone"
            )
        return None

    def _find_capture(self, name: str, consequence: str) -> Path | None:
        """Prefer the format that the log names: the other may be from an earlier run."""
        suffixes = ["pcapng", "pcap"]
        if self.layout and self.layout.captures in suffixes:
            suffixes = [self.layout.captures]
        paths = [self._folder / f"{name}.{suffix}" for suffix in suffixes]
        if found := [path for path in paths if path.is_file() and path.stat().st_size]:
            return max(found, key=lambda path: path.stat().st_mtime)
        self.notes.append(f"{paths[0].name} is missing or empty, so {consequence}")
        return None


def _why(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error)

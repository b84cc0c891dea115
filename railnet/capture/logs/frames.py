"""Frames from a text log."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from railnet.capture.logs.entries import EntryReader, LogEntry, OtherLines
from railnet.capture.logs.forms import UNKNOWN_LINK, LogForm
from railnet.capture.logs.stamps import StampReader
from railnet.capture.records import BARE, Frame
from railnet.capture.source import ZERO_RUN, ByteSource
from railnet.capture.stats import CapturePoint, CaptureStats
from railnet.errors import RailnetError
from railnet.text import encoding_of, printable

_MAX_LINE = 1 << 19
_MAX_BAD_FIRST_LINES = 100
_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 16, 400
_LINE_END = re.compile(r"\r\n?|\n")
_ZEROS = ZERO_RUN.decode()
_UNREAD = "not a line of hex"
_UNKNOWN_FRAME = "a whole frame of an unknown link type; give the pcap file instead"
_UNKNOWN_ORDER = (
    "a dump of words, as from hexdump, od or xxd -e, whose byte order is not known; "
    "use hexdump -C, od -t x1 or xxd"
)


def _batches(source: ByteSource) -> Iterator[list[str]]:
    """The lines, as many at a time as have come."""
    start = source.peek(2 if source.live else _SAMPLE_BYTES)
    decoder = codecs.getincrementaldecoder(encoding_of(start))(errors="replace")
    rest, has_lines = "", False
    for chunk in source:
        text = rest + decoder.decode(chunk)
        whole = text.removesuffix("\r")  # its line feed may be in the next chunk
        *lines, rest = _LINE_END.split(whole)
        if lines:
            has_lines = True
            yield lines
        rest += text[len(whole) :]
        if has_lines and rest.endswith(_ZEROS):
            # The line that the zeros follow may have lost its end.
            if source.ends_in_zeros(b""):
                return
            raise RailnetError(f"{source.name} is damaged: a run of zero bytes is followed by more")
        if len(rest) > _MAX_LINE:
            raise RailnetError(
                f"{source.name} is not a capture or a hex log: "
                f"a line is over the limit of {_MAX_LINE} characters"
            )
    yield [(rest + decoder.decode(b"", final=True)).rstrip("\r\0")]


class HexLogReader:
    """Reads the entries of a text log as frames, and counts the lines that give none."""

    def __init__(
        self,
        source: ByteSource,
        stats: CaptureStats,
        date_order: str | None = None,
        is_telegram: Callable[[bytes], bool] = lambda _: False,
    ) -> None:
        self._source, self._stats = source, stats
        self._date_order = date_order
        self._form = LogForm(source.name, stats, is_telegram)
        self._first_fault = ""
        self._read = self._suspect = 0

    def __iter__(self) -> Iterator[Frame]:
        stats, batches = self._stats, _batches(self._source)
        first = next(batches, [])
        sample = first[:_SAMPLE_LINES]
        trial = EntryReader(self._stamps(sample)).read(sample)
        self._form.learn([each for each in trial if each.readings])
        stamps = self._stamps(sample)
        self._entries = EntryReader(stamps)
        entries = self._entries.read(chain(first, chain.from_iterable(batches)))
        stats.points.append(point := CapturePoint("", stamps.resolution_ns))
        for entry in self._form.unwrapped(entries):
            point.resolution_ns = stamps.resolution_ns
            if frame := self._frame(entry):
                self._read += 1
                yield frame
            elif not self._read and stats.frames >= _MAX_BAD_FIRST_LINES:
                break
        if self._first_fault and not self._read:
            raise RailnetError(
                f"{self._source.name} is not pcap, pcapng or a hex log ({self._first_fault}); "
                "a log has one telegram a line, in hex, after any time and RX or TX"
            )
        if self._suspect > self._read:
            stats.guesses.append("most lines could not be read, so the others may be misread")

    def _stamps(self, sample: list[str]) -> StampReader:
        stamps = StampReader(self._source.name, self._date_order)
        stamps.learn(sample)
        return stamps

    def _frame(self, entry: LogEntry) -> Frame | None:
        line, before, readings, form = entry.line, entry.before, entry.readings, self._form
        data = readings[0] if len(readings) == 1 else form.choose_reading(entry)
        link_type = form.link_type_for(entry, data) if data else BARE
        if readings and (data is None or link_type == UNKNOWN_LINK):
            before = before or OtherLines()
            fault = _UNKNOWN_FRAME if data else _UNKNOWN_ORDER
            before.add(line.place, fault, suspect=True, broken=True)
            data = None
        if before:
            is_printout = self._entries.is_wireshark or bool(entry.dump and link_type != BARE)
            self._skip(before, is_heading=bool(entry.dump), is_printout=is_printout)
        if not data or (before and before.is_extra and entry.dump):
            return None
        if not entry.dump and link_type == BARE:
            form.check_leading_number(entry)
        self._stats.frames = number = self._stats.frames + 1
        return Frame(number, line.time_ns, link_type, data, len(data), line.comment, 0, line.ends)

    def _skip(self, lines: OtherLines, *, is_heading: bool, is_printout: bool) -> None:
        """Count lines that gave no frame. A tool's description of a packet is not counted."""
        stats = self._stats
        suspect = lines.broken if is_printout else lines.suspect
        count = suspect if is_printout or is_heading else lines.count
        if not count:
            return
        faults = lines.faults if count == lines.count else [lines.first_suspect]
        first_suspect = printable(lines.first_suspect)
        if lines.broken and not self._suspect:
            self._first_fault = first_suspect
        self._first_fault = self._first_fault or printable(faults[0])
        for fault in faults:
            stats.warn("line", f"skipped {printable(fault)}")
        if suspect:
            self._suspect += suspect
            remedy = f"mend them, or put # before what is not a telegram ({first_suspect})"
            cause = "lines of the log that are not read"
            stats.note_unread(cause, remedy, stats.frames + 1, suspect)
        stats.frames += count
        stats.skipped[_UNREAD] += count

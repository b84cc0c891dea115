"""Reads a text log as frames, and refuses what could be read in more than one way."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain, pairwise

from railnet.capture.link_layers import is_ethernet
from railnet.capture.log_entries import EntryReader, LogEntry, OtherLines
from railnet.capture.rare_layers import find_ip
from railnet.capture.records import BARE, ETHERNET, MAX_FRAME, Frame
from railnet.capture.source import ZERO_RUN, ByteSource
from railnet.capture.stamps import StampReader
from railnet.capture.stats import CapturePoint, CaptureStats
from railnet.errors import RailnetError
from railnet.text import encoding_of, printable

_MAX_LINE = 1 << 19
_MAX_BAD_FIRST_LINES = 100
_SAMPLE_BYTES, _SAMPLE_LINES = 1 << 16, 400
_LINE_END = re.compile(r"\r\n?|\n")
_ZEROS = ZERO_RUN.decode()
_LEADING_NUMBER = re.compile(r"(\d+)[\s,;:]+(\w+)", re.ASCII)
_XXD_ROW = 30
_ROW_SIZES = (8, 16, _XXD_ROW, 32, 38)
_RAW_IP, _RADIOTAP, _UNKNOWN = 101, 127, -1
# By where IP starts: raw, after BSD's loopback header, and after Linux's two cooked headers.
_LINK_TYPES = {0: _RAW_IP, 4: 0, 16: 113, 20: 276}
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


def _link_type_of(data: bytes) -> int | None:
    """The link type, if the bytes are a whole frame with IP in it, and not just a payload."""
    if (start := find_ip(data)) is None:
        return None
    if start and is_ethernet(data, 0):
        return ETHERNET
    return _LINK_TYPES.get(start, _RADIOTAP if data.startswith(b"\0\0") else _UNKNOWN)


class HexLogReader:
    """Reads a text log as frames. Its first lines show which form it is in.

    Where the text allows two readings, the one that `is_telegram` accepts is taken.
    """

    def __init__(
        self,
        source: ByteSource,
        stats: CaptureStats,
        date_order: str | None = None,
        is_telegram: Callable[[bytes], bool] = lambda _: False,
    ) -> None:
        self._source, self._stats = source, stats
        self._date_order, self._is_telegram = date_order, is_telegram
        self._link_type: int | None = None
        """Set if the log holds whole frames."""
        self._row_size = 0
        """Set if long telegrams go on over several lines of this many bytes."""
        self._word_order: int | None = None
        self._is_grouped = False
        """Its telegrams are written in groups of unequal width."""
        self._first_fault = ""
        self._read = self._suspect = 0

    def __iter__(self) -> Iterator[Frame]:
        stats, batches = self._stats, _batches(self._source)
        first = next(batches, [])
        sample = first[:_SAMPLE_LINES]
        self._learn(
            [each for each in EntryReader(self._stamps(sample)).read(sample) if each.readings]
        )
        stamps = self._stamps(sample)
        self._entries = EntryReader(stamps)
        entries = self._entries.read(chain(first, chain.from_iterable(batches)))
        stats.points.append(point := CapturePoint("", stamps.resolution_ns))
        for entry in self._joined(entries) if self._row_size else entries:
            point.resolution_ns = stamps.resolution_ns
            if frame := self._frame(entry):
                self._read += 1
                yield frame
            elif not self._read and stats.frames >= _MAX_BAD_FIRST_LINES:
                break
        if self._first_fault and not self._read:
            raise RailnetError(
                f"{self._source.name} is not pcap, pcapng or a hex log ({self._first_fault})"
            )
        if self._suspect > self._read:
            stats.guesses.append("most lines could not be read, so the others may be misread")

    def _stamps(self, sample: list[str]) -> StampReader:
        stamps = StampReader(self._source.name, self._date_order)
        stamps.learn(sample)
        return stamps

    # The form of the log

    def _learn(self, sample: list[LogEntry]) -> None:
        link_types = [_link_type_of(each.readings[0]) for each in sample]
        self._link_type = next((each for each in link_types if each not in (None, _UNKNOWN)), None)
        for entry in sample:
            if len(entry.readings) > 1 and self._word_order is None:
                self._choose_reading(entry)
        lines = [each for each in sample if not each.dump and each.line.length is None]
        if lines and self._link_type is None:
            self._check_first_column(lines)
            self._learn_wrapping(lines)

    def _check_first_column(self, lines: list[LogEntry]) -> None:
        """Refuse a counter, a length or a time with no unit before the bytes."""
        starts = [_LEADING_NUMBER.match(each.line.body) for each in lines]
        numbers = [start[1] for start in starts if start]
        if len(numbers) < len(lines):
            return
        whole = [each.readings[0] for each in lines]
        rests = [data[(len(n) + 1) // 2 :] for data, n in zip(whole, numbers, strict=True)]
        is_counter = len(set(map(len, numbers))) > 1 and len(numbers) > 2
        is_counter &= all(int(a[:19]) < int(b[:19]) for a, b in pairwise(numbers))
        if self._count(rests) + is_counter > self._count(whole):
            raise RailnetError(
                f"{self._source.name}: the lines start with a column of numbers, such as "
                f"{numbers[-1][:20]}, that is not part of the telegram; remove it or, if it is "
                "the time, give it a decimal point or a unit"
            )

    def _learn_wrapping(self, lines: list[LogEntry]) -> None:
        """`xxd -p` and `od -An` go on to a new line with nothing to show it."""
        whole = [each.readings[0] for each in lines]
        size = max(map(len, whole))
        is_wrapped = any(len(a.readings[0]) == size and b.line.is_bare for a, b in pairwise(lines))
        if size not in _ROW_SIZES or not is_wrapped:
            return
        self._row_size = size
        alone = self._count(whole)
        if self._count([each.readings[0] for each in self._joined(iter(lines))]) > alone:
            return
        self._row_size = 0
        is_xxd = size == _XXD_ROW and all(each.line.body.isalnum() for each in lines)
        if is_xxd and not alone and min(map(len, whole)) < size:
            self._stats.guess(
                "wrapped",
                "each line was read as one telegram, but `xxd -p` may have wrapped those of 30 "
                "bytes; write the log with `xxd -p -c 0`, or put a time or label before each",
            )

    def _count(self, payloads: list[bytes]) -> int:
        return sum(map(self._is_telegram, payloads))

    def _joined(self, entries: Iterator[LogEntry]) -> Iterator[LogEntry]:
        """Join each full line with the next, until the bytes are a telegram or a line is short."""
        start: LogEntry | None = None
        for entry in entries:
            is_line = bool(entry.readings) and not entry.dump
            is_full = is_line and len(entry.readings[0]) == self._row_size
            # A damaged telegram may end with a full line. The next then shows where it ended.
            if (
                start
                and is_line
                and entry.line.is_bare
                and not entry.before
                and (
                    not self._is_telegram(entry.readings[0]) and len(start.readings[0]) < MAX_FRAME
                )
            ):
                entry = LogEntry(start.line, start.before, [start.readings[0] + entry.readings[0]])
            elif start:
                yield start
            start = entry if is_full and not self._is_telegram(entry.readings[0]) else None
            if not start:
                yield entry
        if start:
            yield start

    # Entries

    def _frame(self, entry: LogEntry) -> Frame | None:
        line, before = entry.line, entry.before
        data = self._choose_reading(entry) if len(entry.readings) > 1 else None
        data = entry.readings[0] if len(entry.readings) == 1 else data
        link_type = None if data is None else self._link_type_for(entry, data)
        if entry.readings and link_type in (None, _UNKNOWN):
            before = before or OtherLines()
            fault = _UNKNOWN_FRAME if link_type else _UNKNOWN_ORDER
            before.add(line.place, fault, suspect=True, broken=True)
        if before:
            is_printout = self._entries.is_wireshark or bool(entry.dump and link_type != BARE)
            self._skip(before, is_heading=bool(entry.dump), is_printout=is_printout)
        if not data or link_type in (None, _UNKNOWN) or (before and before.is_extra and entry.dump):
            return None
        if not entry.dump and link_type == BARE:
            self._check_leading_number(entry)
        self._stats.frames = number = self._stats.frames + 1
        return Frame(
            number, line.time_ns, link_type or 0, data, len(data), line.comment, 0, line.ends
        )

    def _choose_reading(self, entry: LogEntry) -> bytes | None:
        """For a dump of words: the order that gives a telegram or a frame, or that did before."""
        fits = [self._is_telegram(each) or find_ip(each) is not None for each in entry.readings]
        if sum(fits) == 1:
            self._word_order = fits.index(True)
        if self._word_order is not None:
            return entry.readings[self._word_order]
        return entry.readings[0] if entry.dump and entry.dump.is_in_order else None

    def _link_type_for(self, entry: LogEntry, data: bytes) -> int:
        before = entry.before
        is_frame = self._link_type is not None or (before and before.frame_size == len(data))
        # The quick test that lines of hex need: IPv4, alone or after Ethernet.
        if not (is_frame or entry.dump or data[:1] == b"E" or data[12:15] == b"\x08\0E"):
            return BARE
        found = _link_type_of(data)
        if (found is None and not is_frame) or self._is_telegram(data):
            return BARE
        if found is None:
            return ETHERNET if self._link_type is None else self._link_type
        return found

    def _check_leading_number(self, entry: LogEntry) -> None:
        start = _LEADING_NUMBER.match(entry.line.body)
        if start and len(start[1]) != len(start[2]) and not self._is_grouped:
            if self._is_telegram(entry.readings[0]):
                self._is_grouped = True
                return
            self._stats.guess(
                "number",
                f"line {entry.line.place}: the leading {start[1][:20]} was read as hex; if it is a "
                "time stamp, give it a decimal point or a unit, or else space the bytes evenly",
            )

    def _skip(self, lines: OtherLines, *, is_heading: bool, is_printout: bool) -> None:
        """Count lines that gave no frame. A tool's description of a packet is not counted."""
        stats = self._stats
        suspect = lines.broken if is_printout else lines.suspect
        count = suspect if is_printout or is_heading else lines.count
        if not count:
            return
        faults = lines.faults if count == lines.count else [lines.first_suspect]
        first_suspect = printable(lines.first_suspect)
        self._first_fault = (
            first_suspect if lines.broken and not self._suspect else self._first_fault
        ) or printable(faults[0])
        for fault in faults:
            stats.warn("line", f"skipped {printable(fault)}")
        if suspect:
            self._suspect += suspect
            remedy = f"mend them, or put # before what is not a telegram ({first_suspect})"
            stats.note_unread(
                "lines of the log that are not read", remedy, stats.frames + 1, suspect
            )
        stats.frames += count
        stats.skipped[_UNREAD] += count

import codecs
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from railnet.capture.records import BARE, Frame
from railnet.capture.source import ByteSource
from railnet.capture.stats import CaptureStats
from railnet.errors import RailnetError
from railnet.text import encoding_of, parse_hex, printable
from railnet.units import SECOND, Duration

_MAX_LINE = 1 << 19
_MAX_BAD_FIRST_LINES = 100
_DAY = 86400 * SECOND
_LINE_END = re.compile(r"\r\n?|\n")
_COMMENT = re.compile(r"#|//|^\s*;")
_STAMP = re.compile(
    r"""[\[(]?\s*(?:
        (?:(?P<date>\d{4}[-/]\d\d[-/]\d\d)[T\ ])? (?P<clock>\d\d?:\d\d:\d\d)
            (?:[.,](?P<fraction>\d+))? (?:\ ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d))?
      | (?P<duration>\d+(?:\.\d+)?\ ?(?:[num\N{MICRO SIGN}]?s))
      # A decimal comma counts only where commas do not also separate the bytes.
      | (?P<seconds>\d{1,10}) (?:\.|,(?=[^,]*$)) (?P<decimals>\d+)
      | (?P<epoch>1\d{9}(?:\d{3}){0,3})
    )(?:\s*[\])]:?[\s,;]*|:?[\s,;]+|$)""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# Dots and dashes also separate hex bytes, so a date in another form could be read as hex.
_OTHER_DATE = re.compile(
    r"[\[(]?(?:\d{4}[-./]\d\d?[-./]\d\d?\b|\d\d?[-./ ][a-z]{3}[-./ ]\d{4}\b"
    r"|\d\d?[-./]\d\d?[-./](?:\d{4}\b|\d\d \d\d?:))",
    re.IGNORECASE,
)
_LEADING_NUMBER = re.compile(r"(\d+)[\s,;:]+(\w+)", re.ASCII)


def _lines(source: ByteSource) -> Iterator[str]:
    start = source.peek(2)
    decoder = codecs.getincrementaldecoder(encoding_of(start))(errors="replace")
    rest = ""
    for chunk in source:
        text = rest + decoder.decode(chunk)
        whole = text.removesuffix("\r")  # its line feed may be in the next chunk
        *lines, rest = _LINE_END.split(whole)
        yield from lines
        rest += text[len(whole) :]
        if len(rest) > _MAX_LINE:
            raise RailnetError(
                f"{source.name} is not a capture or a hex log: "
                f"a line is over the limit of {_MAX_LINE} characters"
            )
    yield rest + decoder.decode(b"", final=True)


def _nanoseconds(decimals: str | None) -> int:
    return int((decimals or "")[:9].ljust(9, "0"))


class HexLogReader:
    """Reads a text log as frames: one telegram a line, in hex, after an optional time stamp."""

    def __init__(self, source: ByteSource, stats: CaptureStats) -> None:
        self._source, self._stats = source, stats
        self._last_clock = 0

    def __iter__(self) -> Iterator[Frame]:
        stats = self._stats
        has_telegram, first_fault = False, ""
        for place, line in enumerate(_lines(self._source), 1):
            text, *comment = _COMMENT.split(line, maxsplit=1)
            # Spreadsheets quote their cells, and joined files have a byte-order mark midway.
            text = text.replace('"', "").strip().strip("\ufeff\x1a,; \t")
            if not text:
                continue
            stats.frames += 1
            try:
                time_ns, data = self._parse(text, place)
            except ValueError as error:
                fault = f"line {place}: {printable(str(error))}"
                first_fault = first_fault or fault
                stats.warn("line", f"skipped {fault}")
                stats.skipped["not a line of hex"] += 1
                if not has_telegram and (stats.frames >= _MAX_BAD_FIRST_LINES or "\0" in text):
                    break
            else:
                has_telegram = True
                remark = comment[0].strip() if comment else None
                yield Frame(stats.frames, time_ns, BARE, data, len(data), remark or None)
        if first_fault and not has_telegram:
            raise RailnetError(
                f"{self._source.name} is not pcap, pcapng or a hex log ({first_fault})"
            )

    def _parse(self, text: str, place: int) -> tuple[int | None, bytes]:
        stamp = _STAMP.match(text)
        if stamp and stamp.end() < len(text):
            time_ns = self._time(stamp)
            if not 0 <= time_ns < 1 << 63:
                raise ValueError("the time stamp is out of range")
            # Blanks for the stamp keep the column numbers in error messages right.
            return time_ns, parse_hex(" " * stamp.end() + text[stamp.end() :])
        if stamp and (stamp["date"] or stamp["fraction"] or "." in text):
            raise ValueError("a time stamp with no telegram")
        if _OTHER_DATE.match(text):
            raise ValueError("write the date and time like 2024-01-31 12:00:00")
        data = parse_hex(text)
        if (start := _LEADING_NUMBER.match(text)) and len(start[1]) != len(start[2]):
            self._stats.warn(
                "number",
                f"line {place}: the leading {start[1][:20]} was read as hex; "
                "if it is a time stamp, give it a decimal point or a unit",
                most=1,
            )
        return None, data

    def _time(self, stamp: re.Match[str]) -> int:
        if stamp["seconds"]:
            return int(stamp["seconds"]) * SECOND + _nanoseconds(stamp["decimals"])
        if stamp["epoch"]:
            return int(stamp["epoch"].ljust(19, "0"))
        if stamp["duration"]:
            return int(Duration.parse(stamp["duration"]))
        date = (stamp["date"] or "1970-01-01").replace("/", "-")
        zone = (stamp["zone"] or "").upper().replace("UTC", "Z") if stamp["date"] else ""
        moment = datetime.fromisoformat(f"{date}T{stamp['clock'].zfill(8)}{zone}")
        seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        time_ns = seconds * SECOND + _nanoseconds(stamp["fraction"])
        if not stamp["date"]:
            # A time of day belongs to the day that puts it nearest the line before.
            time_ns += max(0, round((self._last_clock - time_ns) / _DAY)) * _DAY
            self._last_clock = time_ns
        return time_ns

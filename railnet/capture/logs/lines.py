"""The parts of one line of a text log: its stamp, direction, addresses and bytes."""

import re
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address

from railnet.capture.logs.dumps import without_characters
from railnet.capture.logs.stamps import DATE, STAMP, StampReader
from railnet.capture.records import LOCAL, REMOTE
from railnet.text import parse_hex

NO_ENDS = ("", "")
_LONGEST_PREFIX, _LONGEST_LABEL = 400, 16
_LONGEST_OFFSET = 16  # More digits with no space cannot be the offset of a dump.
_FLAGS = re.VERBOSE | re.IGNORECASE | re.ASCII
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,20}m")
_COMMENT = re.compile(r"#|//|^\s*;")
_SEPARATOR = r"(?:[\s,;:=|]|-(?=\s|$))"
_LABEL = r"""[\[(<]? (?: (?P<sent> txd?|out|sen[dt]|write|transmit(?:ted)? )
                       | rxd?|in|recv|rcvd?|received?|read ) \b [\])>]?"""
_DIRECTION = re.compile(
    rf"(?: {_LABEL} | (?P<out>[-=]{{0,2}}>{{1,3}}) | <{{1,3}}[-=]{{0,2}} ) {_SEPARATOR}*", _FLAGS
)
_LAST_LABEL = re.compile(rf"[\s,;]{_LABEL}$", _FLAGS)
_ADDRESS = re.compile(
    r"""(?: (?P<host> \d{1,3}(?:\.\d{1,3}){3} ) (?:[:.](?P<port>\d{1,5}))?
          | \[ (?P<bracketed>[0-9a-f:.]+) \] (?::(?P<its_port>\d{1,5}))?
          # Bytes with colons between them must not pass for IPv6.
          | (?P<bare> (?=\S{0,40}?(?:::|[0-9a-f]{3}:)) [0-9a-f]*:[0-9a-f]*:[0-9a-f:]* )
        ) :?[\s,;]+ (?=\S) (?:-{0,2}>\s*)?""",
    _FLAGS,
)
_PORT = re.compile(r"(\d{3,5})\ *[\t,;][\s,;]*(?=\S)", _FLAGS)
_LENGTH = re.compile(
    rf"""(?: [\[(]? (?: (?:length|len|size)[=:\ ]\ ?(\d{{1,7}})\b | (\d{{1,7}})\ bytes? ) [\])]?
           | [\[(] (\d{{1,7}}) [\])] (?=:?\s+[0-9a-f]{{2}}) )
        (?:\ from=\d+\ to=\d+)? {_SEPARATOR}*""",
    _FLAGS,
)
_LINE_NUMBER = re.compile(
    r"""\d{1,9} [.:)]? [\s,;]+
        (?= [\[(]? (?: \d+\.\d{3} | \d+[-./]\d+[-./]\d+[T\ ]\d\d?: | \d\d?:\d\d:\d\d[.,]\d ) )""",
    _FLAGS,
)
# The name of a port, or a logger's level and module, where RX or TX and then bytes follow.
_NAMES = re.compile(
    r"""(?: (?=\S{0,40}?[g-z]) \S{1,40}\s+ ){1,4}?
        (?= [\[(<]?[rt]x\b [^0-9a-z]{1,8} (?:[0-9a-f]{2}\ ?){8} )""",
    _FLAGS,
)
_DASH = re.compile(r"[-|:]\s+")
# Dots and dashes also separate hex bytes, so a date that is no stamp could be read as hex.
_LONE_DATE = re.compile(rf"[\[(]?(?!\d\d[-.]\d\d[-.]\d\d(?:[-.]|$))(?:{DATE})\b", _FLAGS)
_MARKS = re.compile(r"[^0-9a-z\\]+", _FLAGS)
_OTHER_SPACES = dict.fromkeys([0xA0, 0x202F, 0x3000, 0xFEFF, *range(0x2000, 0x200C)], " ")
_PLAIN_FORMS = _OTHER_SPACES | {0x2192: ">", 0x2190: "<", 0x2013: "-", 0x2014: "-"}


@dataclass(slots=True)
class LogLine:
    """A line, split into what describes a telegram and the rest."""

    place: int
    time_ns: int | None = None
    ends: tuple[str, str] = NO_ENDS
    length: int | None = None
    """The size that the line gives for its telegram, which may go on over the next lines."""
    body: str = ""
    raw_body: str = ""
    """With its comment and quotation marks, which in a dump are characters of the data."""
    column: int = 0
    comment: str | None = None
    fault: str | None = None
    """Why its stamp cannot be read."""

    @property
    def is_bare(self) -> bool:
        """Nothing comes before its body."""
        return self.time_ns is None and self.ends == NO_ENDS and self.length is None

    def payload(self) -> bytes:
        """The body as hex, or a ValueError."""
        if self.fault:
            raise ValueError(self.fault)
        body = self.body
        if "  " in body and (digits := without_characters(self.raw_body)):
            body = digits
        with suppress(ValueError):
            return bytes.fromhex(body)
        if _LONE_DATE.match(body):
            raise ValueError("write the date and time like 2024-01-31 12:00:00")
        # Blanks for the stamp keep the column numbers in error messages right.
        data = parse_hex(" " * self.column + body)
        marks = [each.strip() for each in _MARKS.findall(body)]
        has_dots = any("." in each or ":" in each for each in marks)
        if len(set(marks)) > 1 and (marks[0] == "-" or has_dots):
            raise ValueError("its separators differ, so it may start with a time or an address")
        if "." in marks and len(set(map(len, body.split(".")))) > 1:
            raise ValueError("it is a number or an address, not bytes")
        return data


def plain_line(text: str, place: int, stamps: StampReader) -> tuple[LogLine, bytes] | None:
    """The fast path, for a line of evenly spaced hex after an optional stamp."""
    stamp = STAMP.match(text)
    at = stamp.end() if stamp else 0
    body = text[at:]
    is_spaced = body[2:3] == " " and "  " not in body
    if not (is_spaced or (len(body) > _LONGEST_OFFSET and body.isalnum())):
        return None
    try:
        data = bytes.fromhex(body)
        time_ns = stamps.time_of(stamp) if stamp else None
    except ValueError:
        return None
    return LogLine(place, time_ns, NO_ENDS, None, body, body, at), data


def split_line(text: str, place: int, stamps: StampReader) -> LogLine | None:
    """None for a line that holds only a comment, or nothing."""
    text = _COLOUR.sub("", text)
    if not text.isascii():
        text = text.translate(_PLAIN_FORMS)
    before, *comment = _COMMENT.split(text, maxsplit=1)
    # Spreadsheets quote their cells, and old editors end a file with Ctrl-Z.
    plain = before.replace('"', " ").rstrip("\x1a,; \t")
    at = len(plain) - len(plain.lstrip(",; \t"))
    if at == len(plain):
        return None
    line = LogLine(place, comment=comment[0].strip() or None if comment else None)
    if number := _LINE_NUMBER.match(plain, at):
        at = number.end()
    at = _read_stamp(line, plain, at, stamps)
    if plain[at:].strip("0123456789abcdefABCDEF "):
        at = _read_labels(line, plain, at, stamps)
        tail = max(at, len(plain) - _LONGEST_LABEL)
        if line.ends == NO_ENDS and (label := _LAST_LABEL.search(plain, tail)):
            line.ends, plain = _ends(label["sent"]), plain[: label.start()]
    line.body, line.raw_body, line.column = plain[at:], text[at:], at
    return line


def _ends(is_sent: object) -> tuple[str, str]:
    return (LOCAL, REMOTE) if is_sent else (REMOTE, LOCAL)


def _read_stamp(line: LogLine, text: str, at: int, stamps: StampReader) -> int:
    stamp = STAMP.match(text, at)
    # `12:30:45` and `17,20` with nothing after them are bytes.
    if not stamp or not (stamp.end() < len(text) or stamp["date"] or set(stamp[0]) & set(".[(")):
        return at
    try:
        line.time_ns = stamps.time_of(stamp)
    except ValueError as error:
        line.fault = str(error)
    return stamp.end()


def _read_labels(line: LogLine, text: str, at: int, stamps: StampReader) -> int:
    """Read what comes between the stamp and the bytes, in any order."""
    hosts: list[str] = []
    ports: list[str] = []
    while at < min(len(text), _LONGEST_PREFIX):
        if (found := _ADDRESS.match(text, at)) and (host := _host(found)) and len(hosts) < 2:
            hosts.append(host)
            ports += filter(None, (found["port"], found["its_port"]))
        elif hosts and (found := _PORT.match(text, at)):
            ports.append(found[1])
        elif found := _DIRECTION.match(text, at):
            if line.ends == NO_ENDS:
                line.ends = _ends(found["sent"] or found["out"])
        elif line.length is None and (found := _LENGTH.match(text, at)):
            line.length = int(found[found.lastindex or 0])
        elif not (found := (at and _DASH.match(text, at)) or _NAMES.match(text, at)):
            is_stamped = line.time_ns is not None or line.fault
            if is_stamped or (end := _read_stamp(line, text, at, stamps)) == at:
                break
            at = end
            continue
        at = found.end()
    if hosts:
        line.ends = _with_hosts(line.ends, hosts, ports)
    return at


def _with_hosts(labelled: tuple[str, str], hosts: list[str], ports: list[str]) -> tuple[str, str]:
    if len(hosts) == 1 and labelled != NO_ENDS:  # The one address is the other end's.
        return (LOCAL, hosts[0]) if labelled[0] == LOCAL else (hosts[0], LOCAL)
    if len(ports) == len(hosts):
        hosts = [f"[{host}]" if ":" in host else host for host in hosts]
        hosts = [f"{host}:{port}" for host, port in zip(hosts, ports, strict=True)]
    return hosts[0], hosts[1] if len(hosts) == 2 else ""


def _host(found: re.Match[str]) -> str | None:
    try:
        return str(ip_address(found["host"] or found["bracketed"] or found["bare"]))
    except ValueError:
        return None

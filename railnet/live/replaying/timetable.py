"""Which datagrams of a capture are replayed, where to, and when."""

import marshal
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, groupby, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import NamedTuple, Self

from msgspec import structs

from railnet.capture import CaptureInput, CaptureReader, CaptureSource, Datagram
from railnet.errors import RailnetError
from railnet.text import shorten
from railnet.transports import Url, parse_url
from railnet.units import MILLISECOND, SECOND, format_duration
from railnet.validate import Filter, Recogniser, compile_filter
from railnet.validate.clock.datagrams import with_corrected_times
from railnet.validate.reading.probe import TelegramProbe
from railnet.wire import Codecs

MAX_FLOWS = 4096
_JITTER = 100 * MILLISECOND
"""A stamp may be this far behind, as between two interfaces, before the clock counts as reset."""
_NOTED_GAPS = 5
_BATCH = 32
_IN_MEMORY = 16 << 20
_MAPPING = re.compile(r"(.*?\S)\s*=\s*([a-z][a-z0-9+.-]*://.*)", re.IGNORECASE | re.DOTALL)
_ADDRESS = re.compile(r"(\d+\.\d+\.\d+\.\d+|\[[0-9a-f:.]+\])(:\d+)?|[0-9a-f:.]+/\d+", re.IGNORECASE)
_FROM_BROKER = "seen again on the way from a broker"
_COPIES: dict[str | None, str] = {
    "recorder": "shown again by the recorder",
    "stored": "stored by the broker earlier",
}

FlowKey = tuple[str, str, str | None]


class ScheduledDatagram(NamedTuple):
    """A datagram with its send time and target."""

    time: int
    """From the start, at the recorded speed."""
    datagram: Datagram
    target: Url


@dataclass(slots=True)
class FlowTotal:
    """The datagram count and time span of one recorded flow."""

    target: Url
    first: int
    last: int = 0
    count: int = 0


_Selected = tuple[Datagram, int | None, int]
"""With its corrected time and the number of its route."""


def _rejoined(selected: Iterator[_Selected]) -> Iterator[_Selected]:
    """Telegrams that shared a datagram, and have one route, share one again."""
    for key, group in groupby(selected, lambda s: s[0].is_part and (s[0].frame, s[0].topic, s[2])):
        if key:
            (first, time, route), *rest = group
            payload = b"".join([first.payload, *(each.payload for each, _, _ in rest)])
            yield structs.replace(first, payload=payload), time, route
        else:
            yield from group


class Timetable:
    """Selects, routes and times a capture's datagrams for replay. Totals are for one loop.

    Entering it reads the whole capture into a temporary file, so nothing delays the sending.
    """

    def __init__(
        self,
        source: CaptureSource,
        to: str | Url | None = None,
        *,
        mappings: Iterable[str] = (),
        filter: str | None = None,
        loops: int = 1,
        max_gap: int = 10 * SECOND,
        interval: int = 20 * MILLISECOND,
        codecs: Codecs | None = None,
        codec: str | None = None,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        """A mapping is `FLOW=URL`; the first that fits goes before `to`. 0 loops never end."""
        self.codecs, self.codec = codecs or Codecs(), codec
        self.flows: dict[tuple[FlowKey, int], FlowTotal] = {}
        """By source, destination and topic, and the number of the route."""
        self.left_out: Counter[str] = Counter()
        self._warn = warn
        self._source = CaptureInput.of(source)
        self._probe = TelegramProbe(self.codecs, codec)
        self._loops, self._max_gap, self._interval = loops, max_gap, interval
        self._filter = None if filter is None else compile_filter(filter, self.codecs, codec)
        self._routes: list[tuple[Filter | None, Url]] = [self._route(each) for each in mappings]
        if to is not None:
            self._routes.append((None, parse_url(to) if isinstance(to, str) else to))
        if not self._routes:
            raise RailnetError(
                "say where to send with --to URL or --listen URL; "
                "addresses in the file are not used"
            )
        self.targets = list(dict.fromkeys(url for _, url in self._routes))
        self._odd_gaps = 0
        self.length = 0
        """From the first datagram of a loop to its last."""
        self._batches = 0

    def _route(self, mapping: str) -> tuple[Filter, Url]:
        # Only the flow is ever quoted: the URL may hold a password.
        if (match := _MAPPING.fullmatch(mapping.strip())) is None:
            raise RailnetError("--map takes FLOW=URL, like 10.0.0.2:5000=udp://:6000")
        flow, url = match[1], parse_url(match[2])
        if _ADDRESS.fullmatch(flow):
            flow = f"dst == {flow}"
        try:
            return compile_filter(flow, self.codecs, self.codec), url
        except RailnetError as error:
            raise RailnetError(f"--map {shorten(flow)!r}: {error}") from None

    def __enter__(self) -> Self:
        self._spool = SpooledTemporaryFile(_IN_MEMORY)
        try:
            self._fill()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # A full disk has been reported already.
            self._spool.close()

    def reads(self, path: str | Path) -> bool:
        with suppress(OSError):
            return any(Path(path).samefile(each) for each in self._source.paths)
        return False

    def __iter__(self) -> Iterator[ScheduledDatagram]:
        period = self._period()
        for loop in islice(count(), self._loops or None):
            self._spool.seek(0)
            for _ in range(self._batches):
                size = int.from_bytes(self._spool.read(4))
                for time, route, topic, *rest in marshal.loads(self._spool.read(size)):
                    datagram = Datagram(*rest)
                    datagram.topic = topic
                    yield ScheduledDatagram(loop * period + time, datagram, self._routes[route][1])

    def _fill(self) -> None:
        with self._probe.open(self._source) as reader:
            rows = self._rows(reader)
            while batch := list(islice(rows, _BATCH)):
                data = marshal.dumps(batch)
                try:
                    self._spool.write(len(data).to_bytes(4) + data)
                    self._spool.flush()
                except OSError as error:
                    raise RailnetError(f"cannot write a temporary file: {error.strerror}") from None
                self._batches += 1
        reader.refuse_guesses()
        for warning in reader.faults():
            self._warn(warning)
        self.left_out += reader.skipped
        if not self._batches:
            raise RailnetError(f"{reader.name} has nothing to replay{self._why_empty()}")

    def _rows(self, reader: CaptureReader) -> Iterator[tuple[object, ...]]:
        latest: int | None = None
        for each, stamp, route in _rejoined(self._selected(reader)):
            if stamp is None or latest is None:
                gap = self._interval if self.flows else 0
                latest = stamp
            elif -_JITTER <= (gap := stamp - latest) <= self._max_gap:
                gap, latest = max(gap, 0), max(stamp, latest)
            else:
                self._note_gap(each.frame, gap)
                gap = self._max_gap if gap > 0 else self._interval
                latest = stamp
            self.length += gap
            self._count(self.length, each, route)
            fields = each.frame, each.time_ns, each.src, each.dst, each.payload
            yield self.length, route, each.topic, *fields

    def _selected(self, reader: CaptureReader) -> Iterator[_Selected]:
        recogniser = Recogniser(self.codecs, self.codec)
        for datagram, time in with_corrected_times(reader, recogniser, self._warn):
            # Each filter sees every datagram, so that `time` means what it does in `inspect`.
            wanted = self._filter is None or self._filter.accepts(datagram)
            fits = [test is None or test.accepts(datagram) for test, _ in self._routes]
            if not wanted:
                self.left_out["not matching the filter"] += 1
            elif datagram.copy:
                self.left_out[_COPIES.get(datagram.copy_kind, _FROM_BROKER)] += 1
            elif datagram.snapped:
                self.left_out["cut short by the snap length"] += 1
            elif True not in fits:
                self.left_out["not mapped"] += 1
            else:
                self._probe.look_inside(datagram, reader)
                yield datagram, time, fits.index(True)

    def _note_gap(self, frame: int, gap: int) -> None:
        self._odd_gaps += 1
        if self._odd_gaps == _NOTED_GAPS + 1:
            self._warn("there are more such gaps, which are treated alike")
        elif self._odd_gaps <= _NOTED_GAPS:
            size, cap = format_duration(abs(gap)), format_duration(self._max_gap)
            if gap > 0:
                text = f"the gap of {size} before frame {frame} is capped at {cap}; see --max-gap"
            else:
                text = f"time goes back {size} at frame {frame}; replay carries on from there"
            self._warn(text)

    def _count(self, time: int, datagram: Datagram, route: int) -> None:
        key = (datagram.src, datagram.dst, datagram.topic), route
        if key not in self.flows and len(self.flows) >= MAX_FLOWS:
            key = ("others", "others", None), route
        if (total := self.flows.get(key)) is None:
            total = self.flows[key] = FlowTotal(self._routes[route][1], time)
        total.last = time
        total.count += 1

    def _period(self) -> int:
        """The length of a loop, chosen so that the busiest flow keeps its cycle."""
        busiest = max(self.flows.values(), key=lambda total: total.count)
        if not (span := busiest.last - busiest.first):
            return self.length + self._interval
        return max(span + span // (busiest.count - 1), self.length)

    def _why_empty(self) -> str:
        reasons = [f"{n:,} {reason}" for reason, n in self.left_out.most_common()]
        return f"; left out: {', '.join(reasons)}" if reasons else ""

"""What the links of a run really did: what was sent, held against the log and what arrived."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from railnet.capture import Datagram
from railnet.channel import DROPS
from railnet.report.content import heading, words
from railnet.report.ladder import Kind, Ladder, Row
from railnet.report.stored import Decision, Layout, Logged, Rejection, WayLayout
from railnet.report.ways import MAX_WAYS, End, Way
from railnet.units import NEVER, SECOND
from railnet.validate import CapturedTelegram, Recogniser
from railnet.validate.report import ReportEntry

T = TypeVar("T")

_SPOILING = ("corrupted", "truncated")
_MAX_IN_FLIGHT = 50_000
_MAX_SPOILED = 64
_MAX_UNCLAIMED = 10_000


class _Spoiled(NamedTuple):
    payload: bytes
    time: int
    how: str


class _Flight:
    """The telegrams under way in one direction."""

    def __init__(self, layout: WayLayout) -> None:
        self.way = Way(layout.link, layout.codec, End(layout.sender), End(layout.receiver))
        self.sent = 0
        self.decisions: dict[int, Decision] = {}
        """By the telegram's number, counted from 1."""
        self.intact: OrderedDict[bytes, int] = OrderedDict()
        self.spoiled: deque[_Spoiled] = deque(maxlen=_MAX_SPOILED)
        self.last_arrived = b""
        self.last_loss: tuple[int, str, Row] | None = None


class Truth:
    """Reads the log and what was sent only as far as the capture has got."""

    def __init__(
        self,
        layout: Layout,
        log: Iterator[Logged],
        sent: Iterator[Datagram],
        recogniser: Recogniser,
        ladder: Ladder,
    ) -> None:
        self.end = 0
        self._layout = layout
        self._recogniser = recogniser
        self._ladder = ladder
        self._named = {each.name: _Flight(each) for each in layout.ways[:MAX_WAYS]}
        self._flights: dict[str | tuple[str, str], _Flight] = {
            each.topic or (each.src, each.dst): self._named[each.name]
            for each in layout.ways[:MAX_WAYS]
        }
        self._log, self._sent = log, sent
        self._event, self._datagram = next(log, None), next(sent, None)
        self._rejections: dict[int, str] = {}

    @property
    def ways(self) -> list[Way]:
        return [flight.way for flight in self._named.values()]

    def time_of(self, record: CapturedTelegram) -> int:
        return self._time(record.datagram)

    def way_of(self, _: ReportEntry, record: CapturedTelegram) -> Way | None:
        flight = self._flight(record.datagram)
        return flight.way if flight else None

    def add(self, record: CapturedTelegram) -> None:
        datagram = record.datagram
        time = self._time(datagram)
        self._catch_up(time)
        if time > self.end:
            self.end = time
        if (flight := self._flight(datagram)) is None:
            return
        rejection = self._rejections.pop(datagram.frame, None)
        if (sent_at := flight.intact.pop(datagram.payload, None)) is None:
            self._add_altered(flight, time, record, rejection)
        else:
            counts = flight.way.bins.at(sent_at)
            counts.arrived += 1
            counts.add_delay(time - sent_at)
            if rejection is None:
                self._ladder.passed(flight.way, sent_at, record)
            else:
                self._mark(flight, "fault", sent_at, record, datagram.comment, rejection)
        flight.last_arrived = datagram.payload

    def finish(self, *, is_whole: bool) -> None:
        """`is_whole`: the capture was read to its end, so what is not in it never came."""
        self._catch_up(NEVER)
        for flight in self._named.values() if is_whole else ():
            overdue = self.end - max(flight.way.bins.total().most, 0) - SECOND
            for sent_at in flight.intact.values():
                if sent_at < overdue:
                    self._vanished(flight, sent_at)

    def _time(self, datagram: Datagram) -> int:
        return max((datagram.time_ns or 0) - self._layout.epoch_ns, 0)

    def _flight(self, datagram: Datagram) -> _Flight | None:
        return self._flights.get(datagram.topic or (datagram.src, datagram.dst))

    def _catch_up(self, now: int) -> None:
        datagram = self._datagram
        while datagram is not None and (time := self._time(datagram)) <= now:
            if self._event is not None and self._event.time_ns <= time:
                self._read_log(time)
            if flight := self._flight(datagram):
                self._send(flight, time, datagram)
            self.end = time
            datagram = self._datagram = next(self._sent, None)
        if self._event is not None and self._event.time_ns <= now:
            self._read_log(now)

    def _read_log(self, now: int) -> None:
        while (event := self._event) is not None and event.time_ns <= now:
            if isinstance(event, Rejection):
                _remember(self._rejections, event.frame, event.reason)
            elif isinstance(event, Decision) and (flight := self._named.get(event.source)):
                is_first_harm = event.telegram not in flight.decisions
                if event.decision in DROPS or (event.decision in _SPOILING and is_first_harm):
                    _remember(flight.decisions, event.telegram, event)
            self._event = next(self._log, None)

    def _send(self, flight: _Flight, time: int, datagram: Datagram) -> None:
        flight.sent += 1
        if (decision := flight.decisions.pop(flight.sent, None)) is None:
            flight.intact[datagram.payload] = time
            if len(flight.intact) > _MAX_IN_FLIGHT:
                self._vanished(flight, flight.intact.popitem(last=False)[1])
        elif decision.decision in DROPS:
            flight.way.bins.at(time).lost += 1
            self._mark_lost(flight, time, datagram, decision)
        else:
            counts = flight.way.bins.at(time)
            counts.arrived += 1
            counts.damaged += 1
            flight.spoiled.append(_Spoiled(datagram.payload, time, decision.text))

    def _vanished(self, flight: _Flight, time: int) -> None:
        """The channel let it through; only a real socket or broker can have dropped it."""
        if self._layout.clock == "real":
            flight.way.bins.at(time).lost += 1
            if self._ladder.has_room("lost"):
                row = Row(flight.way, "lost", time, "a telegram", remark="in the transport")
                self._ladder.fault(row, None)

    def _mark_lost(self, flight: _Flight, time: int, datagram: Datagram, why: Decision) -> None:
        if flight.last_loss and flight.last_loss[:2] == (flight.sent - 1, why.decision):
            row = flight.last_loss[2]
            row.repeats += 1
            row.until = time
        elif self._ladder.has_room("lost"):
            record = self._recogniser.read(datagram)
            row = Row(flight.way, "lost", time, heading(record) if record else "a telegram")
            row.remark = why.text.removeprefix("lost: ")
            self._ladder.fault(row, record, arrived=False)
        else:
            return
        flight.last_loss = flight.sent, why.decision, row

    def _add_altered(
        self, flight: _Flight, time: int, record: CapturedTelegram, rejection: str | None
    ) -> None:
        """Damaged, doubled, replayed or forged."""
        payload, note = record.datagram.payload, record.datagram.comment
        # Classic pcap has no notes, and then the damage has to show.
        is_spoiled = any(each in note for each in _SPOILING) if note else bool(record.findings)
        if is_spoiled and flight.spoiled and payload != flight.last_arrived:
            original = min(flight.spoiled, key=lambda each: _distance(each.payload, payload))
            flight.spoiled.remove(original)
            flight.way.bins.at(original.time).add_delay(time - original.time)
            note = note or original.how
            self._mark(flight, "damaged", original.time, record, note, rejection, original.payload)
        else:
            self._mark(flight, "fault", time, record, note or "not as sent", rejection)

    def _mark(
        self,
        flight: _Flight,
        kind: Kind,
        time: int,
        record: CapturedTelegram,
        note: str | None,
        rejection: str | None,
        sent: bytes | None = None,
    ) -> None:
        if not self._ladder.has_room(kind):
            return
        outcome = f"rejected: {rejection}" if rejection else "not rejected"
        row = Row(flight.way, kind, time, heading(record))
        row.remark = f"{note}; {outcome}" if note else outcome
        if rejection is None:
            row.text = words(record.codec, record.telegram.fields)
        self._ladder.fault(row, record, sent=sent)


def _remember(table: dict[int, T], key: int, value: T) -> None:
    """What nothing has claimed in so long is of frames that are not in the files."""
    if len(table) >= _MAX_UNCLAIMED:
        table.clear()
    table[key] = value


def _distance(sent: bytes, arrived: bytes) -> int:
    """In bits, over what is left of the telegram."""
    size = min(len(sent), len(arrived))
    return (int.from_bytes(sent[:size]) ^ int.from_bytes(arrived[:size])).bit_count()

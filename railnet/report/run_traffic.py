"""The exact loss and delay of a run, from its two captures and its event log."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from railnet.bounded import BoundedDict
from railnet.capture import Datagram
from railnet.channel import DROPS
from railnet.report.content import heading, words
from railnet.report.ladder import Kind, Ladder, LadderRow
from railnet.report.stored import ChannelEvent, DirectionLayout, Layout, LoggedEvent, RejectionEvent
from railnet.report.ways import MAX_WAYS, Lifeline, ReportDirection
from railnet.units import NEVER, SECOND
from railnet.validate import CapturedTelegram, Recogniser
from railnet.validate.verdict.report import ReportEntry

_DAMAGING = ("corrupted", "truncated")
_MAX_IN_FLIGHT = 50_000
_MAX_DAMAGED = 64
_MAX_UNCLAIMED = 10_000  # Events whose frames have not come. Those of the oldest never will.


class _Damaged(NamedTuple):
    payload: bytes
    time: int
    how: str


class _InFlight:
    """The telegrams under way in one direction."""

    def __init__(
        self, layout: DirectionLayout, on_lost: Callable[[ReportDirection, int], None]
    ) -> None:
        ends = Lifeline(layout.sender), Lifeline(layout.receiver)
        self.way = ReportDirection(layout.link, layout.codec, *ends)
        self.sent = 0
        self.decisions: dict[int, ChannelEvent] = BoundedDict(_MAX_UNCLAIMED)
        """By the telegram's number, counted from 1."""
        self.intact = BoundedDict[bytes, int](_MAX_IN_FLIGHT, on_forget=partial(on_lost, self.way))
        self.damaged: deque[_Damaged] = deque(maxlen=_MAX_DAMAGED)
        self.last_arrived = b""
        self.last_loss: tuple[int, str, LadderRow] | None = None


class RunTraffic:
    """Matches each telegram that arrived with what was sent, reading all three files in step."""

    def __init__(
        self,
        layout: Layout,
        log: Iterator[LoggedEvent],
        sent: Iterator[Datagram],
        recogniser: Recogniser,
        ladder: Ladder,
    ) -> None:
        self.end = 0
        self._layout = layout
        self._recogniser = recogniser
        self._ladder = ladder
        ways = layout.ways[:MAX_WAYS]
        self._named = {each.name: _InFlight(each, self._lost_in_transport) for each in ways}
        self._flights = {w.topic or (w.src, w.dst): self._named[w.name] for w in ways}
        self._log, self._sent = log, sent
        self._event, self._datagram = next(log, None), next(sent, None)
        self._rejections: dict[int, str] = BoundedDict(_MAX_UNCLAIMED)

    @property
    def ways(self) -> list[ReportDirection]:
        return [flight.way for flight in self._named.values()]

    def time_of(self, record: CapturedTelegram) -> int:
        return self._time(record.datagram)

    def way_of(self, _: ReportEntry, record: CapturedTelegram) -> ReportDirection | None:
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
        """`is_whole`: the capture was read to its end, so a missing telegram is lost."""
        self._catch_up(NEVER)
        if not is_whole:
            return
        for flight in self._named.values():
            overdue = self.end - max(flight.way.bins.total().most, 0) - SECOND
            for sent_at in flight.intact.values():
                if sent_at < overdue:
                    self._lost_in_transport(flight.way, sent_at)

    def _time(self, datagram: Datagram) -> int:
        return max((datagram.time_ns or 0) - self._layout.epoch_ns, 0)

    def _flight(self, datagram: Datagram) -> _InFlight | None:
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
            if isinstance(event, RejectionEvent):
                self._rejections[event.frame] = event.reason
            elif isinstance(event, ChannelEvent) and (flight := self._named.get(event.source)):
                is_first = event.telegram not in flight.decisions
                if event.decision in DROPS or (event.decision in _DAMAGING and is_first):
                    flight.decisions[event.telegram] = event
            self._event = next(self._log, None)

    def _send(self, flight: _InFlight, time: int, datagram: Datagram) -> None:
        flight.sent += 1
        if (decision := flight.decisions.pop(flight.sent, None)) is None:
            flight.intact[datagram.payload] = time
        elif decision.decision in DROPS:
            flight.way.bins.at(time).lost += 1
            self._mark_lost(flight, time, datagram, decision)
        else:
            counts = flight.way.bins.at(time)
            counts.arrived += 1
            counts.damaged += 1
            flight.damaged.append(_Damaged(datagram.payload, time, decision.text))

    def _lost_in_transport(self, way: ReportDirection, time: int) -> None:
        """Count a telegram that left the channel, but was dropped by a real socket or broker."""
        if self._layout.clock == "real":
            way.bins.at(time).lost += 1
            if self._ladder.has_room("lost"):
                row = LadderRow(way, "lost", time, "a telegram", remark="in the transport")
                self._ladder.add(row, None)

    def _mark_lost(
        self, flight: _InFlight, time: int, datagram: Datagram, why: ChannelEvent
    ) -> None:
        if flight.last_loss and flight.last_loss[:2] == (flight.sent - 1, why.decision):
            row = flight.last_loss[2]
            row.repeats += 1
            row.until = time
        elif self._ladder.has_room("lost"):
            record = self._recogniser.read(datagram)
            row = LadderRow(flight.way, "lost", time, heading(record) if record else "a telegram")
            row.remark = why.text.removeprefix("lost: ")
            self._ladder.add(row, record, arrived=False)
        else:
            return
        flight.last_loss = flight.sent, why.decision, row

    def _add_altered(
        self, flight: _InFlight, time: int, record: CapturedTelegram, rejection: str | None
    ) -> None:
        """Add a telegram that was damaged, duplicated, replayed or forged."""
        payload, note = record.datagram.payload, record.datagram.comment
        # Classic pcap has no packet comments, so there the decoder must find the damage.
        is_damaged = any(each in note for each in _DAMAGING) if note else bool(record.findings)
        if is_damaged and flight.damaged and payload != flight.last_arrived:
            original = min(flight.damaged, key=lambda each: _distance(each.payload, payload))
            flight.damaged.remove(original)
            flight.way.bins.at(original.time).add_delay(time - original.time)
            note = note or original.how
            self._mark(flight, "damaged", original.time, record, note, rejection, original.payload)
        else:
            self._mark(flight, "fault", time, record, note or "not as sent", rejection)

    def _mark(
        self,
        flight: _InFlight,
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
        row = LadderRow(flight.way, kind, time, heading(record))
        row.remark = f"{note}; {outcome}" if note else outcome
        if rejection is None:
            row.text = words(record.codec, record.telegram.fields)
        self._ladder.add(row, record, sent=sent)


def _distance(sent: bytes, arrived: bytes) -> int:
    """The number of bits that differ, over the shorter length."""
    size = min(len(sent), len(arrived))
    return (int.from_bytes(sent[:size]) ^ int.from_bytes(arrived[:size])).bit_count()

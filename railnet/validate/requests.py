"""Reports requests that get no answer, by the `requests` of a definition."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from railnet.bounded import make_room
from railnet.units import NEVER, format_duration
from railnet.validate.record import CapturedTelegram, DirectionKey, host_of
from railnet.validate.verdict.report import LinkStatistics, MissingTelegrams, Report
from railnet.wire.requests import RequestRule

_MAX_OPEN = 4096
_NAMED = 3
_FOLLOWING = 16
"""Where no time limit can be applied, an answer is overdue after so many frames at the end."""

_Hosts = tuple[str, str]


@dataclass(eq=False, slots=True)
class _Request:
    record: CapturedTelegram
    hosts: _Hosts
    key: tuple[Any, ...]
    deadline: int
    is_open: bool = True
    was_overtaken: bool = False
    """A later one with the same key was answered."""
    series: "_Series | None" = None
    stray: tuple[Any, ...] | None = None
    """The key of an answer that came next, and that no request had asked for."""


@dataclass(eq=False, slots=True)
class _Series:
    """Requests with no answer between them, and those of them that failed."""

    first: CapturedTelegram | None = None
    failed: int = 0
    keys: list[tuple[Any, ...]] = field(default_factory=list)
    stray: tuple[Any, ...] | None = None


class UnansweredRequests:
    """Pairs the requests and answers of one rule. Failures in a row are one finding."""

    def __init__(self, rule: RequestRule, report: Report) -> None:
        self.slack = 0
        """Added to the time limit, where the capture's times are coarse."""
        self._rule, self._report = rule, report
        self._hosts: dict[DirectionKey | None, tuple[_Hosts, _Hosts]] = {}
        self._queue: deque[_Request] = deque()
        self._waiting: dict[tuple[_Hosts, tuple[Any, ...]], list[_Request]] = {}
        """The last of each list stays after it has failed, for the next to join its series."""
        self._unanswered_on: dict[_Hosts, _Request] = {}
        """The last request between two hosts, until any answer comes."""
        self._failed: list[_Series] = []
        self._frame = 0

    def add(self, record: CapturedTelegram) -> None:
        telegram, time, queue = record.telegram, record.elapsed_ns, self._queue
        self._frame = record.datagram.frame
        while queue and (
            not queue[0].is_open or queue[0].deadline < (time or 0) or len(queue) > _MAX_OPEN
        ):
            if (oldest := queue.popleft()).is_open:
                self._fail(oldest)
        hosts, back = self._hosts.get(record.direction) or self._hosts_of(record)
        if telegram.findings and record.is_damaged:
            if request := self._unanswered_on.get(back):  # It is reported as damaged.
                self._answer(back, request.key, record)
            return
        if (key := self._rule.answer_key(telegram)) is not None:
            self._answer(back, key, record)
        if (key := self._rule.request_key(telegram)) is not None:
            within = self._rule.within
            request = _Request(
                record,
                hosts,
                key,
                NEVER if time is None or not within else time + within + self.slack,
            )
            waiting = self._waiting.setdefault((hosts, key), [])
            if before := waiting[-1] if waiting else self._unanswered_on.get(hosts):
                if not before.was_overtaken:
                    request.series = before.series = before.series or _Series()
                waiting[:] = [each for each in waiting[-_FOLLOWING:] if each.is_open]
            waiting.append(request)
            queue.append(request)
            self._unanswered_on[hosts] = request

    def _hosts_of(self, record: CapturedTelegram) -> tuple[_Hosts, _Hosts]:
        if len(self._hosts) >= _MAX_OPEN:
            self._hosts.clear()
        direction = record.direction
        assert direction is not None
        one, other = (
            (host_of(each.src), host_of(each.dst)) for each in (direction, direction.swapped)
        )
        self._hosts[direction] = one, other
        return one, other

    def _answer(self, hosts: _Hosts, key: tuple[Any, ...], answer: CapturedTelegram) -> None:
        """It answers the latest request, so that a repeated poll does not hide the one before."""
        last = self._unanswered_on.pop(hosts, None)
        waiting = self._waiting.pop((hosts, key), None)
        if last and not waiting:
            last.stray = key
        if waiting and len(waiting) == 1:
            waiting[0].is_open = False
        elif waiting := [each for each in waiting or () if each.is_open]:
            on_flow = [each for each in waiting if each.record.datagram.dst == answer.datagram.src]
            (on_flow or waiting)[-1].is_open = False
            for each in on_flow or waiting:
                each.was_overtaken = True
            self._waiting[hosts, key] = waiting

    def _fail(self, request: _Request) -> None:
        request.is_open = False
        series = request.series = request.series or _Series()
        if not series.failed:
            series.first = request.record
            self._failed.append(series)
        series.failed += 1
        series.stray = series.stray or request.stray
        if len(series.keys) <= _NAMED and request.key not in series.keys:
            series.keys.append(request.key)
        if len(self._failed) >= _MAX_OPEN:
            self._report_failed()
        make_room(self._waiting, 2 * _MAX_OPEN, lambda each: each[-1].record.datagram.frame)
        make_room(self._unanswered_on, 2 * _MAX_OPEN, lambda each: each.record.datagram.frame)

    def finish(self, end: int | None) -> None:
        """A request that was sent just before the capture's `end` may still be answered."""
        for each in self._queue:
            following = self._frame - each.record.datagram.frame
            is_overdue = each.deadline < (end or 0) or (
                each.deadline == NEVER and following > _FOLLOWING
            )
            if each.is_open and (is_overdue or (each.was_overtaken and following > _NAMED)):
                self._fail(each)
        self._report_failed()
        if last := next((e for e in self._queue if e.is_open and e.stray), None):
            text = f"{last.record.telegram.message} ({self._key_text([last.key])}) had no answer"
            text += f" when the capture ended{self._stray_text(last.stray)}; record for longer"
            self._report.not_judged(last.record.datagram.frame, text)

    def _report_failed(self) -> None:
        for series in self._failed:
            assert series.first is not None
            frame, link = series.first.datagram.frame, LinkStatistics.of(series.first)
            link.source, link.destination = series.first.addresses
            text = self._describe(series, series.first.telegram.message)
            self._report.add_missing(
                MissingTelegrams(frame, "unanswered", text, link, frame, series.failed)
            )
            series.failed, series.keys, series.stray = 0, [], None
        self._failed.clear()

    def _describe(self, series: _Series, message: str) -> str:
        rule = self._rule
        text = f"{message} got no answer"
        if series.failed > 1:
            text = f"{series.failed:,} requests in a row, from this {message} on, got no answer"
        if rule.within:
            text += f" within {format_duration(rule.within)}"
        if rule.request_fields:
            text += f" ({self._key_text(series.keys)})"
        return text + self._stray_text(series.stray)

    def _key_text(self, keys: list[tuple[Any, ...]]) -> str:
        words = ["/".join(map(str, key)) for key in keys[:_NAMED]]
        words += ["..."] * (len(keys) > _NAMED)
        return f"{'/'.join(self._rule.request_fields)} {', '.join(words)}"

    def _stray_text(self, key: tuple[Any, ...] | None) -> str:
        return f"; an answer came with {self._key_text([key])} instead" if key else ""

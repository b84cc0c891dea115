"""Reports requests that get no answer, by the `requests` of a definition."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from railnet.bounded import BoundedDict
from railnet.units import NEVER, format_duration
from railnet.validate.record import CapturedTelegram, DirectionKey
from railnet.validate.verdict.report import LinkStatistics, MissingTelegrams, Report
from railnet.wire.requests import RequestRule

_MAX_OPEN, _MAX_REMEMBERED = 4096, 8192
_NAMED = 3
_FOLLOWING = 16
"""Where no time limit can be applied, an answer is overdue after so many frames at the end."""

_Hosts = tuple[str, str]


@dataclass(eq=False, slots=True)
class _Request:
    record: CapturedTelegram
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


def _last_frame(requests: list[_Request]) -> int:
    return requests[-1].record.datagram.frame if requests else 0


class UnansweredRequests:
    """Pairs the requests and answers of one rule. Failures in a row are one finding."""

    def __init__(self, rule: RequestRule, report: Report) -> None:
        self.slack = 0
        """Added to the time limit, where the capture's times are coarse."""
        self._rule, self._report = rule, report
        self._hosts: dict[DirectionKey | None, tuple[_Hosts, _Hosts]] = BoundedDict(_MAX_OPEN)
        self._queue: deque[_Request] = deque()
        self._waiting = BoundedDict[Any, list[_Request]](_MAX_REMEMBERED, _last_frame)
        """By hosts and key. The last stays after it has failed, for the next to join its series."""
        self._unanswered_on = BoundedDict[_Hosts, list[_Request]](_MAX_REMEMBERED, _last_frame)
        """The last request between two hosts, or an empty list once any answer has come."""
        self._failed: list[_Series] = []
        self._frame = 0

    def add(self, record: CapturedTelegram) -> None:
        telegram, time, queue = record.telegram, record.elapsed_ns, self._queue
        self._frame = record.datagram.frame
        while queue:
            if (oldest := queue[0]).is_open:
                if oldest.deadline >= (time or 0) and len(queue) <= _MAX_OPEN:
                    break
                self._fail(oldest)
            queue.popleft()
        hosts, back = self._hosts.get(record.direction) or self._hosts_of(record)
        if telegram.findings and record.is_damaged:
            if asked := self._unanswered_on.get(back):  # It is reported as damaged.
                self._answer(back, asked[0].key, record)
            return
        if (key := self._rule.answer_key(telegram)) is not None:
            self._answer(back, key, record)
        if (key := self._rule.request_key(telegram)) is not None:
            self._ask(hosts, key, record)

    def _ask(self, hosts: _Hosts, key: tuple[Any, ...], record: CapturedTelegram) -> None:
        time, within = record.elapsed_ns, self._rule.within
        deadline = NEVER if time is None or not within else time + within + self.slack
        request = _Request(record, key, deadline)
        if (waiting := self._waiting.get((hosts, key))) is None:
            waiting = self._waiting[hosts, key] = []
        if (asked := self._unanswered_on.get(hosts)) is None:
            asked = self._unanswered_on[hosts] = []
        if earlier := waiting or asked:
            if not earlier[-1].was_overtaken:
                request.series = earlier[-1].series = earlier[-1].series or _Series()
            waiting[:] = [each for each in waiting[-_FOLLOWING:] if each.is_open]
            asked.clear()
        waiting.append(request)
        asked.append(request)
        self._queue.append(request)

    def _hosts_of(self, record: CapturedTelegram) -> tuple[_Hosts, _Hosts]:
        direction = record.direction
        assert direction is not None
        both_ways = self._hosts[direction] = direction.hosts, direction.swapped.hosts
        return both_ways

    def _answer(self, hosts: _Hosts, key: tuple[Any, ...], answer: CapturedTelegram) -> None:
        """It answers the latest request, so that a repeated poll does not hide the one before."""
        asked, waiting = self._unanswered_on.get(hosts), self._waiting.get((hosts, key))
        last = asked.pop() if asked else None
        if not waiting:
            if last:
                last.stray = key
        elif len(waiting) == 1:
            waiting.pop().is_open = False
        else:
            waiting[:] = [each for each in waiting if each.is_open]
            on_flow = [each for each in waiting if each.record.datagram.dst == answer.datagram.src]
            for each in on_flow or waiting:
                each.was_overtaken = True
            if waiting:
                (on_flow or waiting)[-1].is_open = False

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

    def finish(self, end: int | None) -> None:
        """A request that was sent just before the capture's `end` may still be answered."""
        now = end or 0
        for each in self._queue:
            following = self._frame - each.record.datagram.frame
            is_overdue = following > _FOLLOWING if each.deadline == NEVER else each.deadline < now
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
            missing = MissingTelegrams(frame, "unanswered", text, link, frame, series.failed)
            self._report.add_missing(missing)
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
        if len(keys) > _NAMED:
            words.append("...")
        return f"{'/'.join(self._rule.request_fields)} {', '.join(words)}"

    def _stray_text(self, key: tuple[Any, ...] | None) -> str:
        return f"; an answer came with {self._key_text([key])} instead" if key else ""

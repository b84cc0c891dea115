"""Checks the leg from an MQTT broker to each subscriber against what was published."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from railnet.bounded import BoundedDict
from railnet.capture.addresses import host_of
from railnet.units import format_duration, format_rounded
from railnet.validate.record import CapturedTelegram
from railnet.validate.streams.losses import Break, Losses
from railnet.validate.streams.roles import RUN, Roles, RolesByCodec
from railnet.validate.verdict.report import LinkStatistics, Report

_REMEMBERED = 1024
_DELIVERED = 256
"""Of those that all subscribers have had, so many are remembered."""
_MAX_TOPICS = 1024
_MAX_SUBSCRIBERS = 64

_Published = tuple[int, int]
"""The hash of a payload, and its time."""


@dataclass(eq=False, slots=True)
class _Subscriber:
    link: LinkStatistics
    losses: Losses
    first: int
    """Positions count the published telegrams."""
    first_frame: int
    first_time: int
    position: int
    """Of the next telegram that it should get."""
    frame: int = 0
    time: int = 0
    damaged: int = 0
    is_late: bool = False


@dataclass(slots=True)
class _Topic:
    roles: Roles
    subscribers: dict[str, _Subscriber]
    published: deque[_Published] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    count: int = 0
    frame: int = 0
    has_publisher: bool = False

    def find(self, digest: int, expected: int) -> int | None:
        """The position of this payload: from the expected one on, or else before it."""
        start = self.count - len(self.published)
        expected = max(expected, start)
        for positions in (range(expected, self.count), range(expected - 1, start - 1, -1)):
            for position in positions:
                if self.published[position - start][0] == digest:
                    return position
        return None


class BrokerLegs:
    """Reports what a broker lost, delayed or reordered. A fault before it is not said again."""

    def __init__(self, roles: RolesByCodec, report: Report) -> None:
        self._roles, self._report = roles, report
        self._topics = BoundedDict[Any, _Topic](_MAX_TOPICS, lambda each: each.frame, self._close)

    def add(self, record: CapturedTelegram) -> None:
        datagram, direction = record.datagram, record.direction
        assert direction is not None
        key = record.codec.name, direction.topic, direction.addresses, direction.counter
        if record.telegram.findings and record.is_damaged:
            topic = self._topics.get(key)
            if topic and not datagram.copy and (to := topic.subscribers.get(datagram.dst)):
                to.damaged += 1
            return
        if (topic := self._topics.get(key)) is None:
            subscribers = BoundedDict[str, _Subscriber](
                _MAX_SUBSCRIBERS, lambda each: each.frame, lambda each: each.losses.close()
            )
            topic = self._topics[key] = _Topic(self._roles[record.codec], subscribers)
        topic.frame = datagram.frame
        topic.has_publisher |= not datagram.relayed
        digest, time = hash(datagram.payload), record.elapsed_ns or 0
        if not datagram.copy:
            if datagram.relayed and topic.has_publisher:
                return  # The broker's own repetition, which the stream rules report.
            topic.published.append((digest, time))
            topic.count += 1
            if not topic.count % _DELIVERED and topic.subscribers:
                behind = topic.count - min(each.position for each in topic.subscribers.values())
                while len(topic.published) > behind + _DELIVERED:
                    topic.published.popleft()
        if datagram.relayed:
            self._deliver(topic, record, digest, time)

    def _deliver(self, topic: _Topic, record: CapturedTelegram, digest: int, time: int) -> None:
        datagram, timeout = record.datagram, topic.roles.timeout
        to = topic.subscribers.get(datagram.dst)
        position: int | None = topic.count - 1
        if datagram.copy:
            position = topic.find(digest, to.position if to else topic.count)
        oldest = topic.count - len(topic.published)
        if position is None and not oldest:
            return  # It was published under another codec or address.
        position = oldest if position is None else position
        to = to or self._subscribe(topic, record, position, time)
        to.link.telegrams += 1
        delay = time - topic.published[position - topic.count][1]
        is_late = delay > timeout
        if is_late and not to.is_late:
            text = f"the broker held a telegram for {format_rounded(delay)}"
            text += f"; the time-out is {format_duration(timeout)}"
            self._report.add(datagram.frame, "stale", text, to.link)
        to.is_late = is_late
        if position < to.position:
            if to.losses.fill(position):
                text = "the broker passed a telegram on after a later one"
                self._report.add(datagram.frame, "out-of-order", text, to.link)
            return
        if position > to.position:
            self._miss(topic, to, position, datagram.frame, time)
        to.position, to.frame, to.time, to.damaged = position + 1, datagram.frame, time, 0

    def _subscribe(
        self, topic: _Topic, record: CapturedTelegram, position: int, time: int
    ) -> _Subscriber:
        link = LinkStatistics.of(record)
        assert record.direction is not None
        link.source, link.destination = record.direction.addresses
        losses, frame = Losses(self._report, link, topic.roles.timeout), record.datagram.frame
        to = _Subscriber(link, losses, position, frame, time, position)
        topic.subscribers[record.datagram.dst] = to
        return to

    def _miss(self, topic: _Topic, to: _Subscriber, position: int, frame: int, time: int) -> None:
        silence = time - to.time if time - to.time > topic.roles.timeout else 0
        place = f"between the broker and {to.link.dst}"
        positions = range(to.position, position)
        to.losses.open(positions, to.damaged, Break(range(to.frame, frame), place, silence, time))

    def finish(self) -> None:
        for topic in self._topics.values():
            self._close(topic)

    def _close(self, topic: _Topic) -> None:
        everyone = list(topic.subscribers.values())
        for to in everyone:
            host = host_of(to.link.dst)
            going_on = [each for each in everyone if each.position > to.position]
            # A subscriber that connects again has another port.
            again = [each for each in going_on if host_of(each.link.dst) == host]
            rest = topic.published[-1][1] - to.time
            if again and (first := min(again, key=lambda each: each.first)).first > to.position:
                self._miss(topic, to, first.first, first.first_frame, first.first_time)
            elif not again and rest > RUN * topic.roles.timeout:
                text = f"the broker passed nothing on to {to.link.dst} for the last "
                self._report.add(to.frame, "silence", text + format_rounded(rest), to.link)
            to.losses.close()
            if to.link.rules or to.link.lost:
                self._report.list_link(to.link)

"""A flow or topic, which may carry the streams of several senders."""

from collections import deque

from railnet.validate.record import CapturedTelegram
from railnet.validate.verdict.report import LinkStatistics, Report

_MAX_DAMAGED = 64


class StreamPath:
    """Counts the damaged telegrams of a flow, since their own addresses cannot be trusted."""

    def __init__(self, report: Report) -> None:
        self.links: list[LinkStatistics] = []
        """One for each stream on this path."""
        self.last_frame = 0
        self._report = report
        self._unclaimed: LinkStatistics | None = None
        self._damaged: deque[tuple[int, int]] = deque()
        """Frames, each with how many damaged telegrams it stands for."""
        self._last_damaged = 0

    def link_for_stream(self, record: CapturedTelegram) -> LinkStatistics:
        link = self._unclaimed or self._new_link(record)
        self._unclaimed = None
        return link

    def link_for_damage(self, record: CapturedTelegram) -> LinkStatistics:
        if self.links:
            return self.links[0]
        self._unclaimed = self._unclaimed or self._new_link(record)
        return self._unclaimed

    def _new_link(self, record: CapturedTelegram) -> LinkStatistics:
        self._report.list_link(link := LinkStatistics.of(record))
        return link

    def is_repeat_of_damage(self, record: CapturedTelegram) -> bool:
        before, self._last_damaged = self._last_damaged, hash(record.datagram.payload)
        return before == self._last_damaged

    def add_damaged(self, frame: int) -> None:
        damaged = self._damaged
        if len(damaged) == _MAX_DAMAGED:
            (_, one), (later, other) = damaged.popleft(), damaged.popleft()
            damaged.appendleft((later, one + other))
        damaged.append((frame, 1))

    def take_damaged(self, after: int, most: int) -> int:
        """Use up about `most` damaged telegrams since frame `after`, to explain missing ones."""
        taken = 0
        while taken < most and self._damaged and self._damaged[-1][0] > after:
            taken += self._damaged.pop()[1]
        return taken

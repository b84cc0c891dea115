"""Reports missing telegrams, once no late telegram can explain them."""

from railnet.units import format_duration
from railnet.validate.gaps import Gap, GapTracker
from railnet.validate.report import LinkStatistics, Report

_Context = tuple[int, int, int]
"""The frame and sequence number of the telegram after a gap, and the silence before it."""


class Losses:
    """Turns a stream's gaps into findings. Positions count from its start, and do not wrap."""

    def __init__(self, report: Report, link: LinkStatistics) -> None:
        self._report, self._link = report, link
        self._gaps: GapTracker[_Context] = GapTracker()

    def open(self, frame: int, sequence: int, positions: range, damaged: int, silence: int) -> None:
        """`damaged` unreadable telegrams came meanwhile; `silence` is 0 within the time-out."""
        size = positions.stop - positions.start
        if oldest := self._gaps.open(positions.start, size, (frame, sequence, silence), damaged):
            self._close(oldest)

    def fill(self, position: int) -> bool:
        """Count a late telegram. True if it was missing until now."""
        return self._gaps.fill(position) is not None

    def excuse(self, position: int) -> bool:
        """As `fill`, for a telegram that is damaged as well as late."""
        return self._gaps.fill(position, damaged=True) is not None

    def close(self) -> None:
        while self._gaps:
            self._close(self._gaps.popleft())

    def _close(self, gap: Gap[_Context]) -> None:
        lost, (frame, sequence, silence) = gap.missing, gap.context
        if lost <= 0:
            return
        self._link.lost += lost
        text = f"{lost} telegram{'s' * (lost != 1)} missing before #{sequence}"
        if silence:
            text = f"nothing for {format_duration(silence)}; {text}"
        self._report.add(frame, "silence" if silence else "gap", text, self._link)

"""Missing telegrams. A gap is reported only once nothing can come to explain it."""

from collections import deque
from dataclasses import dataclass

from railnet.units import format_duration
from railnet.validate.report import LinkStatistics, Report

_MAX_OPEN = 32
_MAX_FILLED = 64


@dataclass(slots=True)
class _Gap:
    frame: int
    sequence: int
    """Of the telegram that showed it."""
    positions: range
    """Counted from the start of the stream, so that they do not wrap."""
    damaged: int
    silence: int
    filled: tuple[int, ...] = ()


class Losses:
    def __init__(self, report: Report, link: LinkStatistics) -> None:
        self._report = report
        self._link = link
        self._open: deque[_Gap] = deque()

    def open(self, frame: int, sequence: int, positions: range, damaged: int, silence: int) -> None:
        """`damaged` unreadable telegrams came meanwhile; `silence` is 0 within the time-out."""
        if len(self._open) == _MAX_OPEN:
            self._close(self._open.popleft())
        self._open.append(_Gap(frame, sequence, positions, damaged, silence))

    def fill(self, position: int) -> bool:
        """Whether a telegram that has come late was missing until now."""
        gap = self._gap_at(position)
        if gap is None:
            return False
        if len(gap.filled) < _MAX_FILLED:
            gap.filled += (position,)
        else:
            gap.damaged += 1
        return True

    def excuse(self, position: int) -> bool:
        """As `fill`, for a telegram that is damaged as well as late."""
        gap = self._gap_at(position)
        if gap is not None:
            gap.damaged += 1
        return gap is not None

    def close(self) -> None:
        while self._open:
            self._close(self._open.popleft())

    def _gap_at(self, position: int) -> _Gap | None:
        gaps = (gap for gap in self._open if position in gap.positions)
        return next((gap for gap in gaps if position not in gap.filled), None)

    def _close(self, gap: _Gap) -> None:
        lost = gap.positions.stop - gap.positions.start - len(gap.filled) - gap.damaged
        if lost <= 0:
            return
        self._link.lost += lost
        text = f"{lost} telegram{'s' * (lost != 1)} missing before #{gap.sequence}"
        if gap.silence:
            text = f"nothing for {format_duration(gap.silence)}; {text}"
        self._report.add(gap.frame, "silence" if gap.silence else "gap", text, self._link)

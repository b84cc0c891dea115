"""Reports missing telegrams, once no late telegram can explain them."""

from typing import NamedTuple

from railnet.text import counted
from railnet.units import format_duration
from railnet.validate.streams.gaps import Gap, GapTracker
from railnet.validate.verdict.flapping import Flapping
from railnet.validate.verdict.report import LinkStatistics, MissingTelegrams, Report


class _Break(NamedTuple):
    frames: range
    place: str
    silence: int
    time: int
    is_certain: bool


class Losses:
    """Turns a stream's gaps into findings. Positions count from its start, and do not wrap."""

    def __init__(self, report: Report, link: LinkStatistics, timeout: int) -> None:
        self._report, self._link = report, link
        self._gaps: GapTracker[_Break] = GapTracker()
        self._silences = Flapping(report, 2 * timeout)

    def open(
        self,
        frames: range,
        place: str,
        positions: range,
        damaged: int,
        silence: int,
        time: int,
        *,
        is_certain: bool = False,
    ) -> None:
        """`frames` run from the telegram before the gap to the one after it, which came at `time`.

        `damaged` unreadable telegrams came meanwhile; `silence` is 0 within the time-out.
        `is_certain` says that the ends of the link noticed it, so the recorder is not the cause.
        """
        size, context = (
            positions.stop - positions.start,
            _Break(frames, place, silence, time, is_certain),
        )
        if oldest := self._gaps.open(positions.start, size, context, damaged):
            self._close(oldest)

    def add_silence(self, frames: range, silence: int, time: int, expected: int) -> None:
        """No number is missing. Where there are none, `expected` telegrams fit in the silence."""
        context = _Break(frames, "", silence, time, not expected)
        if oldest := self._gaps.open(0, 0, context, -expected):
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
        self._silences.close()

    def _close(self, gap: Gap[_Break]) -> None:
        lost, (frames, place, silence, time, is_certain) = gap.missing, gap.context
        texts = [f"nothing for {format_duration(silence)}"] * bool(silence)
        if gap.size:
            if lost <= 0:
                return
            self._link.lost += lost
            texts.append(f"{counted(lost, 'telegram')} missing {place}")
        rule, count = "silence" if silence else "gap", 0 if is_certain else lost
        found = MissingTelegrams(
            frames.stop, rule, "; ".join(texts), self._link, frames.start, count
        )
        if silence:
            self._silences.add(found, time - silence, time)
        else:
            self._report.add_missing(found)

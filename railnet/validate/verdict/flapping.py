"""Folds the findings on a link that goes down again and again into one."""

from railnet.units import format_rounded
from railnet.validate.verdict.report import MissingTelegrams, Report

FLAPS = 5
"""This many breaks in close succession are one finding."""


class Flapping:
    """Collects the breaks of one direction, while each follows soon after the last."""

    def __init__(self, report: Report, longest_recovery: int) -> None:
        self._report, self._longest_recovery = report, longest_recovery
        self._breaks: list[MissingTelegrams] = []
        self._count = self._frames = self._start = self._end = 0

    def add(self, found: MissingTelegrams, start: int, end: int) -> None:
        """The link was down from `start` to `end`. Both are 0 if the capture has no times."""
        if not end or start - self._end > self._longest_recovery:
            self.close()
        if not self._count:
            self._start, self._frames = start, found.frames
        else:
            self._frames = self._frames + found.frames if self._frames and found.frames else 0
        if self._count < FLAPS:
            self._breaks.append(found)
        self._count, self._end = self._count + 1, end

    def close(self) -> None:
        if self._count >= FLAPS:
            first, span = self._breaks[0], format_rounded(self._end - self._start)
            text = f"the link went down {self._count:,} times in {span}; the first: {first.text}"
            self._report.add_missing(first._replace(text=text, frames=self._frames))
        else:
            for each in self._breaks:
                self._report.add_missing(each)
        self._breaks, self._count = [], 0

"""Reads several capture files as one, merged by time."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from heapq import heappop, heappush, heapreplace
from itertools import count
from pathlib import Path

from railnet.capture.files.containers import EmptyFileError, FrameFile
from railnet.capture.inputs import CaptureFile
from railnet.capture.records import Frame
from railnet.capture.stats import CapturePoint, CaptureStats, RecorderDrop
from railnet.errors import RailnetError
from railnet.units import SECOND

_MAX_OPEN = 64
_LONGEST_FIRST_PAUSE = 3600 * SECOND
_REMEMBERED = 1024


class _Cursor:
    """The next frame of one file, and its place in time."""

    def __init__(self, file: FrameFile) -> None:
        self.file = file
        self.slot = 0
        """Files that follow each other, as in a ring buffer, have the same."""
        self.numbers: deque[int] = deque([0], _REMEMBERED)
        """The merged numbers of its latest frames."""
        self.given = self.start = 0
        self._damage: RailnetError | None = None
        self.frame = next(file.frames, None)
        self._ahead = deque(filter(None, (self._read(), self._read())))
        frames = (self.frame, *self._ahead)
        stamps = [each.time_ns for each in frames if each and each.time_ns is not None] or [0]
        usual = sorted(stamps)[(len(stamps) - 1) // 2]  # the median
        self.time = stamps[1] if abs(stamps[0] - usual) > _LONGEST_FIRST_PAUSE else stamps[0]

    def advance(self) -> None:
        ahead = self._ahead
        self.frame = frame = ahead.popleft() if ahead else None
        if frame is None:
            if self._damage:
                raise self._damage
            return
        if following := self._read():
            ahead.append(following)
        if frame.time_ns is not None:
            # A stamp far ahead of the next must not hold the rest of the file back.
            limit = ahead[0].time_ns if ahead else None
            is_wild = limit is not None and self.time <= limit < frame.time_ns
            self.time = self.time if is_wild else frame.time_ns

    def merged_number(self, number: int) -> int:
        """For a frame of this file, or for one before it if that has been forgotten."""
        back = self.given - min(number, self.given)
        return self.numbers[-1 - back] if number and back < len(self.numbers) else self.start

    def _read(self) -> Frame | None:
        try:
            return next(self.file.frames, None)
        except RailnetError as error:
            self._damage = error
            return None


class MergedFiles:
    """The frames of several files in order of time, numbered anew. Each file keeps its own order.

    A file is open only while its frames are due, so a ring buffer may have any number.
    """

    def __init__(
        self,
        files: Sequence[CaptureFile],
        stats: CaptureStats,
        open_file: Callable[[CaptureFile, CaptureStats], FrameFile],
    ) -> None:
        self._stats, self._open_file = stats, open_file
        self._points: dict[tuple[int, int], int] = {}
        self._open: set[_Cursor] = set()
        self.live = False
        coming = []
        with ExitStack() as on_error:
            on_error.callback(self.close)
            for index, file in enumerate(files):
                try:
                    coming.append(self._survey(index, file))
                except EmptyFileError as error:
                    stats.warn("empty", str(error))
            on_error.pop_all()
        self._coming = sorted(coming, key=lambda each: each[:2], reverse=True)
        self.frames = self._merge()

    def close(self) -> None:
        while self._open:
            self._open.pop().file.close()

    def _survey(self, index: int, file: CaptureFile) -> tuple[int, int, CaptureFile | _Cursor]:
        """When a file starts. One that can be opened again is closed until then."""
        cursor = self._cursor(file)
        self.live |= cursor.file.live
        if not (isinstance(file, str | Path) and file != "-" and Path(file).is_file()):
            return cursor.time, index, cursor
        self._open.remove(cursor)
        cursor.file.close()
        return cursor.time, index, file

    def _cursor(self, file: CaptureFile) -> _Cursor:
        with ExitStack() as on_error:
            opened = on_error.enter_context(closing(self._open_file(file, CaptureStats())))
            self._open.add(cursor := _Cursor(opened))
            on_error.pop_all()
        return cursor

    def _merge(self) -> Iterator[Frame]:
        stats, coming, order = self._stats, self._coming, count()
        due: list[tuple[int, int, _Cursor]] = []
        try:
            while due or coming:
                if coming and (not due or coming[-1][0] < due[0][0]):
                    cursor = self._start(coming.pop()[2], {each.slot for _, _, each in due})
                    heappush(due, (cursor.time, next(order), cursor))
                    continue
                _, rank, cursor = due[0]
                if frame := cursor.frame:
                    yield self._renumber(frame, cursor)
                    cursor.advance()
                if cursor.frame:
                    heapreplace(due, (cursor.time, rank, cursor))
                else:
                    self._finish(heappop(due)[2])
        finally:
            for _, _, cursor in due:
                stats.absorb(cursor.file.stats, cursor.file.name, cursor.start + 1)

    def _start(self, file: CaptureFile | _Cursor, slots: set[int]) -> _Cursor:
        cursor = file if isinstance(file, _Cursor) else self._cursor(file)
        if len(slots) >= _MAX_OPEN:
            raise RailnetError(
                f"{cursor.file.name}: more than the limit of {_MAX_OPEN} files overlap in time"
            )
        cursor.slot = next(slot for slot in count() if slot not in slots)
        cursor.start = self._stats.frames
        return cursor

    def _renumber(self, frame: Frame, cursor: _Cursor) -> Frame:
        stats = self._stats
        stats.frames += 1
        cursor.given = frame.number
        cursor.numbers.append(stats.frames)
        if cursor.file.stats.drops:
            self._take_drops(cursor, frame.number)
        frame.number, frame.point = stats.frames, self._point(cursor, frame.point)
        return frame

    def _point(self, cursor: _Cursor, index: int) -> int:
        key, points = (cursor.slot, index), self._stats.points
        own = cursor.file.stats.points[index]
        if key not in self._points:
            self._points[key] = len(points)
            name = " ".join(filter(None, (cursor.file.name, own.name)))
            points.append(CapturePoint(name, own.resolution_ns))
        merged = points[self._points[key]]
        merged.resolution_ns = min(merged.resolution_ns, own.resolution_ns)
        return self._points[key]

    def _take_drops(self, cursor: _Cursor, up_to: float) -> None:
        drops = cursor.file.stats.drops
        while drops and drops[0].before <= up_to:
            drop = drops.pop(0)
            after, point = cursor.merged_number(drop.after), self._point(cursor, drop.point)
            before = self._stats.frames + 1 if drop.before > cursor.given else self._stats.frames
            self._stats.note_drop(RecorderDrop(drop.count, after, before, point))

    def _finish(self, cursor: _Cursor) -> None:
        self._take_drops(cursor, float("inf"))
        own = cursor.file.stats
        self._stats.frames += own.skipped.total()  # lines of a text log
        self._stats.absorb(own, cursor.file.name, cursor.start + 1)
        self._open.discard(cursor)
        cursor.file.close()

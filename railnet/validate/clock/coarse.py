"""Gives a finer time to telegrams whose own is coarse, such as whole seconds, or is missing."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import pairwise
from math import gcd
from typing import Any

from railnet.bounded import BoundedDict
from railnet.text import counted
from railnet.units import MILLISECOND, SECOND, format_duration
from railnet.validate.clock.window import CaptureWindow, SenderTrace, time_of
from railnet.validate.stages import Batch, LookAheadStage
from railnet.validate.streams.roles import RUN, RolesByCodec
from railnet.validate.verdict.report import Report

_TICKS = (60 * SECOND, SECOND, 100 * MILLISECOND, 10 * MILLISECOND)
_STOPPED = 3600 * SECOND
"""The tick of a clock that shows one time throughout."""
_MAX_CLOCKS = 8192
_FOLLOWED = 512  # Telegrams of one sender that are fitted into their ticks at once.
_SAMPLE = 16  # So many exact times in a row are hardly ever all round.
_JITTER = 1 / 8  # By this share an interval may differ from the sender's own.
_MIN_SHORT = 1 / 8  # Coarse times shorten at least this share of the intervals; a slow link none.


@dataclass(slots=True)
class _SenderClock:
    time: int
    stamp: float


class CoarseTimes(LookAheadStage):
    """Places each telegram within its tick of the recorder's clock, by its sender's stamp."""

    def __init__(self, roles: RolesByCodec, report: Report) -> None:
        self.tick = 0
        """The step of the recorder's clock, once it has been found too coarse."""
        self.step = 0
        """A second, if the latest times are whole seconds, though they may be exact."""
        self._roles, self._report = roles, report
        self._clocks = BoundedDict[Any, _SenderClock](_MAX_CLOCKS, lambda each: each.time)
        self._latest: int | None = None
        self._untimed = self._first_untimed = 0

    def handle_usual(self, batch: Batch) -> bool:
        if not all(map(time_of, batch)):
            return self._latest is None and all(each.elapsed_ns is None for each in batch)
        if self.tick or self._coarse_tick(batch, list(map(time_of, batch[:_SAMPLE]))):
            return False
        self._latest = batch[-1].elapsed_ns
        return True

    def _coarse_tick(self, records: Batch, times: list[Any]) -> int:
        """The tick that these times have in common, if it is long enough to matter."""
        step = gcd(*(time - times[0] for time in times))
        tick = next((each for each in _TICKS if step % each == 0), 0) if step else _STOPPED
        codecs = {each.codec for each in records} if tick else ()
        return tick if any(2 * tick > self._roles[each].tolerance for each in codecs) else 0

    def examine(self, records: Batch, ready: int) -> None:
        timed = [each.elapsed_ns for each in records if each.elapsed_ns is not None]
        if self._latest is None:
            if not timed:
                return
            self._latest = timed[0]
        is_timed = len(timed) == len(records)
        tick = self._coarse_tick(records, timed) if is_timed else 0
        self.step = tick if tick == SECOND else 0
        if is_timed and not tick:
            self._latest = timed[ready - 1]
            return
        window = CaptureWindow(records, [each.elapsed_ns or 0 for each in records], self._roles)
        if tick:
            if not (self.tick or _hides_the_cycle(window, tick)):
                self._latest = timed[ready - 1]
                return
            self._note(tick, records[0].datagram.frame)
        for index, record in enumerate(records[:ready]):
            if record.elapsed_ns is None:
                self._untimed += 1
                self._first_untimed = self._first_untimed or record.datagram.frame
                self._latest = self._by_sender(window, index, self._latest)
            else:
                self._latest = self._within_tick(window, index, tick, self._latest)
            record.elapsed_ns = self._latest

    def finish(self) -> None:
        if self._untimed:
            text = f"the delay of {counted(self._untimed, 'telegram')} with no time"
            self._report.not_judged(self._first_untimed, f"{text}; give every line its time")

    def _note(self, tick: int, frame: int) -> None:
        if not self.tick:
            size = format_duration(tick)
            text = f"the times are in steps of {size}, so only longer delays can be seen"
            if tick == _STOPPED:
                text = "all frames have one time, so no delay can be seen"
            self._report.note(frame, "recorder-clock", f"{text}; the senders' stamps are used")
        self.tick = min(tick, self.tick or tick)

    def _keep(self, trace: SenderTrace, time: int, stamp: float) -> None:
        clock = self._clocks.setdefault((trace.codec, trace.direction), _SenderClock(time, stamp))
        clock.time, clock.stamp = time, stamp

    def _expected(self, window: CaptureWindow, index: int) -> int | None:
        """The time of the sender's last telegram, plus the step of its stamp or else its cycle."""
        trace = window.trace_at[index]
        if not trace or not (clock := self._clocks.get((trace.codec, trace.direction))):
            return None
        if not trace.roles.timestamp:
            return clock.time + trace.roles.cycle
        return clock.time + round(trace.roles.signed(window.stamps[index] - clock.stamp))

    def _by_sender(self, window: CaptureWindow, index: int, latest: int) -> int:
        """A time for a telegram that has none."""
        trace, expected = window.trace_at[index], self._expected(window, index)
        if trace and expected is not None and 0 < expected - latest < trace.roles.longest_delay:
            latest = expected
        if trace:
            self._keep(trace, latest, window.stamps[index])
        return latest

    def _within_tick(self, window: CaptureWindow, index: int, tick: int, latest: int) -> int:
        trace, start = window.trace_at[index], window.times[index]
        end = start + max(tick - 1, 0)
        earliest = latest if start <= latest <= end else start  # The file's order is the true one.
        if trace is None:
            return earliest
        if not trace.roles.timestamp:
            return self._spread(window, trace, index, end)
        time, slack = self._expected(window, index), trace.roles.tolerance
        if not tick:
            time = start
        elif time is None or not start - slack <= time <= end + slack:
            fitted, is_sure = _fit(window, trace, index, tick)
            if time is not None and not is_sure:
                return earliest  # One old or forged telegram.
            time = max(fitted, earliest)
        time = min(max(time, start), end)
        self._keep(trace, time, window.stamps[index])
        return max(time, earliest)

    def _spread(self, window: CaptureWindow, trace: SenderTrace, index: int, end: int) -> int:
        """Spread telegrams with no stamps evenly over their tick, without inventing a silence."""
        start, timeout, own = window.times[index], trace.roles.timeout, trace.indexes
        at = bisect_left(own, index)
        left = max(bisect_right(own, start, at, key=window.times.__getitem__) - at, 1)
        clock = self._clocks.get((trace.codec, trace.direction))
        if clock and clock.time <= end and start <= clock.time + timeout:
            base = max(clock.time, start)
            time = min(base + (end - base) // left, clock.time + timeout)
        else:
            step = min(trace.roles.cycle or SECOND, timeout, (end - start) // left)
            time = end - (left - 1) * step
        self._keep(trace, time, 0)
        return time


def _fit(window: CaptureWindow, trace: SenderTrace, index: int, tick: int) -> tuple[int, bool]:
    """The earliest time that puts the next telegrams in their ticks, and whether it is sure."""
    low = high = 0.0
    fitting, strays, latest = 0, 0, index
    for each in trace.starting(index + 1, _FOLLOWED):
        lag = window.lag(trace, each, index)
        is_newer = trace.roles.signed(window.stamps[each] - window.stamps[latest]) > 0
        if is_newer and max(high, lag) - min(low, lag) < tick + trace.roles.tolerance:
            low, high, latest = min(low, lag), max(high, lag), each
            fitting, strays = fitting + 1, 0
        elif (strays := strays + 1) == RUN:
            break
    time = window.times[index] + round(high)
    # An old telegram fits with its successors too, but only at a time before its own tick.
    return time, fitting > 0 and -low < tick


def _hides_the_cycle(window: CaptureWindow, tick: int) -> bool:
    """Whether the times were rounded. Those of an emulation can be round, and yet exact."""
    steps = short = long = 0
    for trace in window.traces:
        roles = trace.roles
        if tick == _STOPPED and not (roles.timestamp or roles.cycle):
            continue  # They may well have come in one segment.
        for one, other in pairwise(trace.indexes):
            shown = window.times[other] - window.times[one]
            true: float = roles.cycle * window.numbers_between(trace, one, other) or shown or 1
            if roles.timestamp:
                true = roles.signed(window.stamps[other] - window.stamps[one])
            steps += 1
            short += shown < true * (1 - _JITTER)
            long += 0 < true * (1 + _JITTER) < shown
    return steps >= RUN and short + long > steps / 2 and short >= _MIN_SHORT * steps

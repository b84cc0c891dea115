"""Finds flows of which a mirror port, or `tcpdump -i any`, shows every frame more than once.

Such a copy has the same bytes as a repetition on the link. Only the pattern differs: a recorder
doubles every frame of a flow, and a link doubles some.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from railnet.capture.records import Datagram, mark_copy
from railnet.capture.stats import CaptureStats
from railnet.units import MILLISECOND, SECOND

_RUN = 16
"""This many packets in a row, but for one, must be doubled."""
_SHORTEST_RUN = 3
_MAX_FACTOR = 4
_CLOSE, _USUAL_LAG, _MAX_LAG = MILLISECOND, 10 * MILLISECOND, SECOND
_MAX_HELD = 8192
_MAX_FLOWS = 4096
_OPTION = "--keep-copies takes them as repetitions"
_SAME_TIME = (
    "each frame from {} to {} comes again at the very same time, and is taken as a repetition; "
    "if a mirror port did that, remove the copies with editcap -d"
)

_Hosts = tuple[str, str]


class Twins:
    """Identical frames that were recorded at one place, each soon after the one before."""

    __slots__ = ("alike", "first", "is_counted", "latest", "sent", "size")

    def __init__(self, first: Datagram) -> None:
        self.first = first
        self.latest = first.time_ns or 0
        self.size = 1
        self.alike = 1
        """How many have the first one's comment. railnet marks its own duplicates with one."""
        self.sent = 1
        """How many were taken as transmissions."""
        self.is_counted = False

    @property
    def lag(self) -> int:
        return abs(self.latest - (self.first.time_ns or 0))

    def extend(self, datagram: Datagram) -> bool:
        """Add the frame if it is close enough. An IP identification allows a longer wait."""
        now = datagram.time_ns or 0
        if abs(now - self.latest) >= (_MAX_LAG if datagram.packet_id else _CLOSE):
            return False
        self.latest = now
        self.size += 1
        self.alike += datagram.comment == self.first.comment
        return True


@dataclass(slots=True)
class _WatchedFlow:
    """The traffic from one host to another, from its first doubled frame on."""

    patience: int
    """How long a packet waits for its twin."""
    start: int
    """The frame number."""
    factor: int = 0
    """How often the recorder shows each frame; 0 until that is decided."""
    waiting: deque[Twins] = field(default_factory=deque)
    run: deque[Twins] = field(default_factory=lambda: deque(maxlen=_RUN))
    undecided: list[tuple[Datagram, Twins, int]] = field(default_factory=list)
    """Each with its rank among its twins."""
    latest: int = 0
    exceptions: deque[int] = field(default_factory=lambda: deque(maxlen=2))
    """Which of the packets counted were the last to be shown less often than the others."""
    counted: int = 0


def _hosts(datagram: Datagram) -> _Hosts:
    return datagram.src.rpartition(":")[0], datagram.dst.rpartition(":")[0]


def _may_be_from_proxy(doubled: Datagram, seen_once: list[Datagram]) -> bool:
    """It passed no switch that could mirror it, or its sender had just received it only once."""
    sender = _hosts(doubled)[0]
    return sender.startswith(("127.", "[::1]")) or any(
        each.payload == doubled.payload and _hosts(each)[1] == sender for each in seen_once
    )


class MirrorDetector:
    """Decides for each flow whether its doubled frames are copies, and holds them until then."""

    def __init__(
        self,
        stats: CaptureStats,
        is_telegram: Callable[[bytes], bool],
        seen_once: Callable[[], Iterator[Datagram]],
        *,
        live: bool,
    ) -> None:
        self._stats, self._is_telegram, self._seen_once = stats, is_telegram, seen_once
        self._max_pause = SECOND if live else 10 * SECOND
        self.flows: dict[_Hosts, _WatchedFlow] = {}
        """While this is empty, only doubled frames need to be added."""
        self.held: deque[Datagram] = deque()
        self._undecided: dict[_Hosts, _WatchedFlow] = {}
        """Oldest first."""

    def add(self, datagram: Datagram, twins: Twins) -> None:
        now = datagram.time_ns or 0
        is_doubled = 1 < twins.size <= 2 * _MAX_FACTOR
        # Fragments that were shown twice are joined into one packet, which proves nothing.
        if not (is_doubled or self.flows) or (twins.size == 1 and len(datagram.frames) > 1):
            return
        hosts = _hosts(datagram)
        if (flow := self.flows.get(hosts)) is None:
            if not is_doubled:
                return
            if len(self.flows) >= _MAX_FLOWS:
                self._forget_oldest()
            flow = _WatchedFlow(2 * twins.lag + _USUAL_LAG, datagram.frame)
            self.flows[hosts] = self._undecided[hosts] = flow
        flow.latest = now
        if not twins.is_counted:
            twins.is_counted = True
            flow.waiting.append(twins)
        if twins.size > 1 and flow.factor:
            _judge(datagram, twins, twins.size, flow.factor)
        elif twins.size > 1:
            flow.undecided.append((datagram, twins, twins.size))
        waiting = flow.waiting
        while waiting and (
            abs(now - waiting[0].latest) > flow.patience
            or waiting[0].size > 2 * _MAX_FACTOR
            or len(waiting) > _MAX_HELD
        ):
            self._count(hosts, flow, waiting.popleft())
            if hosts not in self.flows:
                return

    def release(self) -> Iterator[Datagram]:
        """The held datagrams that come before any that is undecided."""
        held = self.held
        while self._undecided:
            hosts, flow = next(iter(self._undecided.items()))
            pause = abs((held[-1].time_ns or 0) - flow.latest)
            if len(held) < _MAX_HELD and pause < self._max_pause:
                while held[0].frame < flow.start:
                    yield held.popleft()
                return
            self._decide_early(hosts, flow)
        while held:
            yield held.popleft()

    def finish(self) -> Iterator[Datagram]:
        # The longest first, since a mirror that it shows is evidence for the others.
        for hosts, flow in sorted(self._undecided.items(), key=lambda each: -len(each[1].run)):
            self._decide_early(hosts, flow)
        return self.release()

    def _forget_oldest(self) -> None:
        hosts, flow = next(iter(self.flows.items()))
        self._settle(hosts, flow, 1)

    def _count(self, hosts: _Hosts, flow: _WatchedFlow, twins: Twins) -> None:
        flow.counted += 1
        if not max(flow.factor, 2) <= twins.alike <= 2 * _MAX_FACTOR:
            flow.exceptions.append(flow.counted)
            if len(flow.exceptions) == 2 and flow.counted - flow.exceptions[0] < _RUN:
                self._settle(hosts, flow, 1)
                return
        if not flow.factor:
            flow.run.append(twins)
            if len(flow.run) == _RUN:
                self._decide(hosts, flow)

    def _decide_early(self, hosts: _Hosts, flow: _WatchedFlow) -> None:
        flow.run += flow.waiting
        flow.waiting.clear()
        self._decide(hosts, flow)

    def _decide(self, hosts: _Hosts, flow: _WatchedFlow) -> None:
        run = flow.run
        sizes = sorted(each.alike for each in run)
        # One packet may have lost its copy, as at the end of the file.
        factor = sizes[len(sizes) > _SHORTEST_RUN]
        if not 1 < factor <= _MAX_FACTOR:
            self._settle(hosts, flow, 1)
            return
        first = run[0].first
        ids = {each.first.packet_id for each in run}
        has_ids = len(ids) > 1 or (len(run) == 1 and ids != {0})
        lag = max(each.lag for each in run)
        earlier = [each for each in self._seen_once() if each.frame < first.frame]
        is_new = sum(_hosts(each) == hosts and len(each.frames) == 1 for each in earlier) > 1
        is_doubtful = (
            is_new
            or lag > _USUAL_LAG
            or (not has_ids and (not lag or _may_be_from_proxy(first, earlier)))
        )
        is_short = len(run) < _SHORTEST_RUN and not any(f.factor for f in self.flows.values())
        if not (has_ids or lag) and len({each.latest for each in run}) == len(run):
            # This is what railnet's `duplicate` gives. A recorder's copy comes a little later,
            # unless the stamps are too coarse to show it.
            if len(run) == _RUN and self._is_telegram(first.payload):
                self._stats.warn("same time", _SAME_TIME.format(*hosts), most=1)
            factor = 1
        elif (is_doubtful and len(run) < _RUN) or (not has_ids and (is_short or lag > _USUAL_LAG)):
            factor = 1
        elif any(self._is_telegram(each.first.payload) for each in run):
            self._explain(first, hosts, factor, is_doubtful)
        self._settle(hosts, flow, factor)

    def _explain(self, first: Datagram, hosts: _Hosts, factor: int, is_doubtful: bool) -> None:
        times = "twice" if factor == 2 else f"{factor} times"
        if is_doubtful:
            cause = f"frames that are shown {times}, either by the recorder or by the link"
            remedy = f"they were taken as the recorder's copies; {_OPTION}"
            self._stats.note_unread(cause, remedy, first.frame, _RUN)
        else:
            text = (
                f"each frame from {hosts[0]} to {hosts[1]} is shown {times}, as by a mirror port, "
                f"and counts once; {_OPTION}"
            )
            self._stats.warn("mirror", text, most=1)

    def _settle(self, hosts: _Hosts, flow: _WatchedFlow, factor: int) -> None:
        """Judge the frames that were held. With a factor of 1, stop watching the flow."""
        for datagram, twins, rank in flow.undecided:
            _judge(datagram, twins, rank, factor)
        flow.factor, flow.undecided = factor, []
        flow.run.clear()
        self._undecided.pop(hosts, None)
        if factor == 1:
            del self.flows[hosts]
            for twins in flow.waiting:
                twins.is_counted = False


def _judge(datagram: Datagram, twins: Twins, rank: int, factor: int) -> None:
    """Each transmission accounts for `factor` frames. One more than that is a repetition."""
    if rank > twins.sent * factor:
        twins.sent += 1
    else:
        mark_copy(datagram)

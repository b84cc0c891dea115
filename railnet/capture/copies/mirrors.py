"""Finds flows of which a mirror port, or `tcpdump -i any`, shows every frame more than once.

Such a copy has the same bytes as a repetition on the link. Only the pattern differs: a recorder
doubles every frame of a flow, and a link doubles some.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from railnet.bounded import BoundedDict
from railnet.capture.addresses import host_of
from railnet.capture.records import Datagram, mark_copy
from railnet.capture.stats import CaptureStats
from railnet.units import MILLISECOND, SECOND

_RUN = 16
"""This many packets in a row, but for one, must be doubled."""
_SHORTEST_RUN = 3  # With fewer packets and no IP identification, nothing shows a mirror.
_MAX_FACTOR = 4  # A recorder may show a frame on its way in and out, at two switches.
_MAX_TWINS = 2 * _MAX_FACTOR  # Those of a frame that the link has repeated too.
_CLOSE = MILLISECOND  # Between twins with no IP identification. Later, it may be the next cycle's.
_USUAL_LAG, _MAX_LAG = 10 * MILLISECOND, SECOND  # Of a mirror port, and of one that is congested.
_MAX_HELD = 8192
_MAX_FLOWS = 4096
_OPTION = "--keep-copies takes them as repetitions"
_SAME_TIME = (
    "each frame from {} to {} comes again at the very same time, and is taken as a repetition; "
    "if a mirror port did that, remove the copies with editcap -d"
)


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

    hosts: tuple[str, str]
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
    counted: int = 0
    last_exception: int = -_RUN
    """Which of the packets counted was the last to be shown less often than the others."""


def _may_be_from_proxy(doubled: Datagram, seen_once: list[Datagram]) -> bool:
    """It passed no switch that could mirror it, or its sender had just received it only once."""
    sender = host_of(doubled.src)
    received = (each.payload for each in seen_once if host_of(each.dst) == sender)
    return sender.startswith(("127.", "[::1]")) or doubled.payload in received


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
        self.flows = BoundedDict[tuple[str, str], _WatchedFlow](_MAX_FLOWS, on_forget=self._settle)
        """While this is empty, only doubled frames need to be added."""
        self.held: deque[Datagram] = deque()
        self._undecided: dict[tuple[str, str], _WatchedFlow] = {}
        """Oldest first."""

    def add(self, datagram: Datagram, twins: Twins) -> None:
        now = datagram.time_ns or 0
        is_doubled = 1 < twins.size <= _MAX_TWINS
        # Fragments that were shown twice are joined into one packet, which proves nothing.
        if not (is_doubled or self.flows) or (twins.size == 1 and len(datagram.frames) > 1):
            return
        hosts = host_of(datagram.src), host_of(datagram.dst)
        if (flow := self.flows.get(hosts)) is None:
            if not is_doubled:
                return
            flow = _WatchedFlow(hosts, 2 * twins.lag + _USUAL_LAG, datagram.frame)
            self.flows[hosts] = self._undecided[hosts] = flow
        flow.latest = now
        if not twins.is_counted:
            twins.is_counted = True
            flow.waiting.append(twins)
        if twins.size > 1 and flow.factor:
            _judge(datagram, twins, twins.size, flow.factor)
        elif twins.size > 1:
            flow.undecided.append((datagram, twins, twins.size))
        while flow.waiting and hosts in self.flows:
            oldest = flow.waiting[0]
            may_grow = abs(now - oldest.latest) <= flow.patience and oldest.size <= _MAX_TWINS
            if may_grow and len(flow.waiting) <= _MAX_HELD:
                break
            self._count(flow, flow.waiting.popleft())

    def release(self) -> Iterator[Datagram]:
        """The held datagrams that come before any that is undecided."""
        held = self.held
        while self._undecided:
            flow = next(iter(self._undecided.values()))
            pause = abs((held[-1].time_ns or 0) - flow.latest)
            if len(held) < _MAX_HELD and pause < self._max_pause:
                while held[0].frame < flow.start:
                    yield held.popleft()
                return
            self._decide_early(flow)
        while held:
            yield held.popleft()

    def finish(self) -> Iterator[Datagram]:
        # The longest first, since a mirror that it shows is evidence for the others.
        for flow in sorted(self._undecided.values(), key=lambda each: -len(each.run)):
            self._decide_early(flow)
        return self.release()

    def _count(self, flow: _WatchedFlow, twins: Twins) -> None:
        """Count a packet whose twins have all come. Two exceptions in a run rule a mirror out."""
        flow.counted += 1
        if not max(flow.factor, 2) <= twins.alike <= _MAX_TWINS:
            if flow.counted - flow.last_exception < _RUN:
                self._settle(flow)
                return
            flow.last_exception = flow.counted
        if not flow.factor:
            flow.run.append(twins)
            if len(flow.run) == _RUN:
                self._settle(flow, self._factor_of(flow))

    def _decide_early(self, flow: _WatchedFlow) -> None:
        flow.run += flow.waiting
        flow.waiting.clear()
        self._settle(flow, self._factor_of(flow))

    def _factor_of(self, flow: _WatchedFlow) -> int:
        """How often the recorder shows each frame. It is 1 if the link did the doubling."""
        run, sizes = flow.run, sorted(each.alike for each in flow.run)
        # One packet of a longer run may have lost its copy, as at the end of the file.
        factor = sizes[1] if len(run) > _SHORTEST_RUN else sizes[0]
        if not 1 < factor <= _MAX_FACTOR:
            return 1
        ids, lag = {each.first.packet_id for each in run}, max(each.lag for each in run)
        has_ids = len(ids) > 1 or (len(run) == 1 and ids != {0})
        if not has_ids and self._is_doubled_by_link(flow, lag):
            return 1
        is_doubtful = lag > _USUAL_LAG or self._is_doubtful(flow, lag, has_ids)
        if is_doubtful and len(run) < _RUN:
            return 1
        if any(self._is_telegram(each.first.payload) for each in run):
            self._explain(flow, factor, is_doubtful)
        return factor

    def _is_doubled_by_link(self, flow: _WatchedFlow, lag: int) -> bool:
        """With no IP identifications, only the times can show a mirror."""
        run = flow.run
        if not lag and len({each.latest for each in run}) == len(run):
            # This is what railnet's `duplicate` gives. A recorder's copy comes a little later,
            # unless the stamps are too coarse to show it.
            if len(run) == _RUN and self._is_telegram(run[0].first.payload):
                self._stats.warn("same time", _SAME_TIME.format(*flow.hosts), most=1)
            return True
        has_other_mirror = any(each.factor for each in self.flows.values())
        return lag > _USUAL_LAG or (len(run) < _SHORTEST_RUN and not has_other_mirror)

    def _is_doubtful(self, flow: _WatchedFlow, lag: int, has_ids: bool) -> bool:
        """Whether the doubling began in mid-capture, or may have another cause than a mirror."""
        first = flow.run[0].first
        earlier = [each for each in self._seen_once() if each.frame < first.frame]
        whole = (each for each in earlier if len(each.frames) == 1)
        if sum((host_of(each.src), host_of(each.dst)) == flow.hosts for each in whole) > 1:
            return True
        return not has_ids and (not lag or _may_be_from_proxy(first, earlier))

    def _explain(self, flow: _WatchedFlow, factor: int, is_doubtful: bool) -> None:
        times = "twice" if factor == 2 else f"{factor} times"
        if is_doubtful:
            cause = f"frames that are shown {times}, either by the recorder or by the link"
            remedy = f"they were taken as the recorder's copies; {_OPTION}"
            self._stats.note_unread(cause, remedy, flow.run[0].first.frame, _RUN)
        else:
            src, dst = flow.hosts
            text = f"each frame from {src} to {dst} is shown {times}, as by a mirror port"
            self._stats.warn("mirror", f"{text}, and counts once; {_OPTION}", most=1)

    def _settle(self, flow: _WatchedFlow, factor: int = 1) -> None:
        """Judge the frames that were held. With a factor of 1, stop watching the flow."""
        for datagram, twins, rank in flow.undecided:
            _judge(datagram, twins, rank, factor)
        flow.factor, flow.undecided = factor, []
        flow.run.clear()
        self._undecided.pop(flow.hosts, None)
        if factor == 1:
            self.flows.pop(flow.hosts, None)
            for twins in flow.waiting:
                twins.is_counted = False


def _judge(datagram: Datagram, twins: Twins, rank: int, factor: int) -> None:
    """Each transmission accounts for `factor` frames. One more than that is a repetition."""
    if rank > twins.sent * factor:
        twins.sent += 1
    else:
        mark_copy(datagram)

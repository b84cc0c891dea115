"""The redundant channels of one direction of a connection: which are dead, and which lag."""

from dataclasses import dataclass

from railnet.links.rasta import Settings
from railnet.units import format_duration, format_rounded
from railnet.validate.verdict.report import LinkStatistics, Report

MISSED, _SILENT_CYCLES = 4, 3
"""A channel is dead if it misses so many PDUs in a row, over more than so many times T_h."""
MAX_CHANNELS = 16


@dataclass(eq=False, slots=True)
class FlowRow:
    """Collects one flow's statistics, over all connections between its pair of ids."""

    link: LinkStatistics
    first_time: int
    last_time: int
    count: int = 0

    @property
    def name(self) -> str:
        return self.link.topic or f"{self.link.src} > {self.link.dst}"

    def add(self, time: int) -> None:
        link = self.link
        link.telegrams += 1
        self.count += 1
        if time - self.last_time > (link.longest_interval_ns or 0):
            link.longest_interval_ns = time - self.last_time
        self.last_time = time

    def finish(self) -> None:
        self.link.lost = max(self.link.lost - self.link.damaged, 0)
        if self.last_time > self.first_time:
            self.link.mean_interval_ns = (self.last_time - self.first_time) // (self.count - 1)


@dataclass(slots=True)
class _Channel:
    pdus_at_last: int
    """How many PDUs the direction had when this channel last carried one."""
    frame: int
    damaged: int
    """The latest frame on it, and its link's count of damaged datagrams at that time."""
    behind: int = 0
    """How many PDUs of the other channels it had missed by then."""
    carried: int = 0
    is_dead: bool = False
    is_lagging: bool = False


class Channels:
    """Reports the dead and lagging channels of one direction of a connection."""

    def __init__(self, settings: Settings, report: Report) -> None:
        self.pdus = 0
        self._settings = settings
        self._report = report
        self._channels: dict[FlowRow, _Channel] = {}
        self._began = 0

    @property
    def rows(self) -> list[FlowRow]:
        return list(self._channels)

    def first(self, row: FlowRow, frame: int, time: int) -> None:
        """This channel was the first to bring a PDU."""
        if not self.pdus:
            self._began = time
        self.pdus += 1
        self._carried(row, frame, time)
        for other, channel in self._channels.items():
            missed = self.pdus - channel.pdus_at_last
            if missed >= MISSED and not channel.is_dead and self._is_long(time - other.last_time):
                channel.is_dead = True
                silent = format_rounded(time - other.last_time)
                text = f"channel {other.name} has missed {missed} PDUs and been silent for {silent}"
                self._report.add(frame, "dead-channel", text, other.link)

    def copy(self, row: FlowRow, frame: int, time: int, lag: int) -> None:
        channel = self._carried(row, frame, time)
        is_lagging = lag > self._settings.t_seq
        if is_lagging and not channel.is_lagging:
            t_seq = format_duration(self._settings.t_seq)
            text = f"channel {row.name} is {format_rounded(lag)} behind"
            text += f"; a gap is held for only {t_seq}"
            self._report.add(frame, "lagging-channel", text, row.link)
        channel.is_lagging = is_lagging

    def _carried(self, row: FlowRow, frame: int, time: int) -> _Channel:
        if (channel := self._channels.get(row)) is None:
            channel = _Channel(0, frame, row.link.damaged)
            if len(self._channels) < MAX_CHANNELS:
                self._channels[row] = channel
                if self.pdus > MISSED and self._is_long(time - self._began):
                    text = f"channel {row.name} missed the first {self.pdus - 1} PDUs"
                    self._report.add(frame, "dead-channel", text, row.link)
        channel.pdus_at_last, channel.is_dead = self.pdus, False
        channel.carried += 1
        if self._report.watcher:
            self._place_losses(row.link, channel, frame)
        return channel

    def _place_losses(self, link: LinkStatistics, channel: _Channel, frame: int) -> None:
        """Tell a watcher when this channel missed PDUs. A late copy takes one back."""
        behind = self.pdus - channel.carried
        count = behind - channel.behind - (link.damaged - channel.damaged)
        if count and self._report.watcher:
            self._report.watcher.lost(link, count, channel.frame, frame)
        channel.behind, channel.frame, channel.damaged = behind, frame, link.damaged

    def place_gap(self, count: int, after: int, before: int) -> None:
        """Tell a watcher of PDUs that came on no channel."""
        if self._report.watcher:
            for row in self._channels:
                self._report.watcher.lost(row.link, count, after, before)

    def _is_long(self, time: int) -> bool:
        return time > _SILENT_CYCLES * self._settings.t_h

    def finish(self, lost: int, back: "Channels", frame: int) -> None:
        """`lost` PDUs came on no channel."""
        last = max((channel.frame for channel in self._channels.values()), default=0)
        for row, channel in self._channels.items():
            channel.damaged = row.link.damaged  # Later damage may be of the next connection.
            self._place_losses(row.link, channel, last)
            row.link.lost += max(self.pdus + lost - channel.carried, 0)
        channels_back = sum(each.carried >= MISSED for each in back._channels.values())
        if self.pdus >= MISSED and len(self._channels) < channels_back:
            text = f"only {len(self._channels)} of {channels_back} channels carries this direction"
            self._report.add(frame, "dead-channel", text, self.rows[0].link)

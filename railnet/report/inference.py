"""Loss and delay from one capture alone, by sequence numbers and time stamps."""

from typing import Any

from railnet.display.telegrams import format_value
from railnet.report.ladder import Ladder
from railnet.report.ways import MAX_WAYS, Lifeline, ReportDirection
from railnet.units import SECOND
from railnet.validate import CapturedTelegram
from railnet.validate.streams.gaps import GapTracker
from railnet.validate.streams.roles import RUN, Roles, RolesByCodec
from railnet.validate.verdict.report import LinkStatistics, ReportEntry

_Path = tuple[str, str, str]
"""A codec, and its two ends or its topic."""


class _Count:
    """Follows one sender's sequence numbers and time stamps."""

    def __init__(self, way: ReportDirection, roles: Roles) -> None:
        self.way = way
        self.telegrams = 0
        self.damaged = 0
        """Since the last valid telegram. Each explains one missing number."""
        self._roles = roles
        self._sequence = self._time = 0
        self._stamp: float = 0
        self._delay: float = 0
        self._strays = RUN
        self._gaps: GapTracker[tuple[int, int]] = GapTracker(roles.sequences)

    def add(self, record: CapturedTelegram, time: int) -> bool:
        """Count a valid telegram; True if it is in sequence."""
        roles, fields = self._roles, record.telegram.fields
        self.telegrams += 1
        counts = self.way.bins.at(time)
        counts.arrived += 1
        sequence = fields.get(roles.sequence, self._sequence + 1)
        stamp = fields.get(roles.timestamp, 0) * roles.tick
        steps = (sequence - self._sequence) % roles.sequences
        ticked, pause = (stamp - self._stamp) % roles.stamps, time - self._time
        is_timed = roles.timestamp in fields and record.elapsed_ns is not None
        follows = ticked <= abs(pause) + roles.longest_delay and self.telegrams > 1
        if follows and (steps == 1 or 0 < steps <= max(roles.window, roles.most_sent_in(pause))):
            self._delay += pause - ticked
            if (lost := steps - 1 - self.damaged) > 0:
                self.way.bins.spread_loss(lost, self._time, time)
                self._gaps.open(self._sequence + 1, steps - 1, (self._time, time))
        elif gap := self._gaps.fill(sequence):
            self.way.bins.take_back_loss(*gap.context)
            if is_timed:
                counts.add_delay(self._delay + pause - roles.signed(ticked))
            return False
        elif self._strays < RUN - 1 or (steps == 0 and follows):
            self._strays += steps != 0
            return False
        else:
            self._gaps.clear()  # The sender has restarted. Assume that the delay is unchanged.
        self._sequence, self._stamp, self._time = sequence, stamp, time
        self._strays = self.damaged = 0
        if is_timed:
            counts.add_delay(self._delay)
        return True


class InferredTraffic:
    """Infers loss and delay from one capture. If it has no times, a frame counts as a second."""

    def __init__(self, ladder: Ladder, origin: int | None) -> None:
        self.end = 0
        self.is_timed: bool | None = None
        self.left_out = 0
        """Telegrams of directions beyond `MAX_WAYS`."""
        self.early = 0
        """Telegrams stamped before the first."""
        self._ladder = ladder
        self._origin = origin
        self._roles = RolesByCodec()
        self._counts: dict[tuple[Any, ...], _Count] = {}
        self._hosts: dict[_Path, _Count] = {}
        """The first sender on each path, which is charged with its damaged telegrams."""

    def time_of(self, record: CapturedTelegram) -> int:
        if not self.is_timed:
            return record.datagram.frame * SECOND
        if (time := record.datagram.time_ns) is None or record.elapsed_ns is None:
            return self.end
        return max(record.elapsed_ns if self._origin is None else time - self._origin, 0)

    def add(self, record: CapturedTelegram) -> None:
        ends, telegram, time = (
            record.direction or record.datagram,
            record.telegram,
            record.elapsed_ns,
        )
        if self.is_timed is None:
            self.is_timed = time is not None
        if time is None or time < 0 or not self.is_timed or self._origin is not None:
            self.early += time is not None and time < 0
            time = self.time_of(record)
        if time > self.end:
            self.end = time
        roles = self._roles[record.codec]
        counter = record.direction.counter if record.direction and not record.is_damaged else ()
        path = _path(telegram.codec, ends.src, ends.dst, ends.topic, counter)
        key = path, telegram.fields.get(roles.source), telegram.fields.get(roles.destination)
        count = self._counts.get(key)
        if record.is_damaged:
            if count := count or self._hosts.get(path) or self._begin((path, None, None), record):
                count.damaged += 1
                counts = count.way.bins.at(time)
                counts.arrived += 1
                counts.damaged += 1
        elif (count := count or self._begin(key, record)) and count.add(record, time):
            self._ladder.passed(count.way, time, record)

    def _begin(self, key: tuple[Any, ...], record: CapturedTelegram) -> _Count | None:
        path, source, destination = key
        ends = _ends(record, source, destination)
        # The first valid telegram on a path names the sender of the damaged ones before it.
        if (count := self._counts.get((path, None, None))) and not count.telegrams:
            del self._counts[path, None, None]
            count.way.sender, count.way.receiver = ends
        elif len(self._counts) >= MAX_WAYS:
            self.left_out += 1
            return None
        else:
            codec, link = path[0], " > ".join(filter(None, path[1:]))
            count = _Count(ReportDirection(link, codec, *ends), self._roles[record.codec])
        self._counts[key] = count
        self._hosts.setdefault(path, count)
        return count

    def way_of(self, entry: ReportEntry, _: CapturedTelegram) -> ReportDirection | None:
        count = self._counts.get(key := _key(entry.link)) or self._hosts.get(key[0])
        return count.way if count else None

    def ways(self, links: list[LinkStatistics]) -> list[ReportDirection]:
        """All directions but those of stray senders, which appear as findings."""
        listed = set(map(_key, links))
        return [
            count.way
            for key, count in self._counts.items()
            if key in listed or count.telegrams >= RUN or count is self._hosts[key[0]]
        ]


def _path(codec: str, src: str, dst: str, topic: str | None, counter: tuple[Any, ...]) -> _Path:
    if topic is not None:
        src, dst = topic, ""
    return codec, src, " ".join((dst, *map(format_value, counter))) if counter else dst


def _key(link: LinkStatistics) -> tuple[Any, ...]:
    return (
        _path(link.codec, link.src, link.dst, link.topic, link.counter),
        link.source,
        link.destination,
    )


def _ends(record: CapturedTelegram, source: Any, destination: Any) -> tuple[Lifeline, Lifeline]:
    datagram = record.datagram
    if source is None or destination is None:
        return Lifeline(datagram.src or "sender"), Lifeline(
            datagram.topic or datagram.dst or "receiver"
        )
    # Through a broker, one of the two hosts is not in the frame.
    hosts = (datagram.src, datagram.dst) if datagram.topic is None else ("", "")
    sender, receiver = (
        Lifeline(format_value(address), host.rpartition(":")[0])
        for address, host in zip((source, destination), hosts, strict=True)
    )
    return sender, receiver

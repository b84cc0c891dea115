"""Tells a UDP datagram that the recorder showed again from one that the link repeated."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from railnet.capture.mirrors import MirrorDetector, Twins
from railnet.capture.network import place_of
from railnet.capture.records import Datagram, mark_copy
from railnet.capture.stats import CaptureStats
from railnet.capture.wireless import RETRY
from railnet.errors import RailnetError
from railnet.units import SECOND

_MAX_SKEW = 2 * SECOND
"""How far apart the stamps of one frame may be at two places."""
_MEMORY = 2 << 20
"""About this many bytes of datagrams are remembered, and at times twice as many."""
_OVERHEAD = 512
_MAX_PLACES = 64


class _Packet:
    """The appearances of one packet: the same addresses, ports, IP identification and payload."""

    __slots__ = ("places", "times", "total", "twins")

    def __init__(self, first: Datagram, twins: Twins | None) -> None:
        self.total = 1
        """How often it was sent: the most appearances at any one place."""
        self.times = deque([first.time_ns or 0], 1024)
        """When, for the latest of those."""
        self.places = {place_of(first): 1}
        """For each place, how many of those it has shown."""
        self.twins = twins or Twins(first)

    def is_from_elsewhere(self, datagram: Datagram) -> bool:
        """Count an appearance. True if another place has already shown this transmission."""
        now, times, place = datagram.time_ns or 0, self.times, place_of(datagram)
        while times and abs(now - times[0]) > _MAX_SKEW:
            times.popleft()
        if times and RETRY in place:
            return True
        if len(self.places) >= _MAX_PLACES:
            self.places.clear()
        shown = self.places[place] = max(self.places.get(place, 0), self.total - len(times)) + 1
        if shown <= self.total:
            return True
        self.total = shown
        times.append(now)
        return False


class RecorderCopies:
    """Marks the copies that come from recording a packet at two places, or twice at one."""

    def __init__(
        self, stats: CaptureStats, is_telegram: Callable[[bytes], bool], *, live: bool
    ) -> None:
        self._recent: dict[int, Datagram | _Packet] = {}
        """By hash, oldest first. A packet that has appeared once is only its datagram."""
        self._twins: dict[int, Twins] = {}
        """For such packets, what the mirror detector is counting."""
        self._old = 0
        self._mirrors = MirrorDetector(stats, is_telegram, self._seen_once, live=live)

    def mark(self, datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
        """The same datagrams in the same order. Some are held until the next ones explain them."""
        mirrors, remember, room = self._mirrors, self._recent.setdefault, _MEMORY
        held, watched = mirrors.held, mirrors.flows
        try:
            for each in datagrams:
                payload = each.payload
                key = hash((payload, each.src, each.dst, each.packet_id))
                if (room := room - len(payload) - _OVERHEAD) < 0:
                    room = self._forget()
                if remember(key, each) is each and not watched:
                    yield each
                    continue
                if each.packet_id is not None:
                    self._add(key, each)
                held.append(each)
                yield from mirrors.release()
        except RailnetError:
            yield from mirrors.finish()  # What precedes the damage in a file is still worth having.
            raise
        yield from mirrors.finish()

    def _add(self, key: int, datagram: Datagram) -> None:
        packet = self._recent[key]
        if packet is datagram:
            self._twins[key] = twins = Twins(datagram)
            self._mirrors.add(datagram, twins)
            return
        if isinstance(packet, Datagram):
            packet = _Packet(packet, self._twins.pop(key, None))
        del self._recent[key]
        self._recent[key] = packet
        if packet.is_from_elsewhere(datagram):
            mark_copy(datagram)
            return
        if not packet.twins.extend(datagram):
            packet.twins = Twins(datagram)
        self._mirrors.add(datagram, packet.twins)

    def _forget(self) -> int:
        """Drop what was remembered before the last call, and return the room for more."""
        recent = self._recent
        kept = dict(islice(recent.items(), self._old, None))
        recent.clear()
        recent |= kept
        self._old = len(kept)
        self._twins = {key: each for key, each in self._twins.items() if key in kept}
        return _MEMORY

    def _seen_once(self) -> Iterator[Datagram]:
        """The remembered datagrams that had no twin."""
        for each in self._recent.values():
            if isinstance(each, Datagram):
                yield each
            elif each.twins.size == 1:
                yield each.twins.first

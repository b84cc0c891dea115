"""Puts the segments of TCP connections in order."""

from collections import deque
from collections.abc import Sequence
from heapq import heappop, heappush
from struct import Struct
from typing import NamedTuple

from railnet.capture.broker_copies import BrokerDeduplicator
from railnet.capture.records import Datagram, Frame, endpoints, weight
from railnet.capture.stats import CaptureStats
from railnet.capture.tcp_content import TcpContent, TcpStreamReader
from railnet.capture.telegram_stream import StreamOrder
from railnet.framing import NewFramer
from railnet.units import MILLISECOND, SECOND

_SYN, _RESET, _ACK = 0x02, 0x04, 0x10
_SYN_OR_RESET = _SYN | _RESET
_NO_DATA = "TCP without data"
_HEADER = Struct("!4xIIBB").unpack_from
_MASK = 0xFFFFFFFF
_FARTHEST_RETRANSMISSION = 1 << 24
_MIRROR_LAG = 10 * MILLISECOND
_START = 32

# How long segments wait for a missing one before them.
_MAX_WAIT_NS = 10 * SECOND
_MAX_WAIT_FRAMES = 4096
_MAX_WAIT_BYTES = 8 << 20

_MAX_CONNECTIONS = 4096
_MAX_BUFFERED = 16 << 20
_SWEEP_EVERY = 4 << 20


class _Segment(NamedTuple):
    position: int
    number: int
    payload: bytes
    size: int
    frames: tuple[Frame, ...]


class _Direction:
    __slots__ = ("content", "early", "expected", "first", "latest", "opening", "peer", "side")
    peer: "_Direction"

    def __init__(self, content: TcpContent, side: int, frame: Frame) -> None:
        self.content, self.side = content, side
        self.opening: tuple[int, Frame] | None = None
        """The sequence number and the frame of its SYN."""
        self.first: bytes | None = None
        """The start of its data."""
        self.expected = -1
        """The next sequence number, counted on past its wrap; negative until one is seen."""
        self.latest = frame
        self.early: list[_Segment] = []

    @property
    def reader(self) -> TcpStreamReader:
        return self.content.readers[self.side]

    def feed(self, payload: bytes, size: int, frames: tuple[Frame, ...]) -> Sequence[Datagram]:
        content = self.content
        if not content.is_known:
            self.first = self.first or payload[:_START]
            content.identify(payload)
        return content.readers[self.side].feed(payload, size, frames, self.latest)

    def has_seen_opening(self, sequence: int, frame: Frame) -> bool:
        """Whether a SYN is its own again, as a mirror port or a second tap shows it."""
        if self.opening is None or self.opening[0] != sequence:
            return False
        own = self.opening[1]
        lag = abs((frame.time_ns or 0) - (own.time_ns or 0))
        return lag < (_MIRROR_LAG if frame.point == own.point else _MAX_WAIT_NS)

    def starts_anew(self, sequence: int, payload: bytes) -> bool:
        """Whether the data differs from what followed its SYN: that was no copy, after all."""
        if not (self.opening and self.first and sequence == self.opening[0] + 1):
            return False
        return not (payload.startswith(self.first) or self.first.startswith(payload))

    def position_of(self, sequence: int) -> int:
        return self.expected + ((sequence - self.expected + (1 << 31)) & _MASK) - (1 << 31)


class TcpReassembler:
    """Puts TCP segments in order, drops retransmissions, and passes the data to its reader."""

    def __init__(
        self, stats: CaptureStats, mqtt_version: int | None, new_framer: NewFramer | None = None
    ) -> None:
        self.order, self._new_framer = StreamOrder(), new_framer
        self._stats, self._mqtt_version = stats, mqtt_version
        self._directions: dict[bytes, _Direction] = {}
        self._deduplicator = BrokerDeduplicator()
        self._until_sweep = _SWEEP_EVERY
        self._volume = 0
        self.waiting: deque[tuple[_Segment, _Direction, int]] = deque()
        """Segments that came after a gap, oldest first, each with the volume read by then."""

    def segment(
        self, frames: tuple[Frame, ...], key: bytes, data: bytes, start: int, end: int
    ) -> Sequence[Datagram]:
        sequence, acknowledgement, words, flags = _HEADER(data, start)
        start += words >> 4 << 2
        self._until_sweep -= len(data) + 512
        direction = self._directions.get(key)
        if start > end or words < 0x50:
            self._stats.skipped["malformed TCP header"] += len(frames)
            return ()
        if direction and not (flags & _SYN_OR_RESET or self.waiting) and self._until_sweep > 0:
            # The usual cases: a bare acknowledgement, and the very next bytes.
            if start == end:
                self._stats.skipped[_NO_DATA] += len(frames)
                return ()
            if direction.expected & _MASK == sequence and direction.expected >= 0:
                direction.expected += end - start
                direction.latest = frames[-1]
                return direction.feed(data[start:end], end - start, frames)

        found = self._sweep() if self._until_sweep <= 0 else []
        if direction and flags & _SYN and direction.has_seen_opening(sequence, frames[-1]):
            self._stats.skipped[_NO_DATA] += len(frames)
            return found
        if direction and direction.starts_anew(sequence, data[start:end]):
            flags, sequence = _SYN, sequence - 1
        direction = self._find(key, flags, frames[-1], found)
        if flags & _SYN:
            direction.opening = sequence, frames[-1]
            sequence += 1
        if direction.expected < 0 and (start < end or flags & _SYN):
            direction.expected = sequence
        if flags & _ACK and direction.peer.early:
            # Acknowledged data that the capture lacks will not be sent again: stop waiting for it.
            found += self._release(direction.peer, direction.peer.position_of(acknowledgement))
        if start == end or flags & _RESET:
            self._stats.skipped[_NO_DATA] += len(frames)
            return found
        position = direction.position_of(sequence)
        segment = _Segment(position, frames[-1].number, data[start:end], end - start, frames)
        return found + self._accept(direction, segment)

    def expire(self, frame: Frame) -> list[Datagram]:
        """Give up on gaps that have been waited for long enough."""
        found = []
        self._volume += len(frame.data)
        while self.waiting:
            segment, direction, volume = self.waiting[0]
            if (
                direction.early
                and segment.position > direction.expected
                and frame.number - segment.number < _MAX_WAIT_FRAMES
                and self._volume - volume < _MAX_WAIT_BYTES
                and (frame.time_ns or 0) - (segment.frames[-1].time_ns or 0) < _MAX_WAIT_NS
            ):
                break
            found += self._release(direction, segment.position)
            self.waiting.popleft()
        return found

    def finish(self) -> list[Datagram]:
        return [datagram for key in list(self._directions) for datagram in self._close(key)]

    def _find(self, key: bytes, flags: int, frame: Frame, found: list[Datagram]) -> _Direction:
        is_opening = flags & (_SYN | _ACK) == _SYN
        if key in self._directions and not is_opening:
            return self._directions[key]
        size = (len(key) - 4) // 2
        reverse = key[size:-4] + key[:size] + key[-2:] + key[-4:-2]
        found += self._close(key) + self._close(reverse)
        src, dst = endpoints(key)
        content = TcpContent(
            src,
            dst,
            self._mqtt_version,
            self._deduplicator,
            self._stats,
            self._new_framer,
            self.order,
        )
        if flags & _SYN:
            content.is_from_start = True
            content.session.broker = dst if is_opening else src
        forward, backward = _Direction(content, 0, frame), _Direction(content, 1, frame)
        forward.peer, backward.peer = backward, forward
        self._directions[reverse] = backward
        self._directions[key] = forward
        return forward

    def _accept(self, direction: _Direction, segment: _Segment) -> list[Datagram]:
        found = []
        if direction.expected - segment.position > _FARTHEST_RETRANSMISSION:
            # The ports are in use again, by a connection whose opening was not captured.
            found += self._drain(direction)
            direction.expected = segment.position & _MASK
            segment = segment._replace(position=direction.expected)
        heappush(direction.early, segment)
        if segment.position > direction.expected:
            self.waiting.append((segment, direction, self._volume))
        return found + self._release(direction, direction.expected)

    def _release(self, direction: _Direction, up_to: int) -> list[Datagram]:
        """Deliver what is in order, taking any gap before `up_to` as lost."""
        found: list[Datagram] = []
        early = direction.early
        while early and early[0].position <= max(up_to, direction.expected):
            position, number, payload, size, frames = heappop(early)
            known = direction.expected - position
            if known >= size:
                self._stats.skipped["TCP retransmission"] += len(frames)
                continue
            if known < 0:
                direction.reader.gap(-known, number)
                known = 0
            direction.expected = position + size
            if number > direction.latest.number:
                direction.latest = frames[-1]
            found += direction.feed(payload[known:], size - known, frames)
        return found

    def _drain(self, direction: _Direction) -> list[Datagram]:
        found = self._release(direction, direction.expected + _MASK)
        direction.reader.lose_sync()
        return found

    def _close(self, key: bytes) -> list[Datagram]:
        direction = self._directions.pop(key, None)
        return self._drain(direction) if direction else []

    def _sweep(self) -> list[Datagram]:
        """Keep within the limits by forgetting idle connections, those that are not MQTT first."""
        self._until_sweep = _SWEEP_EVERY

        def priority(key: bytes) -> tuple[bool, int]:
            direction = self._directions[key]
            last_heard = max(direction.latest.number, direction.peer.latest.number)
            return direction.content.is_known or direction.content.session.is_mqtt, last_heard

        found, buffered = [], 0
        for count, key in enumerate(sorted(self._directions, key=priority, reverse=True)):
            direction = self._directions[key]
            buffered += direction.reader.weight() + weight((direction.latest,))
            if count >= 2 * _MAX_CONNECTIONS or buffered > _MAX_BUFFERED:
                self._stats.warn(
                    "connections",
                    f"TCP is over the limit of {_MAX_CONNECTIONS} connections or "
                    f"{_MAX_BUFFERED >> 20} MiB of unfinished messages; the idlest were forgotten",
                    most=1,
                )
                found += self._close(key)
        return found

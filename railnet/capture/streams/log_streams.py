"""Reads a text log of a serial line, whose lines may be cut anywhere."""

from collections.abc import Sequence

from railnet.capture.records import Datagram, Frame
from railnet.capture.stats import CaptureStats
from railnet.capture.streams.telegram_stream import StreamOrder, TelegramStream
from railnet.framing import NewFramer

_PROOF = 12
"""Bits of evidence, from valid telegrams that are not one line, that make the log a stream."""
_MAX_TRIAL = 1 << 14
_MAX_DIRECTIONS = 64


class LogStreams:
    """Takes each line for a telegram, until valid telegrams show that the log is a stream."""

    def __init__(
        self, new_framer: NewFramer, order: StreamOrder, stats: CaptureStats, *, live: bool
    ) -> None:
        self.new_framer, self.order, self.stats, self.live = new_framer, order, stats, live
        self.is_stream = False
        self._directions: dict[tuple[str, str, int], _LogDirection] = {}

    def add(self, line: Datagram) -> Sequence[Datagram]:
        frame = line.frames[0]
        if frame.codec or line.snapped:
            line.codec = frame.codec
            return (line,)
        key = line.src, line.dst, frame.point
        if (direction := self._directions.get(key)) is None:
            if len(self._directions) >= _MAX_DIRECTIONS:
                return (line,)
            direction = self._directions[key] = _LogDirection(self, line.src, line.dst)
        return direction.add(line, frame)

    def finish(self) -> list[Datagram]:
        return [datagram for each in self._directions.values() for datagram in each.finish()]


class _LogDirection:
    """The lines with one label. Those that are no telegram are tried as a stream."""

    def __init__(self, log: LogStreams, src: str, dst: str) -> None:
        self._log, self._ends = log, (src, dst)
        self._lines: list[Datagram] = []
        self._size = 0
        self._stream = self._new_stream()

    def _new_stream(self) -> TelegramStream:
        framer = self._log.new_framer()
        framer.finish()  # The lines may start inside a telegram.
        return TelegramStream(framer, *self._ends, self._log.stats)

    def add(self, line: Datagram, frame: Frame) -> Sequence[Datagram]:
        stream, log = self._stream, self._log
        if not stream.is_confirmed and (codec := stream.framer.codec_of(line.payload)):
            found = self.finish() if self._lines else []
            if not self._stream.is_confirmed:
                self._stream.framer.expect(codec, is_in_step=True)
                return [*found, line]
            return found + self._feed(line, frame)
        found = self._feed(line, frame)
        if not stream.is_confirmed:
            self._lines.append(line)
            self._size += len(line.payload)
            if self._is_proven():
                found = self._confirm()
            elif self._size > _MAX_TRIAL or (log.live and not stream.framer.is_in_telegram):
                return self.finish()
            log.order.hold(self, self._lines[0].frame if self._lines else stream.first_held, frame)
        return found

    def _feed(self, line: Datagram, frame: Frame) -> list[Datagram]:
        found = self._stream.feed(line.payload, line.frames, frame)
        if self._stream.is_confirmed:
            self._log.order.hold(self, self._stream.first_held, frame)
        return found

    def decide(self) -> list[Datagram]:
        stream = self._stream
        return stream.take(stream.framer.idle()) if stream.is_confirmed else self.finish()

    def finish(self) -> list[Datagram]:
        """End the trial or, if it is a stream, the stream."""
        self._log.order.held.pop(self, None)
        stream = self._stream
        found = stream.finish()
        if stream.is_confirmed:
            return found
        if self._is_proven():
            return self._confirm()
        found, self._lines, self._size = self._lines, [], 0
        self._stream = self._new_stream()
        if codec := stream.framer.codec:
            self._stream.framer.expect(codec)
        return found

    def _is_proven(self) -> bool:
        """A line with one telegram and some more bytes is only a telegram that is too long."""
        total, last_frame = 0.0, 0
        for piece, datagram in self._stream.trial:
            if piece.evidence is not None:
                if len(datagram.frames) > 1 or datagram.frame == last_frame or self._log.is_stream:
                    total += max(piece.evidence, _PROOF / 4)
                last_frame = datagram.frame
        return total >= _PROOF

    def _confirm(self) -> list[Datagram]:
        self._log.is_stream, self._lines = True, []
        return self._stream.confirm()

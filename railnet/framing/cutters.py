"""Where a telegram ends: one class for each kind of framing."""

import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter

from railnet.framing.heads import HeadPattern, byte_class, head_of_any, head_of_layout, size_limits
from railnet.framing.lengths import LengthField, length_field
from railnet.wire import Codec, Telegram
from railnet.wire.fields.values import Integer
from railnet.wire.framing import Delimiters
from railnet.wire.layout import MAX_TELEGRAM, Check, runs_to_end

MORE = -1
"""Stands for an end that only more bytes can show."""

MAX_UNMEASURED = 8192
"""The longest telegram that has neither a length field nor a fixed size."""
_MAX_GUESSES, _EVIDENCE_TO_GUESS = 8, 16  # With a weaker code, a wrong guess may be valid.
_MAX_REMEMBERED, _LONGEST_REMEMBERED = 1024, 256


class StreamBuffer(bytearray):
    """The bytes of a stream that are not yet cut."""

    def __init__(self) -> None:
        self.offset = 0
        """How many bytes of the stream came before these."""
        self.gaps: list[tuple[int, int]] = []
        """For framing by pauses: the offset of each read in the stream, and the time before it."""


class Cutter(ABC):
    """Finds the possible ends of one codec's telegrams, and tells which is valid."""

    pause = 0
    overlap = 0
    """Bytes at the end of a telegram that may also start the next."""
    fill: re.Pattern[bytes] | None = None
    """Matches delimiters that enclose nothing."""

    def __init__(self, codec: Codec, head: HeadPattern | None = None) -> None:
        self.codec = self._variant = codec
        self.head = head or HeadPattern(head_of_layout(codec))
        low, high = (self.head.size, MAX_TELEGRAM) if codec.variants else size_limits(codec.layout)
        self.shortest, self.longest = max(low, 1), high
        fields = codec.fields()
        self._checks = {f.name: 8 * f.fixed_size for f in fields if isinstance(f, Check)}
        lengths = sum(isinstance(f, Integer) and f.length_of is not None for f in fields)
        self.unchecked_evidence = self.head.bits + (8 if lengths > 1 else 0)
        """The `evidence` of a valid telegram, before that of its check codes."""
        self._remembered: dict[bytes, float] = {}

    @property
    def best_evidence(self) -> float:
        return self.unchecked_evidence + max(self._checks.values(), default=0)

    @abstractmethod
    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        """Where a telegram that starts at `at` may end, likeliest first; the last may be MORE."""

    def evidence(self, payload: bytes) -> float | None:
        """None for an invalid telegram. Random bytes are as valid once in 2**result tries."""
        if (bits := self._remembered.get(payload)) is not None:
            return bits
        telegram = self._variant.decode_unverified(payload) or self._in_other_variant(payload)
        if telegram is None:
            return None
        bits = self.unchecked_evidence
        if not telegram.findings:
            for name, size in self._checks.items():
                bits += size if name in telegram.fields else 0
        if len(payload) <= _LONGEST_REMEMBERED:  # Polls and their answers repeat.
            if len(self._remembered) >= _MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[payload] = bits
        return bits

    def _in_other_variant(self, payload: bytes) -> Telegram | None:
        variants = self.codec.variants
        if not (variants and variants.has_head(payload)):
            return None
        for variant in variants.all:
            if telegram := variant.decode_unverified(payload):
                self._variant = variant
                return telegram
        return None


class SizeCutter(Cutter):
    """All telegrams have one size."""

    def __init__(self, codec: Codec, size: int) -> None:
        super().__init__(codec)
        self.shortest = self.longest = size

    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        end = at + self.longest
        return (end if end <= len(data) else MORE,)


class LengthCutter(Cutter):
    """A field near the start gives the size."""

    def __init__(self, codec: Codec, length: LengthField) -> None:
        super().__init__(codec)
        self._needs, self._total = length.needs, length.total
        self.shortest = max(self.shortest, length.needs)

    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        if at + self._needs > len(data):
            return (MORE,)
        size = self._total(data, at)
        if not self.shortest <= size <= self.longest:
            return ()
        return (at + size if at + size <= len(data) else MORE,)


class LayoutCutter(Cutter):
    """The size follows from the fields, as where each message type has its own."""

    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        from railnet.wire.general import measure

        most = min(self.longest, MAX_UNMEASURED)
        window = bytes(data[at : at + most])
        layout = self._variant.layout
        sizes = {measure(layout, window, way) for way in layout.directions}
        ends = sorted(at + size for size in sizes if size)
        return [*ends, MORE] if None in sizes and len(window) < most else ends


class DelimiterCutter(Cutter):
    """A delimiter marks the end, and perhaps another the start."""

    def __init__(self, codec: Codec, delimiters: Delimiters) -> None:
        starts, end, stuffing = delimiters.starts, delimiters.end, delimiters.stuffing
        super().__init__(codec, HeadPattern(head_of_any(starts)) if stuffing else None)
        self.longest = min(2 * self.longest, MAX_UNMEASURED)
        self.unchecked_evidence += 8 * len(end)
        self._end, self._trailer = end, delimiters.trailer
        self._start_size = len(starts[0]) if starts else 0
        self._raw_size = stuffing.unescaped_size if stuffing else 0
        is_escapable = stuffing and end[0] in stuffing.read
        self._escape = stuffing.escape if stuffing and is_escapable else None
        mark = re.escape(end)
        banned = set(stuffing.sent) - {stuffing.escape, *stuffing.read} if stuffing else set()
        if starts and all(each[0] in banned for each in starts):
            # This spares a search in other traffic most of its decoding.
            body = byte_class(set(range(256)) - banned)
            rest = body, self._raw_size, mark, len(end) - 1
            self.head.followed_by = rb"%s*.{0,%d}(?:%s|.{0,%d}\Z)" % rest
        if starts == (end,) and not self._trailer:
            self.overlap, self.fill = len(end), re.compile(b"(?:%s(?=%s))+" % (mark, mark))
        elif not starts and not self._trailer:
            self.fill = re.compile(b"(?:%s)+" % mark)

    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        size = len(data)
        body, limit = at + self._start_size, at + self.longest
        found = data.find(self._end, body, limit)
        while found >= 0 and self._escape is not None and self._is_escaped(data, body, found):
            body = found + 1
            found = data.find(self._end, body, limit)
        if found < 0:
            return (MORE,) if size < limit else ()
        end = found + len(self._end)
        ends = [end + self._trailer]
        # A check code that is sent as it is may hold the delimiter.
        limit = end + self._raw_size
        while (found := data.find(self._end, end, limit)) >= 0:
            end = found + len(self._end)
            ends.append(end + self._trailer)
        if ends[-1] > size:
            return [*(each for each in ends if each <= size), MORE]
        if limit > size:
            ends.append(MORE)
        return ends

    def _is_escaped(self, data: StreamBuffer, body: int, at: int) -> bool:
        """As in DLE DLE ETX: an odd number of escapes stands before it."""
        before = data[body:at]
        return (len(before) - len(before.rstrip(bytes([self._escape or 0])))) % 2 == 1


class PauseCutter(Cutter):
    """A silence on the line marks the end."""

    def __init__(self, codec: Codec, pause: int) -> None:
        super().__init__(codec)
        self.pause, self.longest = pause, min(self.longest, MAX_UNMEASURED)

    def ends(self, data: StreamBuffer, at: int, is_quiet: bool) -> Sequence[int]:
        gaps, here = data.gaps, data.offset + at
        first = bisect_right(gaps, here, key=itemgetter(0))
        if here and not (first and gaps[first - 1][0] == here):
            return ()
        # Adapters add and hide pauses, so a check code may show that another read was the last.
        guesses = _MAX_GUESSES if self.best_evidence >= _EVIDENCE_TO_GUESS else 0
        pauses: list[int] = []
        reads: list[int] = []
        for index in range(first, len(gaps)):
            offset, gap = gaps[index]
            if offset - here > self.longest or len(pauses) > guesses:
                return pauses + reads[:guesses]
            (pauses if gap >= self.pause else reads).append(offset - data.offset)
        if len(data) - at > self.longest or len(pauses) > guesses:
            return pauses + reads[:guesses]
        if is_quiet:
            return [*pauses, len(data), *reads[:guesses]]
        return [*pauses, *(reads[:guesses] if pauses else ()), MORE]


@lru_cache(maxsize=256)
def cutter_for(codec: Codec) -> Cutter | None:
    """None where nothing in the definition shows the end of a telegram."""
    framing = codec.framing
    if framing.delimiters:
        return DelimiterCutter(codec, framing.delimiters)
    if framing.pause:
        return PauseCutter(codec, framing.pause)
    length = length_field(codec.layout)
    # The options of a codec with variants may change its size.
    if size := framing.size or (None if length and codec.variants else codec.layout.fixed_size):
        return SizeCutter(codec, size)
    if length:
        return LengthCutter(codec, length)
    return None if runs_to_end(codec.layout) else LayoutCutter(codec)

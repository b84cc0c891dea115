"""Finds the places in a stream at which a telegram surely starts.

Evidence is counted in bits: random bytes pass a test of n bits once in 2**n tries.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from railnet.framing.cutters import MORE, Cutter, StreamBuffer

# The evidence needed from valid telegrams in a row.
AFTER_NOISE = 12
_NEW_CODEC_AT_BOUNDARY = 24
_NEW_CODEC = 40
_TO_OVERTAKE = 32
_MAX_IN_A_ROW = 6
# The evidence needed from the head of a telegram that is damaged or incomplete.
CLEAR_HEAD = 16
_STRONG_HEAD = 20
_STRONG_NEW_HEAD = 32

_FIRST_BLOCK = 256
# A search may decode this many bytes for each that it passes, which keeps its time linear.
_EFFORT = 256
_MAX_EFFORT = 1 << 19
_EFFORT_OF_A_TRY = 16


class Silence(IntEnum):
    """Whether more bytes can be expected."""

    NONE = 0
    IDLE = 1
    """None have come for a while."""
    END = 2


class Start(NamedTuple):
    """A place where a telegram starts. `end` is 0 if it is damaged, and MORE if not yet known."""

    at: int
    cutter: Cutter
    end: int
    evidence: float | None = None


class StartSearch:
    """Tests places in a buffer against the codecs that the stream may carry."""

    def __init__(self, data: StreamBuffer, cutters: Sequence[Cutter]) -> None:
        self._data = data
        self.cutters = list(cutters)
        self.known: list[Cutter] = []
        """Those that the stream is known to carry, the latest first."""
        self.silence = Silence.NONE
        self._effort, self._passed = _MAX_EFFORT, 0
        self._overtaken_before = 0
        self._looked_to = 0

    def learn(self, cutter: Cutter) -> None:
        for cutters in (self.known, self.cutters):
            cutters[:] = [cutter, *(each for each in cutters if each is not cutter)]

    def at_boundary(self, at: int, in_step: bool) -> Start | None:
        """A valid telegram at the start of the stream, or after the last thing that was cut."""
        waiting = None
        for cutter in self.cutters:
            is_known = cutter in self.known
            if is_known and in_step:
                needed = 0
            elif cutter.head.compare(self._data, at, len(self._data))[1]:
                continue
            else:
                needed = AFTER_NOISE if is_known else _NEW_CODEC_AT_BOUNDARY
            end, evidence = self._chain(cutter, at, needed)
            if end > 0:
                return Start(at, cutter, end, evidence)
            if end == MORE and not waiting and self._waits(cutter, at, is_known):
                waiting = Start(at, cutter, MORE)
        return waiting

    def find(self, start: int, end: int, is_patient: bool) -> Start | None:
        """The first start in a range. Unless `is_patient`, an idle line ends a doubtful wait."""
        for at, cutter in self._candidates(start, end, self.cutters):
            is_known = cutter in self.known
            found, evidence = 0, 0.0
            if is_known:
                found, evidence = self._chain(cutter, at, AFTER_NOISE)
            elif cutter.best_evidence >= _NEW_CODEC or self._may_be_followed(cutter, at):
                found, evidence = self._chain(cutter, at, _NEW_CODEC)
            if found > 0 or (found == MORE and self._waits(cutter, at, is_patient and is_known)):
                return Start(at, cutter, found, evidence)
            if self.has_strong_head(cutter, at):
                return Start(at, cutter, 0)
        return None

    def has_strong_head(self, cutter: Cutter, at: int) -> bool:
        needed = _STRONG_HEAD if cutter in self.known else _STRONG_NEW_HEAD
        return cutter.head.bits >= needed and bool(cutter.head.match(self._data, at))

    def _candidates(
        self, start: int, end: int, cutters: list[Cutter]
    ) -> Iterator[tuple[int, Cutter]]:
        block, size = start, _FIRST_BLOCK
        while block < end:
            stop = min(block + size, end)
            found = [
                (at, rank)
                for rank, cutter in enumerate(cutters)
                for at in cutter.head.starts(self._data, block, stop)
            ]
            for at, rank in sorted(found):
                yield at, cutters[rank]
            block, size = stop, 2 * size

    def _may_be_followed(self, cutter: Cutter, at: int) -> bool:
        """A test for two telegrams in a row, which spares other traffic most of its decoding."""
        data = self._data
        for end in cutter.ends(data, at, bool(self.silence)):
            if end == MORE or cutter.fill or not cutter.head.compare(data, end, len(data))[1]:
                return True
        return False

    def _chain(self, cutter: Cutter, at: int, needed: float) -> tuple[int, float]:
        """The telegram at `at`, if it and those right after it give the evidence needed."""
        first, total = None, 0.0
        for _ in range(_MAX_IN_A_ROW):
            end, bits = found = self._valid_end(cutter, at)
            if end == MORE and first and self.silence:
                break
            if end <= 0:
                return found
            first, total = first or found, total + bits
            if total >= needed:
                return first
            at = end - cutter.overlap
            if cutter.fill and (fill := cutter.fill.match(self._data, at)):
                at = fill.end()
        return first if first and cutter in self.known else (0, 0)

    def _valid_end(self, cutter: Cutter, at: int) -> tuple[int, float]:
        data = self._data
        if at == len(data):
            return MORE, 0
        if (passed := data.offset + at - self._passed) > 0:
            self._effort = min(self._effort + _EFFORT * passed, _MAX_EFFORT)
            self._passed += passed
        best = 0, 0.0
        for index, end in enumerate(cutter.ends(data, at, bool(self.silence))):
            if end == MORE:
                return best if best[0] or (index and self.silence) else (MORE, 0)
            if self._effort < 0:
                break
            if (bits := cutter.evidence(bytes(data[at:end]))) is None:
                self._effort -= end - at + _EFFORT_OF_A_TRY
                continue
            best = end, bits
            # A shorter reading may be valid too; the right one is followed by a telegram.
            if cutter.pause or end == len(data) or cutter.head.match(data, end):
                break
        return best

    def _waits(self, cutter: Cutter, at: int, is_patient: bool) -> bool:
        """Whether to wait for the rest of what may be a telegram."""
        if self.silence is Silence.END:
            return False
        if self.silence and not is_patient:
            matched, wrong = cutter.head.compare(self._data, at, len(self._data))
            if wrong or matched < CLEAR_HEAD:
                return False
        return not self._is_overtaken(at)

    def _is_overtaken(self, at: int) -> bool:
        """Whether valid telegrams follow. A damaged length must not hold up the stream."""
        data = self._data
        here, held = data.offset + at, len(data) - at
        if here < self._overtaken_before:
            return True
        # Looking again only when a quarter more has come keeps the time linear.
        if not self.silence and here + held - self._looked_to < held // 4:
            return False
        self._looked_to = here + held
        provable = [each for each in self.cutters if each.best_evidence >= AFTER_NOISE]
        for start, cutter in self._candidates(at + 1, len(data), provable):
            # One alone may be the content of a longer telegram.
            if not (self.silence or cutter in self.known or self._may_be_followed(cutter, start)):
                continue
            end, bits = self._valid_end(cutter, start)
            needed = CLEAR_HEAD if self.silence else max(_TO_OVERTAKE, bits + 1)
            if end > 0 and self._chain(cutter, start, needed)[0] > 0:
                self._overtaken_before = data.offset + start
                return True
        return False

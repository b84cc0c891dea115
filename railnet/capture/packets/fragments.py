from collections import OrderedDict
from dataclasses import dataclass, field

from railnet.bounded import BoundedDict
from railnet.capture.records import Frame, Frames, weight
from railnet.capture.stats import CaptureStats
from railnet.units import SECOND

_MAX_HELD = 8 << 20
_MAX_PIECES = 256
_MAX_WAIT = 30 * SECOND
_MAX_COMPLETED = 256
_REPEATED = "repeated IP fragment"


@dataclass(slots=True)
class _Assembly:
    started: int
    pieces: dict[int, tuple[bytes, int]] = field(default_factory=dict)
    """By offset: the bytes captured, and how many were sent."""
    frames: list[Frame] = field(default_factory=list)
    size: int | None = None
    is_repeat: bool = True
    """Each of its pieces is also in a packet that was completed."""

    def fingerprints(self) -> set[int]:
        return set(map(hash, self.pieces.items()))

    def join(self) -> bytes | None:
        """The packet, or None while a piece is missing. The snap length may make it short."""
        data, covered = bytearray(), 0
        for offset, (piece, size) in sorted(self.pieces.items()):
            if offset > covered:
                return None
            if offset <= len(data):
                data += piece[len(data) - offset :]
            covered = max(covered, offset + size)
        return bytes(data)


class FragmentReassembler:
    """Reassembles IP fragments, in bounded memory."""

    def __init__(self, stats: CaptureStats) -> None:
        self._stats = stats
        self._open: OrderedDict[bytes, _Assembly] = OrderedDict()
        self._held = 0
        self._completed: dict[bytes, set[int]] = BoundedDict(_MAX_COMPLETED)
        """The pieces of the latest packets, by which a recorder's copy of one is known."""

    def add(
        self, frames: Frames, key: bytes, offset: int, is_last: bool, piece: bytes, size: int
    ) -> tuple[bytes, int, Frames] | None:
        """Add a fragment. Once the packet is complete, return its bytes, sent size and frames."""
        frame = frames[-1]
        now = frame.time_ns or 0
        if assembly := self._open.get(key):
            earlier = assembly.pieces.get(offset)
            is_stale = now - assembly.started > _MAX_WAIT
            if earlier == (piece, size) and not is_stale:
                self._stats.skip(_REPEATED, frames)
                return None
            if earlier or is_stale:  # the identifier was reused
                self._drop(key)
        assembly = self._open.setdefault(key, _Assembly(now))
        assembly.pieces[offset] = piece, size
        assembly.is_repeat &= hash((offset, (piece, size))) in self._completed.get(key, ())
        assembly.frames += frames
        self._held += weight(frames)
        if is_last:
            assembly.size = offset + size
        if assembly.size is not None and (data := assembly.join()) is not None:
            self._completed[key] = assembly.fingerprints()
            return data, assembly.size, self._take(key)
        if len(assembly.pieces) >= _MAX_PIECES:
            self._warn(frame, f"{_MAX_PIECES} to a packet")
            self._drop(key)
        while self._held > _MAX_HELD:
            self._warn(frame, f"{_MAX_HELD >> 20} MiB held at once")
            self._drop(next(iter(self._open)))
        return None

    def finish(self) -> None:
        for key in list(self._open):
            self._drop(key)

    def _warn(self, frame: Frame, limit: str) -> None:
        text = f"frame {frame.number}: IP fragments over the limit of {limit} were dropped"
        self._stats.warn(limit, text, most=1)

    def _take(self, key: bytes) -> Frames:
        frames = tuple(self._open.pop(key).frames)
        self._held -= weight(frames)
        return frames

    def _drop(self, key: bytes) -> None:
        assembly = self._open[key]
        frames = self._take(key)
        if assembly.is_repeat:
            self._stats.skip(_REPEATED, frames)
        else:
            remedy = "capture by host, since a filter on the port drops all fragments but the first"
            self._stats.skip("fragment of an incomplete IP packet", frames, remedy)

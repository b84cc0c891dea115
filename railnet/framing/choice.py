"""Which codecs a stream or datagram may carry. The framer itself is imported on first use."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from railnet.framing.piece import Piece
from railnet.wire import Codec, Codecs

if TYPE_CHECKING:
    from railnet.framing.framer import StreamFramer

_PROOF_BITS = 16
"""With this much evidence in its valid telegrams, a datagram is split though a part is damaged."""


class NewFramer:
    """Call it to get a framer for one stream."""

    def __init__(
        self, load: Callable[[], Sequence[Codec]] = tuple, *, forced: bool = False
    ) -> None:
        self.load_codecs, self.is_forced = load, forced

    def __call__(self) -> "StreamFramer":
        from railnet.framing.framer import StreamFramer

        return StreamFramer(self.load_codecs(), forced=self.is_forced)


def framers(codecs: Codecs | Codec, codec: str | None = None) -> NewFramer:
    """Framers for one codec, or else for whichever the content of each stream shows."""
    if isinstance(codecs, Codecs) and codec is None:
        return NewFramer(lambda: codecs.recognisable)
    only = codecs if isinstance(codecs, Codec) else codecs[codec or ""]
    return NewFramer(lambda: [only], forced=True)


class DatagramSplitter:
    """Cuts the datagrams of codecs whose definition allows several telegrams in one."""

    def __init__(self, new_framer: NewFramer) -> None:
        self._framers = {c: framers(c) for c in new_framer.load_codecs() if c.framing.several}

    def __bool__(self) -> bool:
        return bool(self._framers)

    def split(self, payload: bytes) -> list[Piece]:
        """A datagram has no noise, so bytes between its valid telegrams are damaged ones."""
        for codec, new_framer in self._framers.items():
            framer = new_framer()
            pieces = framer.feed(payload) + framer.finish()
            valid = [each for each in pieces if each.evidence is not None]
            is_proven = sum(each.evidence or 0 for each in valid) >= _PROOF_BITS
            if len(pieces) > 1 and (is_proven or len(valid) == len(pieces)):
                return [Piece(each.payload, each.end, codec, each.evidence) for each in pieces]
        return [Piece(payload, len(payload))]

"""Datagrams that hold several telegrams."""

from railnet.framing.framer import NewFramer, Piece, StreamFramer


class DatagramSplitter:
    """Cuts the datagrams of codecs whose definition allows several telegrams in one."""

    def __init__(self, new_framer: NewFramer) -> None:
        self._codecs = [each for each in new_framer.load_codecs() if each.framing.several]

    def __bool__(self) -> bool:
        return bool(self._codecs)

    def split(self, payload: bytes) -> list[Piece]:
        """A datagram has no noise, so bytes between its valid telegrams are damaged ones."""
        for codec in self._codecs:
            framer = StreamFramer([codec], forced=True)
            pieces = framer.feed(payload) + framer.finish()
            valid = [each for each in pieces if each.evidence is not None]
            is_proven = sum(each.evidence or 0 for each in valid) >= 16
            if len(pieces) > 1 and (is_proven or len(valid) == len(pieces)):
                return [Piece(each.payload, each.end, codec, each.evidence) for each in pieces]
        return [Piece(payload, len(payload))]

"""The `end` of a piece is its place in the stream, which includes the bytes that are missing."""

import pytest

from railnet.framing.framer import StreamFramer
from railnet.wire import Codecs

SAB = Codecs()["sab"]
STREAM = b"".join(SAB.encode("idle", {"sequence": n}) for n in range(6))
SIZE = len(STREAM) // 6


@pytest.mark.parametrize(
    "gaps",
    [
        [(SIZE, 2 * SIZE)],
        [(SIZE + 5, 3 * SIZE - 5)],
        [(0, SIZE)],
        [(SIZE, 2 * SIZE), (3 * SIZE + 1, 4 * SIZE)],
    ],
    ids=["a whole telegram", "parts of two", "at the start", "twice"],
)
def test_pieces_keep_their_places_after_a_gap(gaps):
    framer, pieces, at = StreamFramer([SAB], forced=True), [], 0
    for start, stop in gaps:
        pieces += framer.feed(STREAM[at:start]) + framer.finish(stop - start)
        at = stop
    pieces += framer.feed(STREAM[at:]) + framer.finish()
    for piece in pieces:
        assert piece.payload == STREAM[piece.end - len(piece.payload) : piece.end]
    ends = range(SIZE, len(STREAM) + 1, SIZE)
    whole = [end for end in ends if all(end <= a or end - SIZE >= b for a, b in gaps)]
    assert [piece.end for piece in pieces if piece.evidence is not None] == whole

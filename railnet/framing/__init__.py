"""Cut a byte stream into telegrams, with no I/O. See docs/streams.md."""

from railnet.framing.datagrams import DatagramSplitter
from railnet.framing.framer import NewFramer, Piece, StreamFramer, framers

__all__ = ["DatagramSplitter", "NewFramer", "Piece", "StreamFramer", "framers"]

"""Cut a byte stream into telegrams, with no I/O. See docs/streams.md."""

from railnet.framing.choice import DatagramSplitter, NewFramer, Piece, framers

__all__ = ["DatagramSplitter", "NewFramer", "Piece", "framers"]

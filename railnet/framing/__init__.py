"""Cut a byte stream into telegrams, with no I/O. See docs/streams.md."""

from railnet.framing.choice import DatagramSplitter, NewFramer, framers
from railnet.framing.piece import Piece

__all__ = ["DatagramSplitter", "NewFramer", "Piece", "framers"]

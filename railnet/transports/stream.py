"""What the transports that carry a byte stream share."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from railnet.errors import suggest
from railnet.text import shorten
from railnet.transports.base import OnReceive, OnState, Transport
from railnet.transports.url import Peer, Url

if TYPE_CHECKING:
    from railnet.framing import NewFramer, Piece
    from railnet.transports.line import LineReader

MAX_UNSENT = 16 << 20
"""Bytes that may wait for a slow line; telegrams after them are dropped."""


def echo_option(url: Url) -> str:
    """Whether the line returns what is sent: yes, no or auto. Raises ValueError."""
    choices = ("auto", "yes", "no")
    text = url.options.get("echo", "auto" if url.scheme == "serial" else "no")
    if text.lower() not in choices:
        raise ValueError(f"echo cannot be {shorten(text)!r}; {suggest(text, choices)}")
    return text.lower()


class StreamTransport(Transport):
    """One end of a byte stream. It delivers bytes as they come or, with a framer, telegrams."""

    is_stream = True

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        super().__init__(url, listen=listen, on_receive=on_receive, on_state=on_state)
        self.new_framer: NewFramer | None = None
        self.keeps_trying = False
        """Whether it opens although the peer is not there yet."""
        self.on_peer: Callable[[Peer, bool], None] = lambda peer, is_there: None
        """Called when a connection starts, and when it has sent its last byte."""
        self.skipped = 0
        """Bytes received that belong to no telegram. They are delivered too."""
        self.losses = 0
        """How often a connection ended or the port was unplugged."""
        self.byte_time = 0
        """Nanoseconds that one byte takes on the line, if that is known."""
        self.pause = 0
        """The silence that a serial line must keep after each telegram."""
        self.before_framing: dict[Peer, Callable[[bytes, int | None], None]] = {}
        """For a connection: takes its bytes and their time, and passes some on to `frame`."""
        self._readers: dict[Peer, LineReader] = {}

    def frame_with(self, new_framer: "NewFramer") -> None:
        self.new_framer, self.pause = new_framer, new_framer().pause

    @property
    def held(self) -> int:
        """Bytes that have come, and wait for the rest of their telegram."""
        return sum(each.framer.held for each in list(self._readers.values()))

    def _begin(self, peer: Peer, reason: str) -> None:
        if self.new_framer:
            from railnet.transports.line import LineReader

            on_piece = partial(self._deliver_piece, peer)
            self._readers[peer] = LineReader(
                self.new_framer(), on_piece, byte_time=self.byte_time, gathers=True
            )
        self.remote = peer
        self._set_state(True, reason)
        self._tell_of_peer(peer, True)

    def _received(self, data: bytes, peer: Peer, now: int | None = None) -> None:
        self.remote = peer
        if take := self.before_framing.get(peer):
            take(data, now)
        else:
            self.frame(data, peer, now)

    def frame(self, data: bytes, peer: Peer, now: int | None) -> None:
        if reader := self._readers.get(peer):
            reader.feed(data, now)
        else:
            self._deliver(data, peer)

    def _deliver_piece(self, peer: Peer, piece: "Piece") -> None:
        if piece.codec is None:
            self.skipped += len(piece.payload)
        self._deliver(piece.payload, peer)

    def _end(self, peer: Peer) -> None:
        self.losses += self._opened
        self.before_framing.pop(peer, None)
        if reader := self._readers.pop(peer, None):
            reader.finish()
        self._tell_of_peer(peer, False)

    def _tell_of_peer(self, peer: Peer, is_there: bool) -> None:
        try:
            self.on_peer(peer, is_there)
        except Exception as error:
            self._fail(error)

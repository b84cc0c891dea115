"""The interface that every back end implements."""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

from railnet.transports.url import Peer, Url

OnReceive = Callable[[bytes, Peer], None]
OnState = Callable[[bool, str], None]

MAX_WAITING = 10_000
"""Telegrams that may wait for a slow socket; any more are dropped."""

CLOSING_SECONDS = 1.0


class Transport(ABC):
    """One end of a link.

    A back end writes `_open`, `send` and `_close` (and `_drain`, if it buffers), and reports
    through `_deliver` and `_set_state`.

    An exception from `on_receive` or `on_state` ends delivery. Under `async with` it interrupts
    the block and is raised from it. Otherwise it goes to the event loop's exception handler, and
    `drain` and `close` raise it.
    """

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    DEFAULT_PORT: ClassVar[int | None] = None

    is_stream = False
    """It carries bytes, with no boundaries between telegrams."""
    strays = 0
    """Datagrams that came from another address or port than the peer's, and were not handed on."""

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        self.url = url
        self.listen = listen
        self.up = False
        self.local: Peer = ("", 0)
        self.remote: Peer = ("", 0)
        """Like `local`, it is ("", 0) until known. On a UDP listener, the last peer heard."""
        self.send_topic: str | None = None
        self.receive_topic: str | None = None
        self.dropped = 0
        """Telegrams given to `send` that never left."""
        self.refused = 0
        """ICMP errors received: nothing was listening for a telegram."""
        self.retained = 0
        """Old messages that a broker had stored, which were not handed on."""
        self._on_receive = on_receive
        self._on_state = on_state
        self._opened = False
        self._failure: Exception | None = None
        self._owner: asyncio.Task[Any] | None = None
        self._interrupted = False

    @classmethod
    def normal_url(cls, url: Url) -> Url:
        """The URL with its default port, as this back end writes it."""
        return replace(url, port=cls.DEFAULT_PORT) if url.port is None else url

    @classmethod  # noqa: B027
    def check_url(cls, url: Url) -> None:
        """Raise ValueError for a URL that neither end could use."""

    @abstractmethod
    async def _open(self) -> None:
        """Open the link, or raise RailnetError and leave nothing open."""

    @abstractmethod
    def send(self, payload: bytes, to: Peer | None = None) -> None:
        """Send in order and without blocking; what cannot go is counted in `dropped`."""

    async def _drain(self) -> None:  # noqa: B027
        """Wait until nothing is buffered."""

    @abstractmethod
    async def _close(self) -> None:
        """Release everything, and count what is still buffered as dropped."""

    def local_for(self, peer: Peer | None) -> Peer:
        """This end's address as a peer sees it; a listener on all addresses has several."""
        return self.local

    async def open(self) -> None:
        if self._opened:
            raise RuntimeError(f"{self.url} is open already")
        await self._open()
        self._opened = True

    async def drain(self) -> None:
        """Wait until what was sent has left. It always lets the loop run, so replies come in."""
        await asyncio.sleep(0)
        await self._drain()
        if self._failure:
            raise self._failure

    async def close(self) -> None:
        if not self._opened:
            return
        self._opened = False
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CLOSING_SECONDS):
                    await self._drain()
        finally:
            self.up = False
            await self._close()
        if self._failure:
            raise self._failure

    async def __aenter__(self) -> Self:
        self._owner = asyncio.current_task()
        try:
            await self.open()
        except BaseException:
            self._release_owner()
            if self._failure:
                raise self._failure from None
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._release_owner()
        await self.close()

    def _deliver(self, payload: bytes, peer: Peer) -> None:
        if self._failure is None:
            try:
                self._on_receive(payload, peer)
            except Exception as error:
                self._fail(error)

    def _set_state(self, up: bool, reason: str) -> None:
        if up != self.up:
            self.up = up
            self._report_state(reason)

    def _report_state(self, reason: str) -> None:
        if self._on_state:
            try:
                self._on_state(self.up, reason)
            except Exception as error:
                self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self._failure is not None:
            return
        self._failure = error
        loop = asyncio.get_running_loop()
        if self._owner is None or self._owner.done():
            loop.call_exception_handler({"message": f"{self.url} failed", "exception": error})
        else:
            # Not at once: the owner may be the running task, and leave its block without a wait.
            loop.call_soon(self._interrupt_owner)

    def _interrupt_owner(self) -> None:
        if self._owner:
            self._interrupted = self._owner.cancel()

    def _release_owner(self) -> None:
        if self._owner and self._interrupted:
            self._owner.uncancel()
        self._owner, self._interrupted = None, False

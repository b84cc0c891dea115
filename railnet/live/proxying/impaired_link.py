"""The proxy on a thread of its own, for code that has no event loop."""

import asyncio
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self, TypeVar

from railnet import transports
from railnet.channel import parse_impairment
from railnet.live.proxying.proxy import Proxy
from railnet.transports import Peer, Url, format_peer

T = TypeVar("T")


class ImpairedLink:
    """A running proxy: what is sent to `address` reaches `to` impaired, and so do the replies.

    It is ready once made. Other options are those of `Proxy`.
    """

    def __init__(
        self,
        to: str | Url | Peer,
        impair: str = "",
        *,
        listen: str | Url = "udp://127.0.0.1:0",
        **options: Any,
    ) -> None:
        if isinstance(to, tuple):
            to = f"udp://{format_peer(to)}"
        self._proxy = Proxy(listen, to, impair=impair, changeable=True, **options)
        self._ended: Future[None] = Future()
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run, name="railnet-proxy", daemon=True)
        self._thread.start()
        self._started.wait()
        if self._ended.done():
            self.close()

    @property
    def url(self) -> str:
        return str(self._proxy.url)

    @property
    def address(self) -> Peer:
        """For `socket.sendto`."""
        return self._proxy.url.host, self._proxy.url.port or 0

    @property
    def forward(self) -> Counter[str]:
        """The counters so far: `received`, `delivered`, `dropped`, `lost` and so on."""
        return self._between_telegrams(lambda: self._proxy.counters["forward"])

    @property
    def back(self) -> Counter[str]:
        return self._between_telegrams(lambda: self._proxy.counters["back"])

    def impair(self, spec: str, direction: str = "both") -> None:
        """Replace the impairment for what is sent from now on; "none" mends the link."""
        impairment = parse_impairment(spec)
        self._between_telegrams(lambda: self._proxy.impair(impairment, direction))

    def close(self) -> None:
        """Raises what stopped the proxy, if anything did."""
        with suppress(RuntimeError):  # The loop has closed already.
            self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()
        self._ended.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        try:
            transports.run(self._serve())
            self._ended.set_result(None)
        except BaseException as error:
            self._ended.set_exception(error)
        finally:
            self._started.set()

    async def _serve(self) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        await self._proxy.run(self._stop, on_ready=self._started.set)

    def _between_telegrams(self, work: Callable[[], T]) -> T:
        """Run `work` on the proxy's thread, after it has read all that was sent so far."""
        settled = threading.Event()
        result: Future[T] = Future()

        def when_quiet(before: int, quiet: int, turns: int) -> None:
            # A new client's first telegram takes a few turns of the loop to get a socket.
            received = sum(each["received"] for each in self._proxy.counters.values())
            quiet = quiet + 1 if received == before else 0
            if quiet < 3 and turns < 200:
                self._loop.call_soon(when_quiet, received, quiet, turns + 1)
                return
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)
            settled.set()

        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(when_quiet, -1, 0, 0)
        while not settled.wait(0.05):
            if self._ended.done():
                return work()
        return result.result()

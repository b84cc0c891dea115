"""The proxy on a thread of its own, for code that has no event loop."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Self, TypeVar

from railnet.channel import parse_impairment
from railnet.live.proxying.proxy import Proxy
from railnet.live_link import LoopThread
from railnet.transports import Peer, Url, format_peer

T = TypeVar("T")

_QUIET_TURNS = 3
"""A new client's first telegram takes this many turns of the loop to get a socket."""
_MAX_TURNS = 200
"""Traffic that never pauses must not hold the caller up."""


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
        self._thread = LoopThread(lambda stop, ready: self._proxy.run(stop, on_ready=ready))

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
        self._thread.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _between_telegrams(self, work: Callable[[], T]) -> T:
        """Run `work` on the proxy's thread, after it has read all that was sent so far."""
        result: Future[T] = Future()

        def when_quiet(before: int, quiet: int, turns: int) -> None:
            received = sum(each["received"] for each in self._proxy.counters.values())
            quiet = quiet + 1 if received == before else 0
            if quiet < _QUIET_TURNS and turns < _MAX_TURNS:
                self._thread.call(when_quiet, received, quiet, turns + 1)
                return
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

        self._thread.call(when_quiet, -1, 0, 0)
        while not wait([result], timeout=0.05).done:
            if self._thread.has_ended:
                return work()
        return result.result()

"""An event loop on a thread of its own, for callers that have none."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress

from railnet import transports

Service = Callable[[asyncio.Event, Callable[[], None]], Awaitable[None]]
"""Calls its second argument once it is ready, and runs until the event is set."""


class LoopThread:
    """Runs a service in the background. Making it waits until the service is ready, or raises."""

    def __init__(self, serve: Service) -> None:
        self._ended: Future[None] = Future()
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[serve], name="railnet", daemon=True)
        self._thread.start()
        self._started.wait()
        if self.has_ended:
            self.close()

    @property
    def has_ended(self) -> bool:
        return self._ended.done()

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        """Run a function on the thread, soon. Once the service has ended, nothing happens."""
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(function, *arguments)

    def close(self) -> None:
        """Stop the service, and raise its error if it had one."""
        self.call(self._stop.set)
        self._thread.join()
        self._ended.result()

    def _run(self, serve: Service) -> None:
        async def main() -> None:
            self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
            await serve(self._stop, self._started.set)

        try:
            transports.run(main())
            self._ended.set_result(None)
        except BaseException as error:
            self._ended.set_exception(error)
        finally:
            self._started.set()

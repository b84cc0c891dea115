"""Channels to a device on real transports, for code that has no event loop."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

from railnet import transports
from railnet.capture import CaptureWriter
from railnet.errors import RailnetError
from railnet.framing import DatagramSplitter, framers
from railnet.live.scripting.transcript import MAX_ENTRIES, DeviceChannels, TranscriptEntry
from railnet.live_link.tap import flow_in, flow_out
from railnet.transports import Peer, Transport, create_transport
from railnet.transports.stream import StreamTransport
from railnet.transports.udp import UdpTransport, stray_warning
from railnet.units import MILLISECOND, SECOND
from railnet.wire import Codec

_TICK = 10 * MILLISECOND


class SocketChannels(DeviceChannels):
    """Runs the transports on a thread of its own, which notes when each telegram arrives."""

    def __init__(self, codec: Codec, to: Sequence[str] = (), listen: Sequence[str] = ()) -> None:
        if not (to or listen):
            raise RailnetError("give the device's URL, or a URL to listen on")
        self.on_tick: Callable[[], None] = lambda: None
        """Called on that thread, a hundred times a second."""
        self.transports: list[Transport] = []
        self._ends = [(url, True) for url in listen] + [(url, False) for url in to]
        self.count = len(self._ends)
        self._framer = framers(codec)
        self._splitter = DatagramSplitter(self._framer)
        self._callers: dict[int, Peer] = {}
        self._losses: dict[int, str] = {}
        """Why each channel went down since `watch`; it may be up again."""
        self._stray = ""
        self._counts_before = [(0, 0)] * self.count
        """What each channel had refused and dropped at `watch`."""
        self._arrived: queue.SimpleQueue[tuple[int, int, bytes]] = queue.SimpleQueue()
        self._epoch = time.time_ns() - self.now()
        self._is_stopping = False
        self._ended: Future[None] = Future()
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run, name="railnet-peer", daemon=True)
        self._thread.start()
        self._started.wait()
        if self._ended.done():
            self.close()

    def now(self) -> int:
        return time.perf_counter_ns()

    def send(self, channel: int, payload: bytes) -> None:
        with suppress(RuntimeError):  # The loop has ended; `receive` and `close` say why.
            self._loop.call_soon_threadsafe(self._send, channel, payload)

    def receive(self, until: int) -> tuple[int, int, bytes] | None:
        if self._ended.done():
            self._ended.result()
            raise RailnetError("the channels to the device are closed")
        began = self.now()
        try:
            arrival = self._arrived.get(timeout=max(until - began, 0) / SECOND)
        except queue.Empty:
            arrival = None
        due = max(arrival[0] if arrival else until, began)
        self.lateness = max(self.lateness, self.now() - due)
        return arrival

    def save(self, path: Path, entries: Iterable[TranscriptEntry]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RailnetError(f"cannot write {path}: {error.strerror}") from None
        with CaptureWriter(path) as writer:
            for each in entries:
                ends = self.transports[each.channel], self._callers.get(each.channel)
                flow = flow_out(*ends) if each.is_sent else flow_in(*ends)
                writer.write(self._epoch + each.time, flow, each.telegram.payload, each.note)

    def problem(self) -> str:
        problems = [self._problem_of(channel) for channel in range(self.count)]
        return "; ".join(problems) if all(problems) else ""

    def watch(self) -> None:
        self._losses, self._stray = {}, ""
        self._counts_before = [(each.refused, each.dropped) for each in self.transports]

    def interruption(self) -> str:
        reasons = [self._interruption_of(channel) for channel in range(self.count)]
        return "; ".join(reasons) if all(reasons) else self._stray

    def held(self) -> int:
        return sum(each.held for each in self.transports if isinstance(each, StreamTransport))

    def refusals(self) -> int:
        return sum(each.refused for each in self.transports)

    def close(self) -> None:
        """Raises what stopped the thread, if anything did."""
        self._is_stopping = True
        self._thread.join()
        self._ended.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _problem_of(self, channel: int) -> str:
        transport = self.transports[channel]
        if transport.listen and not (channel in self._callers or transport.send_topic):
            return f"nothing has called {transport.url}"
        return "" if transport.up else f"{transport.url} is not connected"

    def _interruption_of(self, channel: int) -> str:
        transport, (refused, dropped) = self.transports[channel], self._counts_before[channel]
        if reason := self._losses.get(channel) or self._problem_of(channel):
            return reason
        if transport.refused > refused:
            return f"nothing seems to listen at {transport.url}"
        return f"a telegram could not be sent to {transport.url}" * (transport.dropped > dropped)

    def _run(self) -> None:
        try:
            transports.run(self._serve())
            self._ended.set_result(None)
        except BaseException as error:
            self._ended.set_exception(error)
        finally:
            self._started.set()

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        async with AsyncExitStack() as stack:
            for channel, (url, listens) in enumerate(self._ends):
                transport = create_transport(
                    url,
                    listen=listens,
                    on_receive=partial(self._received, channel),
                    on_state=partial(self._state_changed, channel),
                    framer=self._framer,
                    keeps_trying=True,
                )
                if isinstance(transport, StreamTransport):
                    transport.on_peer = partial(self._connection_changed, channel)
                elif isinstance(transport, UdpTransport):
                    transport.on_stray = partial(self._stray_came, transport)
                self.transports.append(transport)
                await stack.enter_async_context(transport)
            self._started.set()
            while not self._is_stopping:
                due = self.now() + _TICK
                await asyncio.sleep(_TICK / SECOND)
                self.lateness = max(self.lateness, self.now() - due)
                self.on_tick()
            await asyncio.sleep(0)  # The last telegrams may still be on their way to this thread.

    def _send(self, channel: int, payload: bytes) -> None:
        self.transports[channel].send(payload, self._callers.get(channel))

    def _state_changed(self, channel: int, is_up: bool, reason: str) -> None:
        if not is_up:
            self._losses[channel] = f"{self.transports[channel].url} went down: {reason}"

    def _stray_came(self, transport: Transport, peer: Peer) -> None:
        self._stray = stray_warning(transport.url, peer)

    def _connection_changed(self, channel: int, peer: Peer, is_there: bool) -> None:
        if is_there:
            self._callers[channel] = peer

    def _received(self, channel: int, payload: bytes, peer: Peer) -> None:
        self._callers[channel] = peer
        is_split = self._splitter and not self.transports[channel].is_stream
        parts = [each.payload for each in self._splitter.split(payload)] if is_split else [payload]
        for each in parts if self._arrived.qsize() < MAX_ENTRIES else ():
            self._arrived.put((self.now(), channel, each))

"""Runs an emulation against the wall clock, with its telegrams on real sockets."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial

from railnet.emulator.emulation import Emulation
from railnet.emulator.link import Link, LinkDirection
from railnet.errors import RailnetError
from railnet.framing import framers
from railnet.live_link import LiveLink
from railnet.signalling import Event
from railnet.transports import EmbeddedBroker, Peer, Url, parse_url
from railnet.units import SECOND

_NOTES_KEPT = 256
_LONGEST_SLEEP = 0.05


class WallClock:
    """Advances an emulation with the wall clock. A subclass gives it sockets."""

    def __init__(self, emulation: Emulation) -> None:
        self.emulation = emulation
        self._origin: int | None = None
        self._early_states: list[tuple[LinkDirection, str]] = []
        """Connections that could not be made before the run began."""
        self._nudged = asyncio.Event()
        """Set after anything that may have scheduled earlier work."""

    async def _keep_time(self, stop: asyncio.Event, on_second: Callable[[], None]) -> None:
        emulation, seconds = self.emulation, 0
        self._origin = time.perf_counter_ns()
        for way, reason in self._early_states:
            self._state_changed(way, False, reason)
        while self._catch_up():
            if stop.is_set():
                emulation.finish(interrupted=True)
                return
            if emulation.now // SECOND > seconds:
                seconds = emulation.now // SECOND
                on_second()
            self._nudged.clear()
            wait = (emulation.network.next_time - self._elapsed()) / SECOND
            timer = asyncio.get_running_loop().call_later(
                min(wait, _LONGEST_SLEEP), self._nudged.set
            )
            await self._nudged.wait()
            timer.cancel()

    def _elapsed(self) -> int:
        return time.perf_counter_ns() - (self._origin or 0)

    def _catch_up(self) -> bool:
        """Bring the emulation to the present; False before the run and after it."""
        if self._origin is None:
            return False
        self.emulation.advance(self._elapsed())
        return not self.emulation.finished

    def _state_changed(self, way: LinkDirection, up: bool, reason: str) -> None:
        if self._origin is None and not up:
            self._early_states.append((way, reason))
        elif self._catch_up():
            text = f"{way.link.scheme} connection is {'up' if up else 'down'}: {reason}"
            data = {"link": way.link.name, "up": up}
            self.emulation.network.tell(
                Event(self.emulation.now, way.receiver.name, "transport", text, data)
            )


class RealTime(WallClock):
    """Runs an emulation on real sockets. A telegram passes its channel, then the transport."""

    def __init__(self, emulation: Emulation, broker: str | None = None) -> None:
        """Links with `transport: mqtt` use `broker`, or else one that is started for them."""
        super().__init__(emulation)
        self._broker = None if broker is None else parse_url(broker)
        self._senders: dict[LinkDirection, Callable[[bytes], object]] = {}
        self._notes: dict[LinkDirection, deque[tuple[bytes, str]]] = {}

    async def run(
        self,
        stop: asyncio.Event,
        on_start: Callable[[], None] = lambda: None,
        on_second: Callable[[], None] = lambda: None,
    ) -> None:
        async with AsyncExitStack() as stack:
            for link in self.emulation.links.values():
                await self.open(link, stack)
            self.emulation.network.carrier = self._carry
            on_start()
            await self._keep_time(stop, on_second)

    async def open(self, link: Link, stack: AsyncExitStack) -> None:
        """Both ends of a link; the second device of `between` listens."""
        there, back = link.ways
        url = await self._url(link, stack)
        listener = await stack.enter_async_context(self._end(url, there, listen=True))
        is_stream = listener.transport.is_stream
        far = _other_port(link, url) if url.scheme == "serial" and is_stream else listener.url
        caller = await stack.enter_async_context(self._end(far, back, listen=False))
        self._senders[there], self._senders[back] = caller.send, listener.send
        if is_stream:
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await listener.wait_for_peer()  # It accepts the connection a moment later.
        elif not listener.has_peer:
            self._senders[back] = partial(listener.send, to=caller.transport.local)

    def _end(self, url: Url, incoming: LinkDirection, *, listen: bool) -> LiveLink:
        self._notes[incoming] = deque(maxlen=_NOTES_KEPT)
        return LiveLink(
            url,
            framers(incoming.link.codec),
            partial(self._received, incoming),
            listen=listen,
            keeps_trying=False,
            on_state=partial(self._state_changed, incoming),
        )

    async def _url(self, link: Link, stack: AsyncExitStack) -> Url:
        if link.transport in ("udp", "tcp"):
            return parse_url(f"{link.transport}://127.0.0.1:0")
        if link.transport == "mqtt" and self._broker is None:
            broker = await stack.enter_async_context(EmbeddedBroker())
            self._broker = parse_url(broker.url).with_topic("railnet")
        url = self._broker if link.transport == "mqtt" else parse_url(link.transport)
        assert url is not None
        if not url.scheme.startswith("mqtt"):
            return url
        # Runs that share a broker and name no topic must not get each other's telegrams.
        prefix = url.topic or f"railnet/{secrets.token_hex(4)}"
        there, back = (f"{prefix}/{way.topic}" for way in link.ways)
        return replace(url, path=there, options={**url.options, "reply": back})

    def _carry(self, way: LinkDirection, payload: bytes, note: str) -> None:
        if way in self._notes:
            self._notes[way].append((payload, note))
        self._senders[way](payload)

    def _received(self, way: LinkDirection, payload: bytes, _: Peer) -> None:
        if self._catch_up():
            self.emulation.network.deliver(way, payload, self._note_on(way, payload))
        self._nudged.set()

    def _note_on(self, way: LinkDirection, payload: bytes) -> str:
        """The channel's note cannot cross the socket, so it waits here for its telegram."""
        notes = self._notes[way]
        for index, (sent, note) in enumerate(notes):
            if sent == payload:
                del notes[index]
                return note
        return ""


def _other_port(link: Link, url: Url) -> Url:
    """Both devices are emulated, so a serial link needs the port at each end of its cable."""
    options = dict(url.options)
    if (device := options.pop("peer", None)) is None:
        raise RailnetError(
            f"link {link.name}: name the port at the other end of the cable too, like "
            "serial:///dev/ttyUSB0?peer=/dev/ttyUSB1; for outside equipment, use railnet node"
        )
    return replace(parse_url(f"serial://{device}"), options=options)

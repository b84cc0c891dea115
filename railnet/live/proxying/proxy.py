"""An impaired link between real devices."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from functools import cache
from operator import attrgetter
from pathlib import Path

from railnet.channel import Impairment, parse_impairment
from railnet.errors import RailnetError
from railnet.framing import DatagramSplitter, framers
from railnet.live.forger import RecognisingForger
from railnet.live.proxying.clients import MAX_CLIENTS, ProxyClients
from railnet.live.proxying.path import ProxyContext, ProxyDirection
from railnet.live.proxying.schedule import DIRECTIONS, ImpairmentChange, directions
from railnet.live.rewrite import Rewriter
from railnet.live_link.tap import Tap
from railnet.transports import Transport, Url
from railnet.units import NEVER, SECOND, format_duration
from railnet.validate import Recogniser, compile_filter
from railnet.wire import Codecs

__all__ = ["MAX_CLIENTS", "Proxy"]

_TICK = SECOND // 5


class Proxy:
    """Relays and impairs traffic: forward from the clients of `listen` to `to`, and back."""

    def __init__(
        self,
        listen: str | Url,
        to: str | Url,
        *,
        impair: str = "",
        forward: str = "",
        back: str = "",
        schedule: Iterable[str] = (),
        changeable: bool = False,
        filter: str | None = None,
        rewrite: Iterable[str] = (),
        seed: int = 1,
        capture: str | Path | None = None,
        codecs: Codecs | None = None,
        codec: str | None = None,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`forward` and `back` are laid over `impair`. `tell` gets messages for the user.

        `changeable` keeps a history on a clean link too, for a `replay` switched on later.
        """
        self._tell = tell
        self._capture = capture
        both = parse_impairment(impair)
        self._directions = {
            name: ProxyDirection(name, both.overlaid(parse_impairment(own)))
            for name, own in zip(DIRECTIONS, (forward, back), strict=True)
        }
        self._schedule = sorted(map(ImpairmentChange.parse, schedule), key=attrgetter("time"))
        self._context = _context(seed, filter, list(rewrite), codecs or Codecs(), codec, tell)
        busy = changeable or self._schedule or self._context.filter or self._context.rewriter
        for each in self._directions.values():
            each.plain = not (busy or each.impairment)
        self._clients = ProxyClients(listen, to, self._directions, self._context, tell)
        self._listener, self._upstream = self._clients.listener, self._clients.upstream

    @property
    def clients_seen(self) -> int:
        return self._clients.seen

    @property
    def url(self) -> Url:
        """Where it listens; with the real port once it is ready."""
        return self._listener.url

    @property
    def target(self) -> Url:
        return self._upstream.url

    @property
    def counters(self) -> dict[str, Counter[str]]:
        """For each direction: `received`, `delivered`, `dropped`, and each thing done."""
        return {name: each.counters() for name, each in self._directions.items()}

    @property
    def in_flight(self) -> int:
        return len(self._context.line.held)

    def impair(self, impairment: Impairment, direction: str = "both") -> None:
        """Replace the impairment, from the next telegram on."""
        for name in directions(direction):
            self._directions[name].impairment = impairment
            self._directions[name].plain = False

    async def run(
        self,
        stop: asyncio.Event,
        *,
        duration: int | None = None,
        on_ready: Callable[[], None] = lambda: None,
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_tick` is called several times a second."""
        context = self._context
        async with AsyncExitStack() as stack:
            await self._clients.open(stack)
            _refuse_loop(self._listener, self._upstream)
            if self._capture is not None:  # Only now, so that a failed start spares an old file.
                context.tap = stack.enter_context(Tap(self._capture))
            stack.push_async_callback(self._clients.close)
            context.line.origin += context.line.now()
            self._clients.start()
            self._follow_schedule()
            on_ready()
            await self._keep_time(stop, NEVER if duration is None else duration, on_tick)

    async def _keep_time(self, stop: asyncio.Event, end: int, on_tick: Callable[[], None]) -> None:
        line, tap = self._context.line, self._context.tap
        while not stop.is_set() and (now := line.now()) < end:
            wake = min(now + _TICK, end, *(each.time for each in self._schedule[:1]))
            with suppress(TimeoutError):
                async with asyncio.timeout((wake - now) / SECOND):
                    await stop.wait()
            self._follow_schedule()
            self._clients.raise_failures()
            if tap:
                tap.flush()
            on_tick()

    def _follow_schedule(self) -> None:
        while self._schedule and self._schedule[0].time <= self._context.line.now():
            change = self._schedule.pop(0)
            self.impair(change.impairment, change.direction)
            which = "" if change.direction == "both" else f" {change.direction}"
            self._tell(f"at {format_duration(change.time)}{which}: {change.impairment}")


def _context(
    seed: int,
    condition: str | None,
    rewrite: list[str],
    codecs: Codecs,
    codec: str | None,
    tell: Callable[[str], None],
) -> ProxyContext:
    context = ProxyContext(seed, RecognisingForger(codecs, codec))
    context.new_framer, context.tell_once = framers(codecs, codec), cache(tell)
    if condition is not None:
        context.filter = compile_filter(condition, codecs, codec)
    if rewrite:
        context.recogniser = Recogniser(codecs, codec)
        context.rewriter = Rewriter(rewrite, [codecs[codec]] if codec else codecs, tell)
    if condition or rewrite:
        context.splitter = DatagramSplitter(context.new_framer) or None
        codecs.recognise(b"")  # Builds the decoders now, rather than under the first telegram.
    return context


def _refuse_loop(listener: Transport, upstream: Transport) -> None:
    if listener.receive_topic or upstream.send_topic:
        crossed = (
            listener.receive_topic == upstream.send_topic
            or listener.send_topic == upstream.receive_topic
        )
        circular = crossed and listener.remote == upstream.remote
    elif listener.is_stream != upstream.is_stream:
        circular = False
    else:
        (host, port), far = listener.local, upstream.remote
        everywhere = host in ("0.0.0.0", "::")
        here = host == far[0] or (everywhere and far[0] == upstream.local[0])
        circular = (
            bool(port) and port == far[1] and (here or (everywhere and upstream.url.is_loopback))
        )
    if circular:
        raise RailnetError(
            f"what is sent to {upstream.url} would come back in at {listener.url}; "
            "give the two sides different ports or topics"
        )

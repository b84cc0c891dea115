"""An impaired link between real devices."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path

from railnet.capture import Flow
from railnet.channel import Impairment, parse_impairment
from railnet.errors import RailnetError
from railnet.live.forger import RecognisingForger
from railnet.live.proxy_path import PathAddresses, ProxyContext, ProxyDirection, ProxyPath
from railnet.live.rewrite import Rewriter
from railnet.live.schedule import DIRECTIONS, ImpairmentChange, directions
from railnet.live.tap import Tap, flow_out, known
from railnet.transports import OnReceive, Peer, Transport, Url, create_transport, format_peer
from railnet.transports.url import split_address
from railnet.units import NEVER, SECOND, format_duration
from railnet.validate import Recogniser, compile_filter
from railnet.wire import Codecs

MAX_CLIENTS = 128
_IDLE_CLIENT = 60 * SECOND
_TICK = SECOND // 5


@dataclass(slots=True)
class _Client:
    number: int
    take: Callable[[bytes], None]
    paths: tuple[ProxyPath, ...] = ()
    """Forward and back, once its upstream socket is open."""
    gone: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def last_heard(self) -> int:
        return self.paths[0].last_used if self.paths else NEVER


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
        self.clients_seen = 0
        self._tell = tell
        self._capture = capture
        self._listener = self._transport(listen, self._from_client, listen=True)
        self._upstream = self._transport(to, self._to_every_client)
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
        self._clients: dict[Peer, _Client] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._ready = False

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
            await stack.enter_async_context(self._upstream)
            await stack.enter_async_context(self._listener)
            _refuse_loop(self._listener, self._upstream)
            if self._capture is not None:  # Only now, so that a failed start spares an old file.
                context.tap = stack.enter_context(Tap(self._capture))
            stack.push_async_callback(self._close_clients)
            context.line.origin += context.line.now()
            self._ready = True
            if self._listener.receive_topic:
                self._admit(self._listener.remote)  # So that the far device can speak first.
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
            for task in [task for task in self._tasks if task.done()]:
                self._tasks.remove(task)
                task.result()
            if tap:
                tap.flush()
            on_tick()

    def _follow_schedule(self) -> None:
        while self._schedule and self._schedule[0].time <= self._context.line.now():
            change = self._schedule.pop(0)
            self.impair(change.impairment, change.direction)
            which = "" if change.direction == "both" else f" {change.direction}"
            self._tell(f"at {format_duration(change.time)}{which}: {change.impairment}")

    def _transport(self, url: str | Url, on_receive: OnReceive, listen: bool = False) -> Transport:
        def on_state(up: bool, reason: str) -> None:
            if self._ready and transport.send_topic:
                self._tell(f"{transport.url} is {'up' if up else 'down'}: {reason}")

        transport = create_transport(url, listen=listen, on_receive=on_receive, on_state=on_state)
        return transport

    def _from_client(self, payload: bytes, peer: Peer) -> None:
        if client := self._clients.get(peer):
            client.take(payload)
        elif self._ready:
            self._admit(peer).take(payload)

    def _to_every_client(self, payload: bytes, _: Peer) -> None:
        """A reply on a shared connection goes to all active clients."""
        clients = [each for each in self._clients.values() if each.paths]
        if not clients and self._ready:
            self._directions["back"].received += 1
            self._directions["back"].others["unsent"] += 1
        latest = max((each.last_heard for each in clients), default=0)
        for client in clients:
            if latest - client.last_heard < _IDLE_CLIENT:
                client.paths[1].take(payload)

    def _admit(self, peer: Peer) -> _Client:
        # A broker stands for all its clients, wherever it is after a reconnection.
        if len(self._clients) >= (1 if self._listener.receive_topic else MAX_CLIENTS):
            self._clients.pop(min(self._clients, key=self._last_heard)).gone.set()
        self.clients_seen += 1
        if self.clients_seen == MAX_CLIENTS + 1:
            self._tell(f"more than {MAX_CLIENTS} clients; each new one displaces the idlest")
        early: list[bytes] = []
        client = self._clients[peer] = _Client(self.clients_seen, early.append)
        if self._listener.receive_topic or _is_shared(self._upstream.url):
            self._join(client, peer, self._upstream)
        else:
            self._tasks.add(asyncio.create_task(self._serve(client, peer, early)))
        return client

    def _last_heard(self, peer: Peer) -> int:
        return self._clients[peer].last_heard

    async def _serve(self, client: _Client, peer: Peer, early: list[bytes]) -> None:
        """Give the client its own upstream socket, so that it gets only its own replies."""
        url = replace(self._upstream.url, host=self._upstream.remote[0])
        upstream = self._transport(url, lambda payload, _: client.paths[1].take(payload))
        try:
            async with upstream:
                self._join(client, peer, upstream)
                while early:
                    client.take(early.pop(0))
                await client.gone.wait()
        except RailnetError as error:
            self._tell(f"no socket for {format_peer(peer)}: {error}")
            self._directions["forward"].received += len(early)
            self._directions["forward"].others["unsent"] += len(early)
            self._clients.pop(peer, None)

    def _join(self, client: _Client, peer: Peer, upstream: Transport) -> None:
        listener, target = self._listener, upstream.remote
        forward, back = self._directions.values()
        outward = _addresses(listener, peer, upstream, target)
        inward = _addresses(upstream, target, listener, peer)
        client.paths = (
            ProxyPath(forward, self._context, client.number, (upstream, None), outward),
            ProxyPath(back, self._context, client.number, (listener, peer), inward),
        )
        client.take = client.paths[0].take

    async def _close_clients(self) -> None:
        self._ready = False
        self._context.line.stop()
        while self._clients:
            self._clients.popitem()[1].gone.set()
        await asyncio.gather(*self._tasks)
        self._context.line.stop()
        self._context.tap = None


def _context(
    seed: int,
    condition: str | None,
    rewrite: list[str],
    codecs: Codecs,
    codec: str | None,
    tell: Callable[[str], None],
) -> ProxyContext:
    context = ProxyContext(seed, RecognisingForger(codecs, codec))
    if condition is not None:
        context.filter = compile_filter(condition, codecs, codec)
    if rewrite:
        context.recogniser = Recogniser(codecs, codec)
        context.rewriter = Rewriter(rewrite, [codecs[codec]] if codec else codecs, tell)
    if condition or rewrite:
        codecs.recognise(b"")  # Builds the decoders now, rather than under the first telegram.
    return context


def _addresses(way_in: Transport, src: Peer, way_out: Transport, dst: Peer) -> PathAddresses:
    flow = flow_out(way_out) if way_out.send_topic else Flow(known(src), known(dst))
    topic = way_in.receive_topic or way_out.send_topic
    return PathAddresses(format_peer(src), format_peer(dst), topic, flow)


def _is_shared(url: Url) -> bool:
    """Whether all clients must go through one connection."""
    return url.scheme != "udp" or bool(split_address(url.options.get("bind", ""))[1])


def _refuse_loop(listener: Transport, upstream: Transport) -> None:
    if listener.receive_topic or upstream.send_topic:
        crossed = (
            listener.receive_topic == upstream.send_topic
            or listener.send_topic == upstream.receive_topic
        )
        circular = crossed and listener.remote == upstream.remote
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

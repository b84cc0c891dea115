"""The clients of a proxy, each with its own way to the far device and back."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from railnet.errors import RailnetError
from railnet.live.proxying.path import PathAddresses, ProxyContext, ProxyDirection, ProxyPath
from railnet.live.proxying.stream import ProxyStreamPath
from railnet.live_link import LiveLink, ReceiveMode
from railnet.live_link.tap import flow_kind, flow_out, known
from railnet.transports import OnReceive, Peer, Transport, Url, format_peer
from railnet.transports.stream import StreamTransport
from railnet.transports.tcp import TcpTransport
from railnet.transports.udp import UdpTransport
from railnet.transports.url import split_address
from railnet.units import NEVER, SECOND

MAX_CLIENTS = 128
_IDLE_CLIENT = 60 * SECOND
_LAST_REPLIES = SECOND
"""How long a TCP client that has sent its last byte can still get replies."""
_POLL_SECONDS = 0.01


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


class ProxyClients:
    """Admits the clients of the listener, and joins each to the far device."""

    def __init__(
        self,
        listen: str | Url,
        to: str | Url,
        directions: Mapping[str, ProxyDirection],
        context: ProxyContext,
        tell: Callable[[str], None],
    ) -> None:
        self.seen = 0
        self._forward, self._back = directions.values()
        self._context, self._tell = context, tell
        self._clients: dict[Peer, _Client] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._ready = False
        self._early_state = ""
        self._near = self._link(listen, self._from_client, listen=True)
        self._near.on_peer = self._client_changed
        self._far = self._link(to, self._to_every_client)
        self._far.on_peer = partial(self._upstream_changed, None)
        self.listener, self.upstream = self._near.transport, self._far.transport
        if isinstance(self.listener, TcpTransport):
            self.listener.lingers = True

    @property
    def _has_one_client(self) -> bool:
        """A broker stands for all its clients, and a serial line has one far end."""
        listener = self.listener
        is_line = listener.is_stream and not isinstance(listener, TcpTransport)
        return is_line or bool(listener.receive_topic)

    @property
    def _is_shared(self) -> bool:
        """Whether all clients must go through one connection."""
        if self._has_one_client or not isinstance(self.upstream, UdpTransport | TcpTransport):
            return True
        return bool(split_address(self.upstream.url.options.get("bind", ""))[1])

    async def open(self, stack: AsyncExitStack) -> None:
        if isinstance(self.upstream, TcpTransport) and not self._is_shared:
            await self.upstream.locate()  # Many devices take only one connection: leave it free.
        else:
            await stack.enter_async_context(self._far)
        await stack.enter_async_context(self._near)

    def start(self) -> None:
        self._ready = True
        if self._early_state and not self.upstream.up:
            self._tell(self._early_state)
        if self._has_one_client:
            self._admit(self.listener.remote)  # So that the far device can speak first.

    def raise_failures(self) -> None:
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            task.result()

    async def close(self) -> None:
        for client in self._clients.values():
            for path in client.paths:
                path.finish()
        self._ready = False
        self._context.line.stop()
        while self._clients:
            self._clients.popitem()[1].gone.set()
        await asyncio.gather(*self._tasks)
        self._context.line.stop()
        self._context.tap = None

    def _link(self, url: str | Url, on_receive: OnReceive, listen: bool = False) -> LiveLink:
        def on_state(up: bool, reason: str) -> None:
            if link.transport.send_topic or link.transport.is_stream:
                text = f"{link.url} is {'up' if up else 'down'}: {reason}"
                if self._ready:
                    self._tell(text)
                elif not up:
                    self._early_state = text

        link = LiveLink(
            url,
            self._context.new_framer,
            on_receive,
            listen=listen,
            mode=ReceiveMode.BYTES,  # A clean path passes them on before they are cut.
            on_state=on_state,
            warn=self._context.tell_once,
        )
        link.on_stray = lambda: self._back.others.update(["stray"])
        return link

    def _from_client(self, payload: bytes, peer: Peer) -> None:
        if client := self._clients.get(peer):
            client.take(payload)
        elif self._ready:
            self._admit(peer).take(payload)

    def _to_every_client(self, payload: bytes, _: Peer) -> None:
        """A reply on a shared connection goes to all active clients."""
        clients = [each for each in self._clients.values() if each.paths]
        if not clients and self._ready:
            count = len(payload) if self.upstream.is_stream else 1
            self._back.received += count
            self._back.others["unsent"] += count
        latest = max((each.last_heard for each in clients), default=0)
        for client in clients:
            if latest - client.last_heard < _IDLE_CLIENT or self.listener.is_stream:
                client.paths[1].take(payload)

    def _client_changed(self, peer: Peer, is_there: bool) -> None:
        client = self._clients.get(peer)
        if is_there and self._ready and (not client or client.gone.is_set()):
            self._admit(peer)
        elif client and not is_there:
            if not self._has_one_client:
                client.gone.set()
            elif client.paths:
                client.paths[0].finish()

    def _upstream_changed(self, own: _Client | None, _: Peer, is_there: bool) -> None:
        clients = [own] if own else self._clients.values()
        for client in clients:
            if client.paths and not is_there:
                client.paths[1].finish()

    def _admit(self, peer: Peer) -> _Client:
        # A broker may be at another address after a reconnection.
        if len(self._clients) >= (1 if self._has_one_client else MAX_CLIENTS):
            idlest = min(self._clients, key=lambda each: self._clients[each].last_heard)
            self._clients.pop(idlest).gone.set()
            if not self._has_one_client:
                text = f"more than {MAX_CLIENTS} clients; each new one displaces the idlest"
                self._context.tell_once(text)
        self.seen += 1
        early: list[bytes] = []
        client = self._clients[peer] = _Client(self.seen, early.append)
        if self._is_shared:
            self._join(client, peer, self._far)
        if not self._is_shared or isinstance(self.listener, TcpTransport):
            self._tasks.add(asyncio.create_task(self._serve(client, peer, early)))
        return client

    async def _serve(self, client: _Client, peer: Peer, early: list[bytes]) -> None:
        try:
            async with AsyncExitStack() as stack:
                own = None if self._is_shared else await self._own_upstream(client, peer, stack)
                while early:
                    client.take(early.pop(0))
                await client.gone.wait()
                if isinstance(self.listener, TcpTransport):
                    await self._pass_last_bytes(client, own)
            if isinstance(self.listener, TcpTransport):
                client.paths[1].finish()
                await self._until(client.paths[1].last_due)
        except RailnetError as error:
            self._tell(f"no socket for {format_peer(peer)}: {error}")
            self._forward.received += len(early)
            self._forward.others["unsent"] += len(early)
        if self._clients.get(peer, client) is client:
            self._clients.pop(peer, None)
            if isinstance(self.listener, TcpTransport):
                self.listener.disconnect(peer)

    async def _own_upstream(self, client: _Client, peer: Peer, stack: AsyncExitStack) -> Transport:
        """Give the client its own upstream socket, so that it gets only its own replies."""
        url = replace(self.upstream.url, host=self.upstream.remote[0])
        upstream = self._link(url, lambda payload, _: client.paths[1].take(payload))
        upstream.on_peer = partial(self._upstream_changed, client)
        await stack.enter_async_context(upstream)
        self._join(client, peer, upstream)
        return upstream.transport

    async def _pass_last_bytes(self, client: _Client, own: Transport | None) -> None:
        client.paths[0].finish()
        await self._until(client.paths[0].last_due)
        if not isinstance(own, TcpTransport):
            await self._until(self._context.line.now() + _LAST_REPLIES)
        elif self._ready:
            await own.drain()
            own.farewell = _LAST_REPLIES / SECOND

    async def _until(self, time: int) -> None:
        """Wait until all that is due by then is delivered, or the proxy stops."""
        line = self._context.line
        while self._ready and (line.now() <= time or (line.held and line.held[0][0] <= time)):
            await asyncio.sleep(_POLL_SECONDS)

    def _join(self, client: _Client, peer: Peer, upstream: LiveLink) -> None:
        near, far = (self._near, peer), (upstream, upstream.transport.remote)
        forward = self._path(self._forward, client, near, far)
        back = self._path(self._back, client, far, near)
        if isinstance(forward, ProxyStreamPath) and isinstance(back, ProxyStreamPath):
            forward.opposite, back.opposite = back, forward
        client.paths, client.take = (forward, back), forward.take

    def _path(
        self,
        direction: ProxyDirection,
        client: _Client,
        sender: tuple[LiveLink, Peer],
        receiver: tuple[LiveLink, Peer],
    ) -> ProxyPath:
        (link_in, src), (link_out, dst) = sender, receiver
        way_in, way_out = link_in.transport, link_out.transport
        kind = flow_kind(way_in, way_out)
        flow = flow_out(way_out) if way_out.send_topic else kind(known(src), known(dst))
        topic = way_in.receive_topic or way_out.send_topic
        ends = PathAddresses(format_peer(src), format_peer(dst), topic, flow)
        out = link_out, dst if way_out.listen else None
        if isinstance(way_in, StreamTransport):
            return ProxyStreamPath(
                direction, self._context, client.number, out, ends, way_in.byte_time
            )
        return ProxyPath(direction, self._context, client.number, out, ends)

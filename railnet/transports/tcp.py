import asyncio
import contextlib
import socket
from dataclasses import replace
from typing import Any, cast

from railnet.errors import RailnetError
from railnet.transports.addresses import check_bind, own_address, resolve
from railnet.transports.base import OnReceive, OnState
from railnet.transports.reasons import reason_for
from railnet.transports.retry import stay_connected
from railnet.transports.stream import MAX_UNSENT, StreamTransport, echo_option
from railnet.transports.url import Peer, Url, format_peer, seconds_of

MAX_CONNECTIONS = 256


class _TcpConnection(asyncio.Protocol):
    """One connection of a `TcpTransport`."""

    socket: asyncio.Transport
    peer: Peer

    def __init__(self, owner: "TcpTransport") -> None:
        self._owner = owner
        self.is_reading = False
        self.reason = "the peer closed the connection"
        self.drained, self.ended = asyncio.Event(), asyncio.Event()
        self.drained.set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.socket = cast(asyncio.Transport, transport)
        self.socket.set_write_buffer_limits(0)
        self.peer = (transport.get_extra_info("peername") or ("", 0))[:2]
        self._owner._connected(self)

    def data_received(self, data: bytes) -> None:
        self._owner._received(data, self.peer)

    def eof_received(self) -> bool:
        self._owner._read_to_end(self)
        return self._owner.lingers

    def connection_lost(self, exc: Exception | None) -> None:
        if exc:
            self.reason = reason_for(exc)
        self.drained.set()
        self.ended.set()
        self._owner._disconnected(self)

    def pause_writing(self) -> None:
        self.drained.clear()

    def resume_writing(self) -> None:
        self.drained.set()


class TcpTransport(StreamTransport):
    """Sends telegrams one after another over TCP. The connecting end connects again after a loss.

    A listener is up while it has a connection.
    """

    OPTIONS = ("bind", "timeout", "echo")

    def __init__(
        self, url: Url, *, listen: bool, on_receive: OnReceive, on_state: OnState | None = None
    ) -> None:
        check_bind(url, listen)
        super().__init__(url, listen=listen, on_receive=on_receive, on_state=on_state)
        self.lingers = False
        """Whether a connection stays open for replies, until `disconnect`, after its last byte."""
        self.farewell = 0.2
        """The seconds that `close` waits for the peer to close too."""
        self._timeout = seconds_of(url, "timeout")
        self._connections: dict[Peer, _TcpConnection] = {}
        self._server: asyncio.Server | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._address: tuple[int, Any] | None = None

    @classmethod
    def check_url(cls, url: Url) -> None:
        if url.port is None:
            raise ValueError("the port is missing; write it like tcp://host:5000")
        if url.path or url.credentials:
            raise ValueError("TCP has no topic, user or password")
        check_bind(url)
        seconds_of(url, "timeout")
        echo_option(url)

    async def locate(self) -> tuple[int, Any]:
        """Look up the host, without connecting to it."""
        if self._address is None:
            try:
                self._address = await resolve(self.url.host, self.url.port)
            except (OSError, UnicodeError) as error:
                raise self._cannot(reason_for(error)) from None
            if not self.listen:
                self.remote = self._address[1][:2]
        return self._address

    def _cannot(self, reason: object) -> RailnetError:
        action = "listen on" if self.listen else "connect to"
        return RailnetError(f"cannot {action} {self.url}: {reason}")

    async def _open(self) -> None:
        family, address = await self.locate()
        if self.listen:
            await self._listen(family, address)
            return
        try:
            await self._connect()
        except ConnectionError as error:
            if not self.keeps_trying:
                raise self._cannot(error) from None
            self._report_state(f"{error}; trying again")
        self._keeper = asyncio.create_task(stay_connected(self._ended, self._connect, self._fail))

    async def _listen(self, family: int, address: Any) -> None:
        both = self.url.host == "::" and socket.has_dualstack_ipv6()
        try:
            sock = socket.create_server(address, family=family, dualstack_ipv6=both)
        except OSError as error:
            raise self._cannot(reason_for(error)) from None
        self.local = sock.getsockname()[:2]
        self.url = replace(self.url, port=self.local[1])
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _TcpConnection(self), sock=sock)

    async def _connect(self) -> None:
        family, address = await self.locate()
        loop, sock = asyncio.get_running_loop(), socket.socket(family)
        try:
            sock.setblocking(False)
            if bind := self.url.options.get("bind"):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                sock.bind(await own_address(self.url, bind, family))
            async with asyncio.timeout(self._timeout):
                await loop.sock_connect(sock, address)
            if sock.getsockname() == sock.getpeername():  # A free port can connect to itself.
                raise ConnectionRefusedError
            await loop.create_connection(lambda: _TcpConnection(self), sock=sock)
        except BaseException as error:
            sock.close()
            if isinstance(error, ConnectionRefusedError):
                self.refused += 1
                raise ConnectionError("connection refused; nothing listens there") from None
            if isinstance(error, OSError):
                raise ConnectionError(reason_for(error) or "no answer in time") from None
            raise

    async def _ended(self) -> None:
        for connection in list(self._connections.values()):
            await connection.ended.wait()

    def _connected(self, connection: _TcpConnection) -> None:
        if len(self._connections) >= MAX_CONNECTIONS or not connection.peer[0]:
            connection.socket.abort()
            return
        _tune(connection.socket.get_extra_info("socket"), self._timeout)
        self._connections[connection.peer] = connection
        connection.is_reading = True
        if not self.listen:
            self.local = connection.socket.get_extra_info("sockname")[:2]
        way = "connection from" if self.listen else "connected to"
        self._begin(connection.peer, f"{way} {format_peer(connection.peer)}")

    def _read_to_end(self, connection: _TcpConnection) -> None:
        if connection.is_reading:
            connection.is_reading = False
            self._end(connection.peer)

    def _disconnected(self, connection: _TcpConnection) -> None:
        if self._connections.get(connection.peer) is not connection:
            return
        del self._connections[connection.peer]
        self._read_to_end(connection)
        if self._connections:
            if self.remote == connection.peer:
                self.remote = next(reversed(self._connections))
        elif self._opened:
            self._set_state(False, connection.reason + ("" if self.listen else "; trying again"))

    def local_for(self, peer: Peer | None) -> Peer:
        connection = self._connections.get(peer or self.remote)
        return connection.socket.get_extra_info("sockname")[:2] if connection else self.local

    def send(self, payload: bytes, to: Peer | None = None) -> None:
        """A listener sends to `to`, or else to the peer that it last heard."""
        connection = self._connections.get(to if to and self.listen else self.remote)
        sock = connection.socket if connection else None
        if sock and not sock.is_closing() and sock.get_write_buffer_size() < MAX_UNSENT:
            sock.write(payload)
            self.dropped += sock.is_closing()
        else:
            self.dropped += 1

    def disconnect(self, peer: Peer | None = None) -> None:
        """Close one connection, once its bytes have left. A connecting end then makes a new one."""
        if connection := self._connections.get(peer or self.remote):
            if connection.is_reading:
                connection.reason = "the connection was closed from this end"
            connection.socket.close()

    async def _drain(self) -> None:
        for connection in list(self._connections.values()):
            while not connection.drained.is_set():
                unsent = connection.socket.get_write_buffer_size()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._timeout):
                        await connection.drained.wait()
                if 0 < unsent <= connection.socket.get_write_buffer_size():
                    connection.reason = f"the peer has read nothing for {self._timeout:g} s"
                    self._abort(connection)

    def _abort(self, connection: _TcpConnection) -> None:
        # The stream does not show how many telegrams the unsent bytes were.
        self.dropped += connection.socket.get_write_buffer_size() > 0
        connection.socket.abort()

    async def _close(self) -> None:
        if self._server:
            self._server.close()
        if self._keeper:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])
        connections = list(self._connections.values())
        # Closing with replies unread would reset the connection, and lose what was sent last.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.farewell):
                for connection in connections:
                    with contextlib.suppress(OSError):
                        connection.socket.write_eof()
                for connection in connections:
                    if connection.is_reading:
                        await connection.ended.wait()
        await self.abort_connections()

    async def abort_connections(self) -> None:
        """End them all at once. A connecting end that is still open then makes a new one."""
        for connection in list(self._connections.values()):
            if not connection.ended.is_set():
                self._abort(connection)
                await connection.ended.wait()


def _tune(sock: socket.socket, timeout: float) -> None:
    """Send each telegram at once, and notice a peer that is gone without a word."""
    seconds = max(round(timeout), 1)
    options = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": seconds, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 5}
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in options.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

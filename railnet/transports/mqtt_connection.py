"""The only module that uses private parts of aiomqtt.

Its public interface has no synchronous publish, hides the socket, and reports a loss late.
"""

import asyncio
import contextlib
import logging
import socket
import ssl
import struct
import sys
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from railnet.transports.base import CLOSING_SECONDS, MAX_WAITING
from railnet.transports.reasons import reason_for
from railnet.transports.url import Peer
from railnet.units import SECOND, format_duration

_Result = TypeVar("_Result")
_LINGER = struct.Struct("HH" if sys.platform == "win32" else "ii")
_KEEPALIVE_EXPIRED = 141
_LOGIN_REFUSED = (134, 135)
_LOST = "the connection to the broker was lost"

# Failures are reported through RailnetError and on_state; the log is for debugging only.
_LOG = logging.getLogger("railnet.transports.mqtt")
_LOG.addHandler(logging.NullHandler())


class MqttConnection(aiomqtt.Client):
    """One connection to a broker. It is never reused, so no old telegram is sent later."""

    def __init__(
        self,
        broker: Peer,
        topic: str,
        *,
        client_id: str,
        user: str | None,
        password: str | None,
        tls: ssl.SSLContext | None,
        timeout: float,
        keepalive: int,
        on_up: Callable[[Peer, Peer], None],
        on_message: Callable[[bytes, bool], None],
        on_down: Callable[[str, int], None],
    ) -> None:
        early: list[aiomqtt.Message] = []

        class Inbox(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on at once, and holds only those that come before `on_up`."""

            def put_nowait(_, item: aiomqtt.Message) -> None:
                if self._subscribed:
                    on_message(item.payload, item.retain)
                elif len(early) < MAX_WAITING:
                    early.append(item)

        super().__init__(
            *broker,
            username=user,
            password=password,
            identifier=client_id,
            clean_session=True,
            tls_context=tls,
            timeout=timeout,
            keepalive=keepalive,
            logger=_LOG,
            queue_type=Inbox,
            socket_options=[
                (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
                # Or the kernel goes on delivering old telegrams after the link is given up.
                (socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(1, 0)),
            ],
        )
        self._client.connect_timeout = timeout
        self._client.on_publish = None  # building its arguments costs more than the publishing
        self._disconnected.add_done_callback(self._on_read_failure)
        self._report_up, self._report_message, self._report_down = on_up, on_message, on_down
        self._topic, self._early = topic, early
        self._unsent: deque[MQTTMessageInfo] = deque()
        self._secure = tls is not None
        self._dialling = True
        self._subscribed = False
        self._reason = ""
        self.ended = asyncio.Event()
        self.drained = asyncio.Event()
        self.drained.set()

    async def open(self) -> None:
        """Connect and subscribe, or raise ConnectionError with the reason."""
        try:
            await self.__aenter__()
            (granted,) = await self.subscribe(self._topic)
            if isinstance(granted, ReasonCode) and granted.is_failure:
                self._abort(f"the broker refused a subscription to {self._topic!r}")
        except (aiomqtt.MqttError, UnicodeError) as error:
            self._abort(self._explain(error))
            self._reason = _refusal(error) or self._reason
        except BaseException:
            self._abort("cancelled")
            raise
        if not self.ended.is_set() and isinstance(sock := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):  # the peer has gone already
                self._report_up(sock.getsockname()[:2], sock.getpeername()[:2])
                self._subscribed = True
        if not self._subscribed:
            self._abort(_LOST)
            raise ConnectionError(self._reason)
        for message in self._early:
            self._report_message(message.payload, message.retain)

    def send(self, topic: str, payload: bytes) -> bool:
        if self._count_unsent() >= MAX_WAITING or (sent := self._client.publish(topic, payload)).rc:
            return False
        self._unsent.append(sent)
        self.drained.clear()
        return True

    def _count_unsent(self) -> int:
        while self._unsent and self._unsent[0].is_published():
            self._unsent.popleft()
        return len(self._unsent)

    async def close(self) -> None:
        try:
            if self._subscribed and not self.ended.is_set():
                with contextlib.suppress(aiomqtt.MqttError, OSError):
                    async with asyncio.timeout(CLOSING_SECONDS):
                        # The answer shows that the broker has read all that went before.
                        await self.unsubscribe(self._topic)
                        if isinstance(sock := self._client.socket(), socket.socket):
                            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER.pack(0, 0))
                        self._client.disconnect()
                        await self.ended.wait()
        finally:
            self._abort("closed")

    def _abort(self, reason: str) -> None:
        """Close at once. Never call this from a paho callback, which holds the socket's lock."""
        if not self._dialling:
            self._client._sock_close()
        self._end(reason)

    def _end(self, reason: str) -> None:
        if self.ended.is_set():
            return
        self._reason = reason
        self.ended.set()
        self.drained.set()
        # aiomqtt would leave these to time out.
        waiters: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for waiter in waiters:
            if not waiter.done():
                waiter.set_exception(aiomqtt.MqttError(reason))
                waiter.exception()  # mark it as retrieved, in case nobody waits
        self._report_down(reason, self._count_unsent())

    def _explain(self, error: Exception) -> str:
        cause = error.__context__ or error
        if isinstance(error, UnicodeError):
            return reason_for(error)
        if isinstance(cause, TimeoutError):
            return f"no answer within {format_duration(self.timeout * SECOND)}"
        if self._secure and isinstance(cause, ConnectionResetError):
            return "the broker closed the connection; does it speak TLS on this port?"
        return reason_for(cause if isinstance(cause, OSError) else error)

    async def _wait_for(self, fut: Awaitable[_Result], timeout: float | None) -> _Result:
        # aiomqtt's version uses asyncio.wait_for, which in Python 3.11 can swallow a cancellation.
        try:
            async with asyncio.timeout(self.timeout):
                return await fut
        except TimeoutError as error:
            raise aiomqtt.MqttError from error

    def _client_connect(self) -> None:
        # This runs in a thread, which cancelling does not stop.
        try:
            super()._client_connect()
        finally:
            self._loop.call_soon_threadsafe(self._on_dialled)

    def _on_dialled(self) -> None:
        self._dialling = False
        if self.ended.is_set():
            self._client._sock_close()

    def _on_socket_register_write(self, *_: Any) -> None:
        # aiomqtt would watch the socket a turn later, when it may have been closed.
        self._loop.call_soon_threadsafe(self._write)

    def _write(self) -> None:
        self._client.loop_write()
        if not self._client.want_write():
            self.drained.set()
        elif sock := self._client.socket():
            self._loop.add_writer(sock.fileno(), self._write)

    def _on_disconnect(self, client: Any, data: Any, flags: Any, code: Any, _: Any = None) -> None:
        if code.value == _KEEPALIVE_EXPIRED:
            self._end("the broker stopped answering")
        elif self._connected.done():
            self._end(_LOST)
        else:
            hint = "?cert=FILE&key=FILE" if self._secure else "mqtts://"
            self._end(f"the broker closed the connection; does it need {hint}?")

    def _on_read_failure(self, disconnected: asyncio.Future[None]) -> None:
        disconnected.exception()
        self._abort(_LOST)


def _refusal(error: Exception) -> str | None:
    """Why the broker said no, if it did."""
    if not isinstance(code := getattr(error, "rc", None), ReasonCode):
        return None
    if code.value in _LOGIN_REFUSED:
        return "the broker refused the login; check the user name and password"
    return f"the broker refused the connection ({str(code).lower()})"

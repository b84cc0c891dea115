import asyncio
import socket
from typing import TYPE_CHECKING, Self

from railnet.errors import RailnetError
from railnet.transports.reasons import reason_for
from railnet.transports.url import LOOPBACK

if TYPE_CHECKING:
    from railnet.transports.amqtt_broker import Broker


class EmbeddedBroker:
    """An in-process MQTT 3.1.1 broker on loopback, with no login. Port 0 takes a free port."""

    _broker: "Broker"
    _server: asyncio.Server

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    @property
    def url(self) -> str:
        return f"mqtt://{LOOPBACK}:{self.port}"

    async def __aenter__(self) -> Self:
        from railnet.transports.amqtt_broker import Broker

        self._broker = Broker()
        await self._broker.start()
        try:
            self._server = await asyncio.start_server(self._accept, LOOPBACK, self.port)
        except (OSError, OverflowError) as error:
            await self._broker.shutdown()
            raise RailnetError(
                f"cannot start a broker at {self.url}: {reason_for(error)}"
            ) from None
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        for writer in self._clients.values():
            writer.transport.abort()
        await asyncio.gather(*self._clients)
        await self._broker.shutdown()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not self._server.is_serving():
            writer.transport.abort()
            return
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        task = asyncio.create_task(self._broker.serve(reader, writer))
        self._clients[task] = writer
        task.add_done_callback(self._clients.pop)

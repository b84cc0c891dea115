# mypy: disable-error-code="import-untyped"

import asyncio
import logging

import amqtt.broker
from amqtt.contexts import BrokerConfig, ListenerConfig, ListenerType
from amqtt.mqtt.disconnect import DisconnectPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

_LOG = logging.getLogger("railnet.transports.broker")


class Broker(amqtt.broker.Broker):  # type: ignore[misc]  # amqtt ships no types
    """The amqtt broker, serving the connections that are passed to it. It is slow to import."""

    def __init__(self) -> None:
        # amqtt warns of every client that leaves, and its debug lines hold passwords.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        super().__init__(
            BrokerConfig(
                listeners={"default": ListenerConfig(type=ListenerType.EXTERNAL)},
                plugins={"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
            )
        )

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await self.stream_connected(reader, writer, "default")
        except Exception as error:
            # amqtt raises any error for a lost or faulty client. Drop only that client.
            _LOG.debug("dropped a client: %s", type(error).__name__)
        finally:
            writer.close()

    async def _client_message_loop(self, session: Session, handler: BrokerProtocolHandler) -> None:
        """Deliver a client's queued messages before it disconnects; amqtt would drop them."""
        disconnected = handler.wait_disconnect

        async def disconnected_and_delivered() -> DisconnectPacket | None:
            packet = await disconnected()
            while not session.delivered_message_queue.empty():
                await asyncio.sleep(0)
            return packet

        handler.wait_disconnect = disconnected_and_delivered
        await super()._client_message_loop(session, handler)

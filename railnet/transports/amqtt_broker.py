"""amqtt, set up to serve connections that are handed to it. It is slow to import."""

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
            # amqtt lets out whatever a vanished or garbled client causes; only that client ends.
            _LOG.debug("dropped a client: %s", type(error).__name__)
        finally:
            writer.close()

    async def _client_message_loop(self, session: Session, handler: BrokerProtocolHandler) -> None:
        """amqtt discards what it has not yet passed on when the sender leaves; finish it first."""
        disconnected = handler.wait_disconnect

        async def disconnected_and_delivered() -> DisconnectPacket | None:
            packet = await disconnected()
            while not session.delivered_message_queue.empty():
                await asyncio.sleep(0)
            return packet

        handler.wait_disconnect = disconnected_and_delivered
        await super()._client_message_loop(session, handler)

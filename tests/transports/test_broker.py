import asyncio
import contextlib
import socket
import subprocess
import sys

import pytest

from railnet.errors import RailnetError
from railnet.transports import EmbeddedBroker


async def test_listens_on_loopback_without_nagle(end, tidy):
    async with EmbeddedBroker() as broker, end(f"{broker.url}/t"):
        assert broker.url == f"mqtt://127.0.0.1:{broker.port}"
        assert [s.getsockname() for s in broker._server.sockets] == [("127.0.0.1", broker.port)]
        (writer,) = broker._clients.values()
        assert writer.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


async def test_taken_port(tidy):
    async with EmbeddedBroker() as first:
        with pytest.raises(RailnetError, match=f"{first.url}: the port is taken"):
            await EmbeddedBroker(first.port).__aenter__()


async def test_stops_under_traffic_and_starts_again_on_its_port(end, until, tidy):
    async with contextlib.AsyncExitStack() as clients:
        async with EmbeddedBroker() as broker:
            server = await clients.enter_async_context(end(f"{broker.url}/t", listen=True))
            client = await clients.enter_async_context(end(f"{broker.url}/t"))
            for _ in range(300):
                client.send(b"x")
            await until(lambda: server.heard)
        await until(lambda: not server.up and not client.up)
        async with EmbeddedBroker(broker.port):
            await until(lambda: server.up and client.up)
            client.send(b"again")
            await until(lambda: b"again" in server.heard)


@pytest.mark.parametrize("junk", [b"", b"\x10", b"GET / HTTP/1.1\r\n\r\n", b"\x10\x02\xff\xff"])
async def test_survives_a_client_that_is_not_mqtt(end, tidy, junk):
    async with EmbeddedBroker() as broker:
        _, writer = await asyncio.open_connection("127.0.0.1", broker.port)
        writer.write(junk)
        async with end(f"{broker.url}/t") as client:
            assert client.up
    writer.close()


def test_imports_late_and_prints_nothing():
    script = """
import sys
from railnet.transports import *

parse_url("mqtts://localhost/t")
assert not {"aiomqtt", "amqtt", "paho"} & set(sys.modules)

async def main():
    async with EmbeddedBroker() as broker:
        client = create_transport(broker.url + "/t", listen=False, on_receive=print)
        await client.open()
        client.send(b"x")
    await client.close()

run(main())
"""
    done = subprocess.run([sys.executable, "-Wdefault", "-c", script], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")

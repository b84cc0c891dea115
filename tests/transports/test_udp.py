import asyncio
import socket

import pytest

from railnet.errors import RailnetError
from railnet.transports import create_transport, udp

pytestmark = pytest.mark.usefixtures("tidy")


@pytest.mark.parametrize(
    ("host", "address"), [("", "127.0.0.1"), ("localhost", "127.0.0.1"), ("[::1]", "::1")]
)
async def test_both_ways(end, until, request, host, address):
    if address == "::1":
        request.getfixturevalue("ipv6")
    payloads = [b"\x00\xff", b"", bytes(9000)]
    async with end(f"udp://{host}:0", listen=True) as server, end(server.url) as client:
        assert server.local == client.remote == (address, server.url.port)
        assert client.local[0] == address
        assert server.up and client.up and client.send_topic is client.receive_topic is None
        for payload in payloads:
            client.send(payload)
        await until(lambda: len(server.heard) == 3)
        server.send(b"answer")
        await until(lambda: client.heard)
    assert server.heard == payloads and server.peers == [client.local] * 3
    assert client.heard == [b"answer"] and client.peers == [server.local]
    assert not client.up and [up for up, _ in client.states] == [True]


async def test_listener_answers_the_last_peer_or_the_named_one(end, until):
    async with end("udp://:0", listen=True) as server, end(server.url) as a, end(server.url) as b:
        server.send(b"nobody yet")
        a.send(b"a")
        await until(lambda: server.heard)
        b.send(b"b")
        await until(lambda: len(server.heard) == 2)
        server.send(b"last")
        server.send(b"named", a.local)
        await until(lambda: a.heard and b.heard)
    assert (a.heard, b.heard, server.dropped) == ([b"named"], [b"last"], 1)


@pytest.mark.parametrize("host", ["", "127.0.0.1"])
async def test_bind_fixes_the_source(end, until, host):
    async with end("udp://:0", listen=True) as server:
        async with end("udp://:0", listen=True) as probe:
            pass
        async with end(f"{server.url}?bind={host}:{probe.url.port}") as client:
            client.send(b"x")
            await until(lambda: server.heard)
    assert server.peers == [client.local] == [probe.local]


async def test_addresses_that_cannot_be_had(end):
    async with end("udp://:0", listen=True) as first:
        with pytest.raises(RailnetError, match=f"listen on {first.url}: the port is taken"):
            await end(first.url, listen=True).open()
        with pytest.raises(RailnetError, match="the port is taken"):
            await end(f"{first.url}?bind=127.0.0.1:{first.url.port}").open()
        with pytest.raises(RailnetError, match="one address is IPv4 and the other IPv6"):
            await end(f"{first.url}?bind=[::1]:0").open()
    with pytest.raises(RailnetError, match="host name is not known"):
        await end("udp://a..b:1").open()


async def test_refusals_are_counted_and_cost_no_later_telegram(end, until):
    server = end("udp://:0", listen=True)
    await server.open()
    async with end(server.url) as client:
        await server.close()
        client.send(b"refused")
        await until(lambda: client.refused == 1)
        client.send(b"refused, and the refusal is still unread at the next send")
        async with end(server.url, listen=True) as back:
            client.send(b"gets through")
            await until(lambda: back.heard)
    assert (back.heard, client.refused, client.dropped) == ([b"gets through"], 2, 0)


async def test_what_cannot_go_is_counted(end):
    async with end("udp://:0", listen=True) as server:
        client = end(server.url)
        client.send(b"before opening")
        async with client:
            client.send(bytes(70_000))
        client.send(b"after closing")
    assert (client.dropped, server.heard) == (3, [])


async def test_a_burst_is_read_in_bounded_batches_and_in_order(end):
    burst = [bytes([n]) for n in range(200)]
    async with end("udp://:0", listen=True) as server, end(server.url) as client:
        for payload in burst:
            client.send(payload)
        counts = {0}
        async with asyncio.timeout(20):
            while len(server.heard) < len(burst):
                await client.drain()
                counts.add(len(server.heard))
        with socket.socket(type=socket.SOCK_DGRAM) as plain:
            size = socket.SOL_SOCKET, socket.SO_RCVBUF
            assert server._socket.getsockopt(*size) > plain.getsockopt(*size)
    assert server.heard == burst
    assert 2 < len(counts) < 20


async def test_a_full_socket_keeps_order_up_to_a_limit(end, until, monkeypatch):
    def full(*_):  # loopback never fills a send buffer
        raise BlockingIOError

    monkeypatch.setattr(udp, "MAX_WAITING", 3)
    async with end("udp://:0", listen=True) as server, end(server.url) as client:
        with monkeypatch.context() as patch:
            patch.setattr(socket.socket, "send", full)
            client.send(b"1")
            draining = asyncio.create_task(client.drain())
            await asyncio.sleep(0.01)
            assert not draining.done()
        for payload in (b"2", b"3", b"4"):
            client.send(payload)
        await draining
        await until(lambda: len(server.heard) == 3)
    assert (server.heard, client.dropped) == ([b"1", b"2", b"3"], 1)


def fail(*_):
    raise ConnectionRefusedError("from the callback")


async def test_callback_error_interrupts_the_block(end):
    server = create_transport("udp://:0", listen=True, on_receive=fail)
    with pytest.raises(ConnectionRefusedError, match="from the callback"):
        async with server, end(server.url) as client:
            client.send(b"x")
            await asyncio.Event().wait()
    assert server.refused == 0
    assert asyncio.current_task().cancelling() == 0


async def test_callback_error_without_a_block_is_reported_and_raised(end, until, tidy):
    server = create_transport("udp://:0", listen=True, on_receive=fail)
    await server.open()
    async with end(server.url) as client:
        client.send(b"x")
        await until(lambda: tidy)
    assert str(tidy.pop()["exception"]) == "from the callback"
    for step in (server.drain, server.close):
        with pytest.raises(ConnectionRefusedError):
            await step()

import socket

import pytest
from ports import free_port

from railnet.errors import RailnetError


async def test_bytes_go_both_ways(end, until, tidy):
    async with end("tcp://:0", listen=True) as server, end(server.url) as client:
        client.send(b"ab")
        client.send(b"cd")
        await until(lambda: b"".join(server.heard) == b"abcd")
        server.send(b"ok")
        await until(lambda: client.heard == [b"ok"])
        assert server.peers[0] == client.local and server.local[0] == "127.0.0.1"


async def test_a_listener_answers_the_client_that_is_named(end, until, tidy):
    async with end("tcp://:0", listen=True) as server:
        async with end(server.url) as one, end(server.url) as two:
            two.send(b"2")
            await until(lambda: server.heard)
            server.send(b"for one", one.local)
            server.send(b"for the latest")
            await until(lambda: one.heard and two.heard)
        await until(lambda: not server.up)
        server.send(b"for nobody")
    assert (one.heard, two.heard, server.dropped) == ([b"for one"], [b"for the latest"], 1)


async def test_a_dropped_connection_is_said_and_made_again(end, until, tidy):
    async with end("tcp://:0", listen=True) as server, end(server.url) as client:
        await until(lambda: server.up)
        server.disconnect()
        await until(lambda: len(client.states) == 3)
        client.send(b"again")
        await until(lambda: server.heard == [b"again"])
    assert [up for up, _ in client.states[:3]] == [True, False, True]
    assert client.states[1][1] == "the peer closed the connection; trying again"


async def test_a_first_connection_that_fails(end, until, tidy):
    url = f"tcp://:{free_port(socket.SOCK_STREAM)}"
    with pytest.raises(RailnetError, match=r"cannot connect to tcp://.*nothing listens there"):
        await end(url).open()
    client = end(url)
    client.keeps_trying = True
    async with client:
        client.send(b"too early")
        async with end(url, listen=True):
            await until(lambda: client.up)
    assert client.dropped == 1 and "refused" in client.states[0][1]


async def test_a_peer_that_reads_nothing_does_not_block_for_ever(end, until, tidy):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        async with end(f"tcp://:{deaf.getsockname()[1]}?timeout=50ms") as client:
            for _ in range(24):
                client.send(bytes(1 << 20))
            await client.drain()
            await until(lambda: len(client.states) > 1)
    assert client.dropped and "has read nothing" in client.states[1][1]


async def test_a_port_that_is_taken(end):
    async with end("tcp://:0", listen=True) as server:
        with pytest.raises(RailnetError, match="the port is taken"):
            await end(server.url, listen=True).open()

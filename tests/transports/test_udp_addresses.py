"""The address that was called, replies from elsewhere, broadcast and multicast."""

import socket
import sys

import pytest

from railnet.errors import RailnetError
from railnet.transports import parse_url

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")


@pytest.mark.parametrize("everywhere", ["0.0.0.0", "[::]"])
async def test_a_listener_replies_from_the_address_that_was_called(everywhere, end, until, request):
    if everywhere == "[::]":
        request.getfixturevalue("ipv6")
    async with end(f"udp://{everywhere}:0", listen=True) as server:
        port = server.url.port
        async with end(f"udp://127.0.0.2:{port}") as two, end(f"udp://127.0.0.3:{port}") as three:
            two.send(b"2")
            three.send(b"3")
            await until(lambda: len(server.heard) == 2)
            for payload, peer in zip(server.heard, server.peers, strict=True):
                server.send(payload, peer)
            await until(lambda: two.heard and three.heard)
            assert server.local_for(server.peers[0])[0].endswith("127.0.0.2")
    assert (two.peers, three.peers) == ([("127.0.0.2", port)], [("127.0.0.3", port)])


@pytest.mark.parametrize(
    ("option", "heard"),
    [("", []), ("?replies=host", [b"port"]), ("?replies=any", [b"port", b"host"])],
)
async def test_replies_from_elsewhere_are_counted_or_accepted(option, heard, end, until):
    async with end("udp://:0", listen=True) as server, end(f"{server.url}{option}") as client:
        for host, payload in (("127.0.0.1", b"port"), ("127.0.0.2", b"host")):
            with socket.socket(type=socket.SOCK_DGRAM) as other:
                other.bind((host, 0))
                other.sendto(payload, client.local)
        await until(lambda: len(client.heard) + client.strays == 2)
        assert client.heard == heard
        with socket.socket(type=socket.SOCK_DGRAM) as thief, pytest.raises(OSError, match="in use"):
            thief.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            thief.bind(client.local)


@pytest.mark.parametrize(
    "url",
    ["udp://127.255.255.255:0?broadcast=yes", "udp://239.255.0.7:0?interface=127.0.0.1&ttl=0"],
)
async def test_one_datagram_reaches_two_listeners_and_both_can_reply(url, end, until):
    async with (
        end(url, listen=True) as one,
        end(one.url, listen=True) as two,
        end(one.url) as sender,
    ):
        sender.send(b"all")
        await until(lambda: one.heard == two.heard == [b"all"])
        one.send(b"1")
        two.send(b"2")
        await until(lambda: sorted(sender.heard) == [b"1", b"2"])


async def test_broadcast_must_be_asked_for(end):
    with pytest.raises(RailnetError, match=r"add \?broadcast=yes"):
        await end("udp://127.255.255.255:9").open()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("udp://:1?ttl=1", "for a multicast address"),
        ("udp://239.0.0.1:1?ttl=256", "from 0 to 255"),
        ("udp://239.0.0.1:1?interface=lo", "this machine's addresses"),
        ("udp://:1?replies=all", "replies cannot be 'all'"),
    ],
)
def test_bad_options(text, message):
    with pytest.raises(RailnetError, match=message):
        parse_url(text)

import asyncio
import contextlib
import gc
import socket

import pytest
from mosquitto import Mosquitto

from railnet.transports import create_transport


@pytest.fixture
def until():
    async def wait(condition):
        async with asyncio.timeout(20):
            while not condition():
                await asyncio.sleep(0.002)

    return wait


@pytest.fixture
def end():
    """Make a transport that keeps what it `heard`, from which `peers`, and its `states`."""

    def make(url, listen=False):
        def receive(payload, peer):
            transport.heard.append(payload)
            transport.peers.append(peer)

        transport = create_transport(
            url,
            listen=listen,
            on_receive=receive,
            on_state=lambda up, reason: transport.states.append((up, reason)),
        )
        transport.heard, transport.peers, transport.states = [], [], []
        return transport

    return make


@pytest.fixture
def mosquitto(program, tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            Mosquitto(program("mosquitto"), tmp_path, **settings)
        )


@pytest.fixture
async def tidy():
    """Fail a test that leaves a task behind or makes the event loop complain."""
    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    yield complaints
    await asyncio.sleep(0.01)
    gc.collect(1)
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert complaints == []


@pytest.fixture
def ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")

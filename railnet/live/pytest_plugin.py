"""Fixtures for users' tests. pytest imports this at every start, so it imports little."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from railnet.live.proxying.impaired_link import ImpairedLink
    from railnet.live.scripting.peer import ScriptedPeer


@pytest.fixture
def impaired_link() -> "Iterator[Callable[..., ImpairedLink]]":
    """`impaired_link(target, "loss 10%")` starts a proxy to the target, until the test ends.

    Send to the link's `address` or `url`, change it with `impair(spec)`, and read its counters
    in `forward` and `back`.
    """
    from railnet.live.proxying.impaired_link import ImpairedLink

    with ExitStack() as links:

        def start(*arguments: Any, **options: Any) -> ImpairedLink:
            return links.enter_context(ImpairedLink(*arguments, **options))

        yield start


@pytest.fixture
def scripted_peer(request: pytest.FixtureRequest) -> "Iterator[Callable[..., ScriptedPeer]]":
    """`scripted_peer(codec, url)` connects to a device, and keeps the link up until the test ends.

    Use its `send`, `expect` and `expect_silence`. A failure leaves railnet-out/TEST.pcapng.
    """
    from railnet.live.scripting.peer import ScriptedPeer

    name = re.sub(r"[^\w-]+", "-", request.node.nodeid)[-100:].strip("-")
    with ExitStack() as peers:

        def start(*arguments: Any, **options: Any) -> ScriptedPeer:
            options.setdefault("failure_capture", f"railnet-out/{name}.pcapng")
            return peers.enter_context(ScriptedPeer(*arguments, **options))

        yield start

"""The `impaired_link` fixture. pytest imports this at every start, so it imports little."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from railnet.live.impaired_link import ImpairedLink


@pytest.fixture
def impaired_link() -> "Iterator[Callable[..., ImpairedLink]]":
    """`impaired_link(target, "loss 10%")` starts a proxy to the target, until the test ends.

    Send to the link's `address` or `url`, change it with `impair(spec)`, and read its counters
    in `forward` and `back`.
    """
    from railnet.live.impaired_link import ImpairedLink

    with ExitStack() as links:

        def start(*arguments: Any, **options: Any) -> ImpairedLink:
            return links.enter_context(ImpairedLink(*arguments, **options))

        yield start

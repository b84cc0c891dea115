from contextlib import ExitStack

import pytest
from live.bench import Device


@pytest.fixture
def device():
    with ExitStack() as sockets:

        def make():
            made = Device()
            sockets.enter_context(made.socket)
            return made

        yield make

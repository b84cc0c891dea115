import signal
from contextlib import ExitStack

import pytest
from live.bench import Device, Process


@pytest.fixture
def device():
    with ExitStack() as sockets:

        def make():
            made = Device()
            sockets.enter_context(made.socket)
            return made

        yield make


@pytest.fixture
def start():
    with ExitStack() as processes:

        def make(*arguments):
            made = Process(arguments)
            processes.callback(made.stop, signal.SIGKILL)
            return made

        yield make

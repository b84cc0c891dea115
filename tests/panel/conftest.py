import asyncio
import json
import threading
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection

import pytest
from browser import visit  # noqa: F401

from railnet.emulator import Scenario
from railnet.panel import Session, listen, serve, url_of
from railnet.units import Duration


@pytest.fixture
def session(tmp_path):
    """`session(name_or_yaml, to="10s")` gives a paused run."""
    with ExitStack() as stack:

        def start(source, to="0s", **options):
            scenario = Scenario.parse(source) if "\n" in source else Scenario.load(source)
            started = Session(scenario, tmp_path / "panel" / scenario.name, **options)
            stack.enter_context(started).emulation.advance(Duration.parse(to))
            return started

        yield start


class Served:
    def __init__(self, session, listener):
        self.session = session
        self.url = url_of(listener)
        self.port = listener.getsockname()[1]

    def ask(self, path, body=None, **headers):
        """The status, headers and body of the answer."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            headers.setdefault("Content-Type", "application/json")
            body = body if isinstance(body, bytes) else json.dumps(body)
        connection = HTTPConnection("127.0.0.1", self.port, timeout=20)
        try:
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read()
        finally:
            connection.close()


@contextmanager
def _served(session, paused):
    with listen() as listener, asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        served, stop, loop = Served(session, listener), asyncio.Event(), runner.get_loop()
        work = serve(session, listener, stop, paused=paused)
        thread = threading.Thread(target=loop.run_until_complete, args=(work,))
        thread.start()

        def end():
            loop.call_soon_threadsafe(stop.set)
            thread.join()

        served.end = end
        try:
            yield served
        finally:
            end()


@pytest.fixture
def panel(session):
    """As `session`, served from a thread. Name it before `visit`, so that the page closes first."""
    with ExitStack() as stack:
        yield lambda *arguments, paused=True, **options: stack.enter_context(
            _served(session(*arguments, **options), paused)
        )

"""Real Chromium for the tests of pages.

Import the `visit` fixture into a test module or a conftest (`from browser import visit`).
The test fails if a page logs an error or asks for anything outside its own origin.
"""

import asyncio
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest


def _is_own(request, url):
    """A file may load nothing but itself; a served page, nothing but its host and port."""
    asked, own = urlsplit(request), urlsplit(url)
    if asked.scheme in ("data", "blob", "about"):
        return True
    if own.scheme == "file":
        return (asked.scheme, asked.path) == ("file", own.path)
    return asked.netloc == own.netloc


class Browser:
    def __init__(self, chromium):
        self._chromium = chromium
        self.problems = []
        """A test that provokes one asserts on it and clears the list."""

    def __call__(self, address, *, width=1400, height=900, **options):
        """A Playwright page at this URL or Path; `options` are those of `new_context`."""
        url = address.resolve().as_uri() if isinstance(address, Path) else address
        context = self._chromium.new_context(viewport={"width": width, "height": height}, **options)
        context.set_default_timeout(20_000)
        context.route(lambda request: not _is_own(request, url), self._refuse)
        page = context.new_page()
        page.on("console", self._logged)
        page.on("pageerror", lambda error: self.problems.append(f"exception: {error}"))
        page.on("websocket", lambda socket: _is_own(socket.url, url) or self._foreign(socket.url))
        page.goto(url)
        return page

    def _logged(self, message):
        if message.type == "error":
            self.problems.append(f"console: {message.text}")

    def _foreign(self, url):
        self.problems.append(f"request outside the page's origin: {url}")

    def _refuse(self, route):
        self._foreign(route.request.url)
        route.abort()


@contextmanager
def _running(loop):
    """Playwright leaves its event loop set as running, and no other can start while it is."""
    asyncio._set_running_loop(loop)
    try:
        yield
    finally:
        asyncio._set_running_loop(None)


@contextmanager
def launched(executable):
    """Gives Chromium, and the event loop that it must be used with."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        loop = asyncio.get_running_loop()
        asyncio._set_running_loop(None)
        try:
            yield chromium, loop
        finally:
            asyncio._set_running_loop(loop)
            chromium.close()


@pytest.fixture
def visit(chromium):
    """`visit(url_or_path)` gives a page, which shares nothing with any other."""
    shared, loop = chromium
    with _running(loop):
        opened = Browser(shared)
        yield opened
        for context in shared.contexts:
            context.close()
    assert not opened.problems

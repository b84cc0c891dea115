"""Real Chromium for the tests of pages.

Import the `visit` fixture into a test module or a conftest (`from browser import visit`).
The test fails if a page logs an error or asks for anything outside its own origin.
"""

from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright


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
def browser(executable):
    with sync_playwright() as playwright, ExitStack() as stack:
        chromium = playwright.chromium.launch(executable_path=executable)
        stack.callback(chromium.close)
        opened = Browser(chromium)
        yield opened
    assert not opened.problems


@pytest.fixture
def visit(program):
    """`visit(url_or_path)` gives a page.

    Playwright holds an event loop while it runs, so it lasts one test and no longer: otherwise
    the asyncio tests after it could not start theirs.
    """
    with browser(program("chromium")) as opened:
        yield opened

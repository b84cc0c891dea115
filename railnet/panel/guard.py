"""Refuse requests from other web sites, which reach loopback through the browser."""

import re

from aiohttp import web
from aiohttp.typedefs import Handler

# Any port, so that a forwarded one works. A name that was rebound to 127.0.0.1 does not match.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _refusal(request: web.Request) -> str | None:
    headers = request.headers
    host = headers.get("Host", "")
    if not _OWN_HOST.fullmatch(host):
        return "the panel answers only as 127.0.0.1 or localhost"
    if headers.get("Origin", f"http://{host}").lower() != f"http://{host}".lower():
        return "the panel answers only its own page"
    # An image or a script is fetched with no Origin. A link to the page itself does no harm.
    if request.path != "/" and headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        return "the panel answers only its own page"
    # A form cannot send JSON, and another site's script needs a CORS preflight for it.
    if request.method == "POST" and request.content_type != "application/json":
        return "a request must be sent as application/json"
    return None


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    if refusal := _refusal(request):
        raise web.HTTPForbidden(text=refusal)
    return await handler(request)


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)

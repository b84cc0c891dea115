"""Serves the page and its data on loopback, and keeps the run in step with the wall clock."""

import asyncio
import secrets
import socket
import time
from pathlib import Path
from typing import Annotated, Any

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from railnet.errors import RailnetError
from railnet.panel import frames
from railnet.panel.guard import add_headers, guard
from railnet.panel.history import SORTS
from railnet.panel.session import FILES, Session, Stride
from railnet.text import parse_hex
from railnet.transports.reasons import reason_for

HOST = "127.0.0.1"
_ASSETS = Path(__file__).with_name("assets")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
"""Not left to `mimetypes`, which on Windows may call a script plain text."""
_LARGEST_REQUEST = 16 * 1024
_CHUNK = 1 << 20
_TICK = 0.02
_LONGEST_TICK = 0.5
"""Time in which the machine was suspended is skipped."""


class ControlRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The body of `POST /order`: what the user wants done with the run."""

    restart: bool = False
    manual: bool | None = None
    speed: float | None = None
    command: Annotated[str, msgspec.Meta(max_length=2100)] | None = None
    step: Stride | None = None
    running: bool | None = None


def _json(value: Any, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value, enc_hook=float)
    return web.Response(body=body, status=status, content_type="application/json")


@web.middleware
async def _report_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RailnetError as error:
        return _json({"error": str(error)}, 400)


class Panel:
    """The web application of one session."""

    def __init__(self, session: Session, *, paused: bool) -> None:
        self._session = session
        self._awaits_viewer = not paused
        self._assets = {path.name: path for path in _ASSETS.iterdir() if path.suffix in _TYPES}
        self._instance = {"instance": secrets.token_hex(4)}
        """Lets an open page notice that another panel has taken the port."""

    def application(self) -> web.Application:
        app = web.Application(middlewares=[guard, _report_errors], client_max_size=_LARGEST_REQUEST)
        app.on_response_prepare.append(add_headers)
        app.router.add_get("/layout", self._layout)
        app.router.add_get("/frame", self._frame)
        app.router.add_get("/files/{name}", self._file, allow_head=False)
        app.router.add_post("/explain", self._explain)
        app.router.add_post("/order", self._order)
        app.router.add_get("/{name:[^/]*}", self._asset)
        return app

    async def keep_time(self, stop: asyncio.Event) -> None:
        before = time.perf_counter()
        while not stop.is_set():
            await asyncio.sleep(0.002 if self._session.behind else _TICK)
            now = time.perf_counter()
            self._session.elapse(min(now - before, _LONGEST_TICK))
            before = now

    async def _asset(self, request: web.Request) -> web.Response:
        assets = frames.scripts(self._session.emulation) | self._assets
        if (path := assets.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def _layout(self, request: web.Request) -> web.Response:
        # The run waits for its first viewer, who would otherwise miss the start.
        if self._awaits_viewer and not self._session.emulation.finished:
            self._session.play()
        self._awaits_viewer = False
        return _json(frames.layout(self._session) | self._instance)

    async def _frame(self, request: web.Request) -> web.Response:
        query = request.query
        sorts = query["sorts"].split(",") if "sorts" in query else SORTS
        frame = frames.frame(self._session, query.get("selected", ""), query.get("link", ""), sorts)
        return _json(frame | self._instance)

    async def _explain(self, request: web.Request) -> web.Response:
        try:
            asked = msgspec.json.decode(await request.read(), type=dict[str, str])
            link, payload = self._session.emulation.links[asked["link"]], parse_hex(asked["hex"])
        except (KeyError, ValueError, msgspec.MsgspecError):
            raise RailnetError("give the name of a link, and a telegram in hex") from None
        return _json({"lines": frames.explanation(link, payload)})

    async def _order(self, request: web.Request) -> web.Response:
        try:
            order = msgspec.json.decode(await request.read(), type=ControlRequest)
        except (ValueError, msgspec.MsgspecError) as error:
            raise RailnetError(f"the request cannot be read: {error}") from None
        session, refusal = self._session, None
        if order.restart or order.manual is not None:
            session.restart(manual=session.manual if order.manual is None else order.manual)
        if order.speed is not None:
            session.set_speed(order.speed)
        if order.command is not None:
            refusal = session.command(order.command)
        if order.step is not None:
            session.step(order.step)
        if order.running is not None:
            session.play() if order.running else session.pause()
        return _json({"refusal": refusal})

    async def _file(self, request: web.Request) -> web.StreamResponse:
        if (name := request.match_info["name"]) not in FILES:
            raise web.HTTPNotFound
        self._session.save()
        path = self._session.folder / name
        response = web.StreamResponse(
            headers={"Content-Disposition": f"attachment; filename={name}"}
        )
        # The file keeps growing. Send its present size, which ends with a complete record.
        left = response.content_length = path.stat().st_size
        with path.open("rb") as file:
            await response.prepare(request)
            while chunk := file.read(min(left, _CHUNK)):
                left -= len(chunk)
                await response.write(chunk)
        return response


def listen(port: int = 0) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise RailnetError(f"cannot listen on {HOST}:{port}: {reason_for(error)}") from None


def url_of(listener: socket.socket) -> str:
    return f"http://{HOST}:{listener.getsockname()[1]}/"


async def serve(
    session: Session, listener: socket.socket, stop: asyncio.Event, *, paused: bool = False
) -> None:
    panel = Panel(session, paused=paused)
    runner = web.AppRunner(panel.application(), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        await panel.keep_time(stop)
    finally:
        await runner.cleanup()

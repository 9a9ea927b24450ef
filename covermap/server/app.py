"""The web server: who may ask, and which request goes where. It serves one page, and no file."""

import asyncio
import base64
import hmac
import json
import os
import re
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, QueryParams
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from covermap.common.threads import in_threads
from covermap.errors import CovermapError, InputError
from covermap.outputs.pictures.towns import towns_within
from covermap.server import coverage, ground
from covermap.server.mapper import words_of
from covermap.server.mercator import BLANK_PNG, WebTile
from covermap.server.page import Page
from covermap.server.planner import Planner
from covermap.server.saving import InTheWayError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8765
MOST_REQUEST_BYTES = 200_000
_MOST_TILES, _MOST_TOWNS = 100, 300
# With any port, which a tunnel may change. Another name could be one that an attacker has pointed at this machine.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "strict-origin",  # a base map's server learns no token
    "Cache-Control": "no-store",
}
_UNKNOWN = "The page asked for something that is not known. Reload it."


class Guard:
    """Refuses a request without the token, under another host name, or from another site's page."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, given = Headers(scope=scope), QueryParams(scope["query_string"]).get("token", "")
        host = headers.get("host", "")
        if not _OWN_HOST.fullmatch(host) or headers.get("origin", f"http://{host}") != f"http://{host}":
            refusal = "This server answers only its own page, at 127.0.0.1 or localhost."
        elif not hmac.compare_digest(given.encode(errors="replace"), self._token):
            refusal = "Open the whole address that covermap serve printed, with its token."
        else:
            return await self._app(scope, receive, send)
        return await PlainTextResponse(refusal, 403, _HEADERS)(scope, receive, send)


def application(planner: Planner, page: Page, token: str) -> ASGIApp:
    # So that panning leaves the cores to the map. Those that wait hold no thread, of which the edits need one.
    ground_work = asyncio.Semaphore(2)

    async def ground_tile(request: Request) -> Response:
        async with ground_work:
            if await request.is_disconnected():  # the page has moved on
                return Response()
            return await run_in_threadpool(draw_ground, request)

    def draw_ground(request: Request) -> Response:
        kind, *numbers = request.path_params.values()
        content, headers = None, _HEADERS
        with suppress(CovermapError, ValueError):  # the map tells what is wrong with terrain that it needs
            zoom, col, row = map(int, numbers)
            draw = planner.ground.relief if kind == "relief" else planner.ground.buildings
            content = draw(WebTile(zoom, col, row, ground.SIDE_PX))
            headers = _HEADERS | {"Cache-Control": "private, max-age=86400"}
        return Response(content or BLANK_PNG, headers=headers, media_type="image/png")

    of_page = _HEADERS | {"Content-Security-Policy": page.policy}
    routes = [
        Route("/", lambda _: HTMLResponse(page.html, headers=of_page)),
        Route("/ground/{kind}/{zoom}/{col}/{row}", ground_tile),
        Route("/api/{question}", _endpoint(planner), methods=["POST"]),
    ]
    return Guard(Starlette(routes=routes), token)


def _answer(planner: Planner, question: str, asked: object) -> object:
    match question, asked:
        case "plan", _:
            return planner.whole()
        case "status", {"after": int(serial)}:
            return planner.mapper.status(serial)
        case "edit", _:
            return planner.edit(asked)
        case "save", {"withMaps": bool(with_maps), "overwrite": bool(overwrite)}:
            return planner.save(with_maps, overwrite)
        case "tiles", {"tiles": list(tiles)} if len(tiles) <= _MOST_TILES:
            return in_threads(partial(_picture, planner.mapper.shown), tiles, 2)
        case "readout", {"at": [int() | float() as lat, int() | float() as lon], "zoom": int(zoom)}:
            return [*planner.ground.readout(lat, lon, zoom), *planner.mapper.shown.readout(lat, lon)]
        case "summits", {"tile": [int(zoom), int(col), int(row)]}:
            return planner.ground.summits(WebTile(zoom, col, row, ground.SIDE_PX))
        case "link", dict(ends):
            return planner.link(ends)
        case "overlay", {"name": str(name)}:
            return planner.overlay(name)
        case "towns", {"bounds": [south, west, north, east] as box} if all(isinstance(own, int | float) for own in box):
            return towns_within(south, west, north, east, _MOST_TOWNS)
        case "search", {"text": str(text)}:
            return planner.ground.search(text[:100])
    raise InputError(_UNKNOWN)


def _picture(shown: coverage.ShownMap, wanted: object) -> dict[str, Any]:
    match wanted:
        case [int(zoom), int(col), int(row), str(held)]:
            mark, content = shown.picture(WebTile(zoom, col, row, coverage.SIDE_PX), held)
            return {"mark": mark, "png": content and base64.b64encode(content).decode()}
    raise InputError(_UNKNOWN)


def _endpoint(planner: Planner) -> Callable[[Request], Awaitable[Response]]:
    """From JSON to JSON, on a thread. An error's words are for the user."""

    def respond(question: str, body: bytes) -> Response:
        try:
            return _json(_answer(planner, question, _parsed(body)))
        except CovermapError as error:
            return _json({"error": str(error), "mayOverwrite": isinstance(error, InTheWayError)}, 422)
        except Exception as error:
            return _json({"error": words_of(error)}, 500)

    async def endpoint(request: Request) -> Response:
        body = b""
        with suppress(ClientDisconnect):
            async for part in request.stream():
                if len(body := body + part) > MOST_REQUEST_BYTES:
                    return _json({"error": _UNKNOWN}, 413)
        return await run_in_threadpool(respond, request.path_params["question"], body)

    return endpoint


def _parsed(body: bytes) -> object:
    def number(text: str) -> float:
        if not abs(value := float(text)) < 1e15:
            raise ValueError
        return value

    try:
        return json.loads(body, parse_float=number, parse_constant=number, parse_int=lambda text: int(number(text)))
    except (ValueError, RecursionError):
        raise InputError(_UNKNOWN) from None


def _json(content: object, status: int = 200) -> Response:
    return Response(json.dumps(content, allow_nan=False, separators=(",", ":")), status, _HEADERS, "application/json")


def listening(port: int | None) -> socket.socket:
    """On that port, or else on the usual one if it is free."""
    for tried in (USUAL_PORT, 0) if port is None else (port,):
        try:
            return socket.create_server((LOOPBACK, tried))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
    raise InputError(f"The port {port} cannot be used: {cause}. Give another --port, or leave it out.")


@contextmanager
def serving(planner: Planner, page: Page, listener: socket.socket) -> Iterator[str]:
    """Answers on other threads until the block ends. Gives the address, with its token."""
    token = secrets.token_urlsafe(24)
    app = application(planner, page, token)
    quiet: dict[str, Any] = {"log_config": None, "log_level": "critical", "access_log": False, "server_header": False}
    config = uvicorn.Config(app, lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=1, **quiet)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer would wait 40 ms for its body
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={token}"
    thread.start()
    try:
        yield address
    finally:
        planner.close()
        server.should_exit = True
        thread.join(2)

"""The server of the pages, which only this machine can reach and no other site can use."""

import asyncio
import json
import logging
import os
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.view import OPERATOR, PARTICIPANT, Drawn, Message, Pause, View
from flextorch.system.json_values import strict

ADDRESS = "127.0.0.1"
PAGES = Path(__file__).with_name("pages")
# Windows takes these from its registry, where they may be wrong.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
# A page's answers are a few bytes long.
LONGEST_ANSWER = 1024
# Seconds that the pages get to take the last messages as the server stops.
CLOSING_SECONDS = 1.0

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@contextmanager
def serving(view: View, port: int, home: str) -> Iterator[str]:
    """Serve the view from a thread, and yield the address.

    Args:
        port: 0 takes any that is free.
        home: The page at that address: `PARTICIPANT` or `OPERATOR`.
    """
    loop, server = asyncio.new_event_loop(), _Server(view, home)
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        port = asyncio.run_coroutine_threadsafe(server.start(port), loop).result()
        view.on_change = lambda: loop.call_soon_threadsafe(server.wake)
        yield f"http://{ADDRESS}:{port}/"
    finally:
        view.on_change = None
        asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class _Server:
    def __init__(self, view: View, home: str) -> None:
        self._view, self._stopping = view, False
        self._hosts: set[str] = set()
        self._wakers: set[asyncio.Event] = set()
        self._files = {path.name: path for path in PAGES.iterdir() if path.suffix in MEDIA_TYPES}
        self._files |= {"": PAGES / f"{home}.html", OPERATOR: PAGES / f"{OPERATOR}.html"}

    async def start(self, port: int) -> int:
        @web.middleware
        async def only_own_pages(request: web.Request, handler: Handler) -> web.StreamResponse:
            # Host gives away a site whose name was made to point here, and Origin any other.
            host, origin = request.headers.get("Host"), request.headers.get("Origin")
            if host not in self._hosts or origin not in (None, f"http://{host}"):
                raise web.HTTPForbidden(text="Only flextorch's own pages may use this server.")
            return await handler(request)

        app = web.Application(middlewares=[only_own_pages])
        app.router.add_get(f"/socket/{{page:{PARTICIPANT}|{OPERATOR}}}", self._socket)
        app.router.add_get("/{name:[^/]*}", self._file)
        silent = logging.Logger(__name__, logging.CRITICAL)  # A malformed request is no news.
        self._runner = web.AppRunner(
            app, access_log=None, logger=silent, shutdown_timeout=CLOSING_SECONDS
        )
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, ADDRESS, port).start()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"--port {port} cannot be used: {cause}. Choose another.") from error
        port = self._runner.addresses[0][1]
        # A browser leaves out the port if it is HTTP's own.
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")}
        return port

    async def stop(self) -> None:
        self._stopping = True
        self.wake()
        await self._runner.cleanup()

    def wake(self) -> None:
        for waker in self._wakers:
            waker.set()

    async def _file(self, request: web.Request) -> web.Response:
        if (path := self._files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        kind = MEDIA_TYPES[path.suffix]
        return web.Response(text=path.read_text("utf-8"), content_type=kind, headers=HEADERS)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        page = request.match_info["page"]
        socket = web.WebSocketResponse(max_msg_size=LONGEST_ANSWER, compress=False)
        await socket.prepare(request)
        self._wakers.add(waker := asyncio.Event())
        self._view.open_pages.append(page)
        sending = asyncio.create_task(self._send(socket, page, waker))
        try:
            async for answer in socket:
                if answer.type == WSMsgType.TEXT:
                    with suppress(ValueError):
                        self._take(json.loads(answer.data), page)
        finally:
            self._view.open_pages.remove(page)
            self._wakers.remove(waker)
            sending.cancel()
        return socket

    async def _send(self, socket: web.WebSocketResponse, page: str, waker: asyncio.Event) -> None:
        sent: dict[type[Message], Message] = {}
        with suppress(ConnectionError):
            while True:
                waker.clear()
                is_last = self._stopping
                for kind, message in self._view.latest.items():
                    if page in kind.pages and sent.get(kind) is not message:
                        sent[kind] = message
                        await socket.send_str(_as_json(message))
                if is_last:
                    break
                await waker.wait()
            await socket.close()

    def _take(self, answer: object, page: str) -> None:
        match answer:
            case {"drawn": int(number)}:
                self._view.drawn.put(Drawn(page, number, lsl.clock()))
            case {"paused": bool(paused)} if page == OPERATOR:
                self._view.show(Pause(paused))


def _as_json(message: Any) -> str:
    return json.dumps({"kind": type(message).__name__, **strict(asdict(message))})

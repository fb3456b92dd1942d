"""The HTTP routes: metrics, probes, the live page and the JSON behind it. All are read-only."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import resources
from typing import Any, Protocol

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from rtident.errors import RtidentError
from rtident.service import address
from rtident.service.logger import Throttle
from rtident.service.settings import Settings
from rtident.service.streams import HEALTHS

LISTED, MOST_LISTED = 100, 1000  # streams in one answer
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_throttle = Throttle()


class View(Protocol):
    def problem(self) -> str | None:
        """Why the daemon is not ready."""

    async def listing(self, words: list[str], health: str | None, limit: int) -> dict[str, Any]: ...

    async def detail(self, name: str) -> tuple[dict[str, Any], int]:
        """With the HTTP status."""


@asynccontextmanager
async def serving(settings: Settings, view: View, metrics: CollectorRegistry) -> AsyncIterator[str]:
    """Gives the URL at which it listens."""
    routes = _Routes(view, metrics)
    app = web.Application(middlewares=[_logging_failures])
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/healthz", routes.healthz)
    app.router.add_get("/readyz", routes.readyz)
    app.router.add_get("/api/streams", routes.streams)
    app.router.add_get("/api/stream", routes.stream)
    app.router.add_get("/{file:[a-z.]*}", routes.page)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    host, port = address.split(settings.http)
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else "no such host"
            raise RtidentError(
                f"cannot serve HTTP on {settings.http} ({cause}): choose another with --http"
            ) from None
        yield f"http://{address.join(host, runner.addresses[0][1])}/"
    finally:
        await runner.cleanup()


@web.middleware
async def _logging_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    """aiohttp's own logger is silenced, since it reports every malformed request."""
    try:
        return await handler(request)
    except web.HTTPException:
        raise
    except Exception:
        _throttle.exception("http", "the request for %.200r failed", request.path)
        return _json({"error": "the daemon failed at this: see its log"}, 500)


class _Routes:
    def __init__(self, view: View, metrics: CollectorRegistry) -> None:
        self._view, self._registry = view, metrics
        folder = resources.files(__package__) / "page"
        self._files = {file.name: file.read_bytes() for file in folder.iterdir()}

    async def metrics(self, _: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, self._registry)
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=body, headers={"Content-Type": kind})

    async def healthz(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(self, _: web.Request) -> web.Response:
        problem = self._view.problem()
        return web.Response(text=f"{problem or 'ready'}\n", status=503 if problem else 200)

    async def page(self, request: web.Request) -> web.Response:
        name = request.match_info["file"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(
            body=self._files[name], content_type=kind, charset="utf-8", headers=_HEADERS
        )

    async def streams(self, request: web.Request) -> web.Response:
        limit, health = request.query.get("limit", str(LISTED)), request.query.get("health")
        if not (limit.isdecimal() and len(limit) < 8 and int(limit) <= MOST_LISTED):
            return _json({"error": f"limit must be a whole number up to {MOST_LISTED}"}, 400)
        if health and health not in HEALTHS:
            return _json({"error": f"health must be one of {', '.join(HEALTHS)}"}, 400)
        words = request.query.get("q", "").casefold().split()[:8]
        return _json(await self._view.listing(words, health, int(limit)))

    async def stream(self, request: web.Request) -> web.Response:
        return _json(*await self._view.detail(request.query.get("name", "")))


def _json(value: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value)
    return web.Response(body=body, status=status, content_type="application/json", headers=_HEADERS)

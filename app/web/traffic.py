"""Logs and counts each request by its route's name, because paths hold subject ids and secrets."""

import logging
import time
from http import HTTPMethod

from prometheus_client import Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_REQUESTS = Counter("il7_requests", "Requests answered.", ["route", "status"])
_SECONDS = Histogram("il7_request_seconds", "Time taken to answer.", ["route"])
_ROUTINE = ("check_health", "read_metrics", "static")

log = logging.getLogger(__name__)


class Traffic:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()
        if scope.get("method") == "HEAD":
            # Routes answer it as a GET. The server reads its own scope, and leaves the body out.
            scope = {**scope, "method": "GET"}

        async def send_observed(message: Message) -> None:
            if message["type"] == "http.response.start":
                _observe(scope, message["status"], time.perf_counter() - started)
            await send(message)

        await self.app(scope, receive, send_observed)


def _observe(scope: Scope, status: int, seconds: float) -> None:
    fallback = "static" if scope["path"].startswith("/static/") else "unrouted"
    route = getattr(scope.get("route"), "name", fallback)
    _REQUESTS.labels(route, status).inc()
    _SECONDS.labels(route).observe(seconds)
    if route not in _ROUTINE or status >= 500:
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "OTHER"
        actor = scope.get("state", {}).get("actor")
        log.info(
            "%s %s %d %.0f ms %s", method, route, status, seconds * 1e3, actor.key if actor else "-"
        )

"""What wraps every request: checks on it, protective headers on its answer, and its log line."""

import ipaddress
import logging
import time
from http import HTTPMethod
from urllib.parse import urlsplit

from fastapi import Request
from fastapi.responses import PlainTextResponse
from prometheus_client import Counter, Histogram
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.imports.reader import MAX_FILE_BYTES
from app.settings import Settings
from app.web.problems import EXPLAINED, explain

MEGABYTE = 2**20
MAX_BODY_MB, MAX_UPLOAD_MB = 1, MAX_FILE_BYTES // MEGABYTE
_MULTIPART_FRAMING = 64 * 1024

# Monitors call these by an internal name. They hold no patient data, and build no address.
_UNDER_ANY_NAME = ("/healthz", "/metrics")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}

_REQUESTS = Counter("il7_requests", "Requests answered.", ["route", "status"])
_SECONDS = Histogram("il7_request_seconds", "Time taken to answer.", ["route"])
_ROUTINE = ("check_health", "read_metrics", "static")

log = logging.getLogger(__name__)


class Guards:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.names = {"localhost", urlsplit(settings.public_url or "").hostname or "localhost"}
        self.headers = dict(_HEADERS)
        if settings.behind_tls:
            self.headers["Strict-Transport-Security"] = "max-age=31536000"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, started = Request(scope), False
        # Static files are revalidated, so that an upgrade shows. All else may be patient data.
        caching = "no-cache" if scope["path"].startswith("/static/") else "no-store"

        async def send_guarded(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                MutableHeaders(scope=message).update(self.headers | {"Cache-Control": caching})
            await send(message)

        host = request.headers.get("host", "")
        if scope["path"] not in _UNDER_ANY_NAME and not self._is_our_host(host):
            advice = "This host name is unknown. Set IL7_PUBLIC_URL to the address that people use."
            return await PlainTextResponse(advice, 400)(scope, receive, send_guarded)
        try:
            if "\0" in scope["path"] or b"%00" in scope["query_string"]:
                raise HTTPException(400, "The address holds a NUL character. Remove it.")
            return await self.app(scope, _limited(request, receive), send_guarded)
        except ClientDisconnect:
            return None
        except Exception as error:
            if started:
                raise
            if not isinstance(error, EXPLAINED):
                log.exception("A request failed")
            return await explain(request, error)(scope, receive, send_guarded)

    def _is_our_host(self, header: str) -> bool:
        """Accept our own names and any IP address, since DNS rebinding needs another name."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return host in self.names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False


def _limited(request: Request, receive: Receive) -> Receive:
    """Refuse a large body at once by its declared length, or else by its real one as it arrives."""
    is_form = request.headers.get("content-type", "").startswith("multipart/form-data")
    if is_form and "/imports" in request.scope["path"]:
        limit = MAX_UPLOAD_MB * MEGABYTE + _MULTIPART_FRAMING
        advice = f"A file may be at most {MAX_UPLOAD_MB} MB. Split it, and import each part."
    else:
        limit = MAX_BODY_MB * MEGABYTE
        advice = f"A request's body may be at most {MAX_BODY_MB} MB."
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise HTTPException(413, advice)
    received = 0

    async def receive_limited() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413, advice)
        return message

    return receive_limited


class Traffic:
    """Logs and counts requests by route name, because paths hold subject ids and secrets."""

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

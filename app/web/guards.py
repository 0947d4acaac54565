"""Checks on every request, and protective headers on every answer."""

import ipaddress
import logging
from urllib.parse import urlsplit

from fastapi import Request
from fastapi.responses import PlainTextResponse
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.settings import Settings
from app.web.problems import EXPLAINED, explain, problem_response

MEGABYTE = 2**20
MAX_BODY_MB, MAX_UPLOAD_MB = 1, 50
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
            advice = "Unknown host name. Set IL7_PUBLIC_URL to the address that people use."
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
            if isinstance(error, EXPLAINED):
                answer = explain(request, error)
            else:
                log.exception("A request failed")
                detail = "Something went wrong on our side. The server's log says where."
                answer = problem_response(request, 500, detail)
            return await answer(scope, receive, send_guarded)

    def _is_our_host(self, header: str) -> bool:
        """Another site can point its own name at this server, but cannot pose as a number."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return host in self.names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False


def _limited(request: Request, receive: Receive) -> Receive:
    """Refuse by the declared length at once, and by the real one as it arrives."""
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

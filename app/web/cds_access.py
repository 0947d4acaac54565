"""Lets configured EHRs reach the CDS Hooks routes, and no others: by a signed JWT, and by CORS."""

import re

from fastapi import FastAPI, Request
from sqlalchemy.orm import Session
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from app.actor import Actor
from app.exports.cds.clients import configured_clients
from app.exports.cds.signed_calls import Untrusted, actor_for_jwt
from app.web.templating import origin

_CDS_PATH = re.compile(r"/api/v1/studies/(?P<study>[^/]+)/cds-services(/[^/]+)?")


def install(app: FastAPI) -> None:
    """Call this after adding the guards, so that a browser can read their refusals too."""
    app.state.cds_clients = configured_clients(app.state.settings.cds_clients)
    app.add_middleware(_Cors)


def is_signed_call(request: Request, token: str) -> bool:
    """Return whether this is a CDS Hooks call with a JWT. Our own tokens hold no dot."""
    return "." in token and _CDS_PATH.fullmatch(request.scope["path"]) is not None


def signer_of(session: Session, request: Request, token: str) -> Actor:
    """Return the client that signed this call, or answer 401 with the fault of its JWT."""
    endpoint = origin(request) + request.scope["path"]
    try:
        return actor_for_jwt(session, request.app.state.cds_clients, token, endpoint)
    except Untrusted as refusal:
        challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
        raise HTTPException(401, str(refusal), challenge) from None


site_of = origin


class _Cors:
    """Credentials are never allowed, so another origin cannot use a person's cookie."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self.app
        if scope["type"] == "http" and (call := _CDS_PATH.fullmatch(scope["path"])):
            clients = (c for c in scope["app"].state.cds_clients if c.serves(call["study"]))
            if origins := [each for client in clients for each in client.origins]:
                methods, headers = ("GET", "POST"), ("Authorization",)
                answer = CORSMiddleware(self.app, origins, methods, headers)
        await answer(scope, receive, send)

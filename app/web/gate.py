"""Nothing gets in without an account or a token, unless it is listed here.

This is middleware and not a dependency, so that a new route is closed without anyone's care,
and a stranger's upload is refused before it is read. A configured EHR gets in by a signed JWT,
and only to the CDS Hooks routes.
"""

import re
from urllib.parse import quote, urlencode

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from app.accounts.sign_ins import actor_for_cookie
from app.accounts.tokens import actor_for_token
from app.actor import Actor
from app.exports.cds.clients import Untrusted, actor_for_jwt
from app.web.cookies import read_cookie
from app.web.problems import is_for_a_program, problem_response
from app.web.responses import origin, redirect

_OPEN_PATHS = ("/healthz", "/sign-in")
_OPEN_FOLDERS = ("/static/", "/sign-in/")
_CDS_PATH = re.compile(r"/api/v1/studies/(?P<study>[^/]+)/cds-services(/[^/]+)?")


class Gate:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self.app
        if scope["type"] == "http":
            request = Request(scope)
            request.state.actor, request.state.by_token = None, False
            if scope["path"] not in _OPEN_PATHS and not scope["path"].startswith(_OPEN_FOLDERS):
                request.state.actor = await run_in_threadpool(_identify, request)
                if request.state.actor is None:
                    answer = _turn_away(request)
        await answer(scope, receive, send)


class CdsCors:
    """Lets an EHR's pages call CDS Hooks. Credentials are not allowed, so no cookie is usable."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self.app
        if scope["type"] == "http" and (call := _CDS_PATH.fullmatch(scope["path"])):
            clients = (c for c in scope["app"].state.cds_clients if c.serves(call["study"]))
            if origins := [each for client in clients for each in client.origins]:
                answer = CORSMiddleware(self.app, origins, ("GET", "POST"), ("Authorization",))
        await answer(scope, receive, send)


def _identify(request: Request) -> Actor | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    state, path = request.app.state, request.scope["path"]
    request.state.by_token = scheme.lower() == "bearer"
    with state.database.session() as session:
        if not request.state.by_token:
            cookie = read_cookie(request, "session")
            return actor_for_cookie(session, cookie) if cookie else None
        if "." not in token or not _CDS_PATH.fullmatch(path):  # Our own tokens hold no dot.
            return actor_for_token(session, token.strip())
        try:
            return actor_for_jwt(session, state.cds_clients, token.strip(), origin(request) + path)
        except Untrusted as refusal:
            challenge = {"WWW-Authenticate": 'Bearer error="invalid_token"'}
            raise HTTPException(401, str(refusal), challenge) from None


def _turn_away(request: Request) -> Response:
    if request.state.by_token:
        detail = "This token is unknown, expired or revoked. Ask an administrator for a new one."
    elif is_for_a_program(request):
        detail = "Sign in, or send Authorization: Bearer TOKEN. `il7 token create` makes a token."
    else:
        return redirect(request, _sign_in_url(request))
    return problem_response(request, 401, detail, headers={"WWW-Authenticate": "Bearer"})


def _sign_in_url(request: Request) -> str:
    wanted = quote(request.scope["path"])
    if query := request.scope["query_string"].decode("latin-1"):
        wanted += f"?{query}"
    if request.method != "GET":
        return "/sign-in?unsaved=true"
    return "/sign-in" if wanted == "/" else f"/sign-in?{urlencode({'next': wanted})}"

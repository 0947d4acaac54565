"""The sign-in cookie, and the CSRF token that is derived from it."""

import hmac

from fastapi import Request, Response

from app.errors import Forbidden

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data")


def read_cookie(request: Request, name: str) -> str:
    return request.cookies.get(_full_name(request, name), "")


def write_cookie(
    request: Request, response: Response, name: str, value: str, seconds: int | None = None
) -> None:
    """Set a cookie for `seconds`, or else until the browser closes. An empty value deletes it."""
    response.set_cookie(
        _full_name(request, name),
        value,
        max_age=seconds if value else 0,
        httponly=True,
        samesite="lax",
        secure=request.app.state.settings.behind_tls,
    )


def _full_name(request: Request, name: str) -> str:
    # Browsers let no sibling domain set a cookie with this prefix.
    return f"__Host-il7_{name}" if request.app.state.settings.behind_tls else f"il7_{name}"


def csrf_token(secret: str) -> str:
    return hmac.new(secret.encode(errors="replace"), b"csrf", "sha256").hexdigest()


async def check_csrf(request: Request) -> None:
    """Refuse a change made with the cookie unless it has the token, which no other site knows."""
    if request.method in _SAFE_METHODS or request.state.by_token:
        return
    sent = request.headers.get("x-csrf-token")
    if sent is None and request.headers.get("content-type", "").startswith(_FORM_TYPES):
        sent = str((await request.form()).get("csrf_token", ""))
    secret = read_cookie(request, "session")
    if not (
        secret
        and sent
        and hmac.compare_digest(sent.encode(errors="replace"), csrf_token(secret).encode())
        and request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")
    ):
        raise Forbidden(
            "This form is out of date or came from another site, so nothing was changed. "
            "Go back, reload the page and try again."
        )

"""The way out to the organisation's sign-in, and the way back."""

from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote, unquote

from fastapi import APIRouter, Query, Request, Response

from app.accounts import single_sign_on
from app.accounts.secrets import new_secret
from app.errors import Forbidden, NotFound, Unavailable
from app.web.addresses import client_address, local_path, origin
from app.web.cookies import read_cookie, write_cookie
from app.web.dependencies import DbSession
from app.web.forms.state import Form
from app.web.pages.sign_in import sign_in_page, signed_in
from app.web.problems import status_of
from app.web.templating import redirect

if TYPE_CHECKING:
    from app.accounts.provider import Provider

router = APIRouter(prefix="/sign-in/sso")


# A link and not a form, because our content security policy lets no form lead to another site.
@router.get("/start")
def start_single_sign_on(
    request: Request, session: DbSession, wanted: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    secret = new_secret()
    try:
        response = redirect(request, _provider(request).sign_in_url(secret))
    except Unavailable as refusal:
        return _refused(request, session, wanted, refusal)
    write_cookie(request, response, "sso", f"{secret}.{quote(local_path(wanted), safe='')}")
    return response


@router.get("/return")
def finish_single_sign_on(
    request: Request, session: DbSession, state: str = "", code: str = ""
) -> Response:
    secret, _, quoted = read_cookie(request, "sso").partition(".")
    wanted = local_path(unquote(quoted))
    try:
        identity = _provider(request).identify(secret, state, code)
        cookie = single_sign_on.sign_in(session, identity, client_address(request))
        response = signed_in(request, cookie, wanted)
    except (Forbidden, Unavailable) as refusal:
        response = _refused(request, session, wanted, refusal)
    write_cookie(request, response, "sso", "")
    return response


def _provider(request: Request) -> "Provider":
    settings = request.app.state.settings
    if not settings.oidc_issuer:
        raise NotFound("Single sign-on is not set up here. Sign in with a password.")
    from app.accounts.provider import Provider  # Its libraries take half a second to load.

    return Provider(settings, f"{origin(request)}{router.prefix}/return")


def _refused(
    request: Request, session: DbSession, wanted: str, refusal: Forbidden | Unavailable
) -> Response:
    response = sign_in_page(request, session, Form({"next": wanted}), refusal=str(refusal))
    response.status_code = status_of(refusal)
    return response

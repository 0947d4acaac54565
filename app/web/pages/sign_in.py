"""Signing in and out, by password or by single sign-on, and choosing a password."""

from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Query, Response

from app.accounts import sign_ins, users
from app.accounts.passwords import MIN_LENGTH
from app.accounts.sign_ins import ATTEMPT_SECONDS, SignOnAttempt
from app.errors import Forbidden, InvalidInput, NotFound, Unavailable
from app.web.context import Context, PersonContext
from app.web.cookies import read_cookie, write_cookie
from app.web.forms.state import Form
from app.web.problems import status_of
from app.web.responses import local_path

if TYPE_CHECKING:
    from app.accounts.provider import Provider

router = APIRouter()

Wanted = Annotated[str, Query(alias="next")]
_RETURN_PATH = "/sign-in/sso/return"


@router.get("/sign-in")
def show_sign_in(ctx: Context, wanted: Wanted = "/", unsaved: bool = False) -> Response:
    return _sign_in_page(ctx, wanted, unsaved=unsaved)


@router.post("/sign-in")
def sign_in(ctx: Context) -> Response:
    with ctx.submission() as form:
        username, password = form.text("username"), form.verbatim("password")
        secret = sign_ins.sign_in(ctx.session, username, password, ctx.client_address)
        return _with_session(ctx, secret, local_path(form.text("next")))
    return _sign_in_page(ctx)


# A link and not a form, because our content security policy lets no form lead to another site.
@router.get("/sign-in/sso/start")
def start_single_sign_on(ctx: Context, wanted: Wanted = "/") -> Response:
    attempt = SignOnAttempt.begin(local_path(wanted))
    try:
        response = ctx.redirect(_provider(ctx).sign_in_url(attempt))
    except Unavailable as refusal:
        return _sign_in_page(ctx, wanted, refusal)
    name = _attempt_cookie(attempt.derive("state"))
    write_cookie(ctx.request, response, name, attempt.as_cookie(), ATTEMPT_SECONDS)
    return response


@router.get(_RETURN_PATH)
def finish_single_sign_on(ctx: Context, state: str = "") -> Response:
    attempt = SignOnAttempt.from_cookie(read_cookie(ctx.request, _attempt_cookie(state)))
    wanted = local_path(attempt.wanted if attempt else "/")
    try:
        identity = _provider(ctx).identify(attempt, ctx.request.query_params)
        present = read_cookie(ctx.request, "session")
        secret = sign_ins.sign_in_by_identity(ctx.session, identity, ctx.client_address, present)
        response = _with_session(ctx, secret, wanted)
    except (Forbidden, Unavailable) as refusal:
        response = _sign_in_page(ctx, wanted, refusal)
    if attempt:
        write_cookie(ctx.request, response, _attempt_cookie(attempt.derive("state")), "")
    return response


@router.get("/sign-in/{secret}")
def show_password_link(ctx: Context, secret: str) -> Response:
    user = users.user_of_link(ctx.session, secret)
    page = "accounts/password_link.html"
    return ctx.render(page, user=user, secret=secret, min_length=MIN_LENGTH)


@router.post("/sign-in/{secret}")
def follow_password_link(ctx: Context, secret: str) -> Response:
    with ctx.submission() as form:
        username, password = form.text("username"), _new_password(form)
        cookie = users.follow_link(ctx.session, secret, username, password, ctx.client_address)
        return _with_session(ctx, cookie, "/", "Your password is set, and you are signed in.")
    return show_password_link(ctx, secret)


@router.post("/sign-out")
def sign_out(ctx: PersonContext) -> Response:
    sign_ins.sign_out(ctx.session, read_cookie(ctx.request, "session"))
    return _with_session(ctx, "", "/sign-in", "You are signed out.")


@router.get("/account")
def show_account(ctx: PersonContext) -> Response:
    user = users.account_of(ctx.session)
    return ctx.render("accounts/account.html", user=user, min_length=MIN_LENGTH)


@router.post("/account")
def change_password(ctx: PersonContext) -> Response:
    with ctx.submission() as form:
        current, new = form.verbatim("current"), _new_password(form)
        secret = users.change_password(ctx.session, current, new, ctx.client_address)
        notice = "Your password is changed, and your other browsers are signed out."
        return _with_session(ctx, secret, "/account", notice)
    return show_account(ctx)


def _sign_in_page(
    ctx: Context,
    wanted: str = "/",
    refusal: Forbidden | Unavailable | None = None,
    unsaved: bool = False,
) -> Response:
    return ctx.render(
        "accounts/sign_in.html",
        status_code=status_of(refusal) if refusal else ctx.form.status_code,
        form=ctx.form_or(Form({"next": wanted})),
        is_new=not users.has_administrator(ctx.session),
        unsaved=unsaved,
        refusal=str(refusal or ""),
    )


def _with_session(ctx: Context, secret: str, url: str, notice: str = "") -> Response:
    response = ctx.redirect(url, notice)
    write_cookie(ctx.request, response, "session", secret)
    return response


def _new_password(form: Form) -> str:
    if form.verbatim("password") != form.verbatim("again"):
        raise InvalidInput.at("again", "The two passwords are not the same. Type both again.")
    return form.verbatim("password")


def _attempt_cookie(state: str) -> str:
    """Name an attempt's cookie after its state, so that each tab has its own."""
    return f"sso_{state[:12]}"


def _provider(ctx: Context) -> "Provider":
    settings = ctx.request.app.state.settings
    if not settings.oidc_issuer:
        raise NotFound("Single sign-on is not set up here. Sign in with a password.")
    from app.accounts.provider import Provider  # Its libraries take half a second to load.

    return Provider(settings, ctx.origin + _RETURN_PATH)

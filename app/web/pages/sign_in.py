"""Signing in and out, and choosing a password."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi import Form as Field
from sqlalchemy.orm import Session

from app.accounts import links, passwords, sign_ins, users
from app.actor import Actor
from app.errors import Forbidden, InvalidInput
from app.web.addresses import client_address, local_path
from app.web.cookies import read_cookie, write_cookie
from app.web.dependencies import CurrentActor, DbSession
from app.web.forms.state import Form
from app.web.templating import redirect, render

router = APIRouter()


async def _person(actor: CurrentActor) -> Actor:
    if not actor.is_person:
        raise Forbidden("A token cannot manage accounts. Sign in with a password.")
    return actor


Person = Annotated[Actor, Depends(_person)]
Typed = Annotated[str, Field()]


@router.get("/sign-in")
def show_sign_in(
    request: Request,
    session: DbSession,
    wanted: Annotated[str, Query(alias="next")] = "/",
    unsaved: bool = False,
) -> Response:
    return sign_in_page(request, session, Form({"next": wanted}), unsaved=unsaved)


@router.post("/sign-in")
def sign_in(
    request: Request,
    session: DbSession,
    username: Typed = "",
    password: Typed = "",
    wanted: Annotated[str, Field(alias="next")] = "/",
) -> Response:
    form = Form({"username": username, "next": wanted})
    with form.catching():
        secret = sign_ins.sign_in(session, username, password, client_address(request))
        return signed_in(request, secret, local_path(wanted))
    return sign_in_page(request, session, form)


@router.get("/sign-in/{secret}")
def show_password_link(request: Request, session: DbSession, secret: str) -> Response:
    return _password_link_page(request, session, secret, Form())


@router.post("/sign-in/{secret}")
def follow_password_link(
    request: Request,
    session: DbSession,
    secret: str,
    username: Typed = "",
    password: Typed = "",
    again: Typed = "",
) -> Response:
    form = Form({"username": username})
    with form.catching():
        _require_same(password, again)
        cookie = users.follow_link(session, secret, username, password, client_address(request))
        return signed_in(request, cookie, "/", "Your password is set, and you are signed in.")
    return _password_link_page(request, session, secret, form)


@router.post("/sign-out")
def sign_out(request: Request, session: DbSession, actor: Person) -> Response:
    sign_ins.sign_out(session, actor, read_cookie(request, "session"))
    response = redirect(request, "/sign-in", "You are signed out.")
    write_cookie(request, response, "session", "")
    return response


@router.get("/account")
def show_account(request: Request, session: DbSession, actor: Person) -> Response:
    return _account_page(request, session, actor, Form())


@router.post("/account")
def change_password(
    request: Request,
    session: DbSession,
    actor: Person,
    current: Typed = "",
    password: Typed = "",
    again: Typed = "",
) -> Response:
    form = Form()
    with form.catching():
        _require_same(password, again)
        secret = users.change_password(session, actor, current, password, client_address(request))
        notice = "Your password is changed, and your other browsers are signed out."
        return signed_in(request, secret, "/account", notice)
    return _account_page(request, session, actor, form)


def _account_page(request: Request, session: Session, actor: Actor, form: Form) -> Response:
    return _page(request, "accounts/account.html", form, user=users.account_of(session, actor))


def sign_in_page(
    request: Request, session: Session, form: Form, unsaved: bool = False, refusal: str = ""
) -> Response:
    is_new = not links.has_administrator(session)
    return _page(
        request, "accounts/sign_in.html", form, is_new=is_new, unsaved=unsaved, refusal=refusal
    )


def _password_link_page(request: Request, session: Session, secret: str, form: Form) -> Response:
    user = links.user_behind(session, secret)
    return _page(request, "accounts/password_link.html", form, user=user, secret=secret)


def _page(request: Request, template: str, form: Form, **context: object) -> Response:
    context |= {"form": form, "min_length": passwords.MIN_LENGTH}
    return render(request, template, status_code=422 if form.errors else 200, **context)


def signed_in(request: Request, secret: str, url: str, notice: str = "") -> Response:
    response = redirect(request, url, notice)
    write_cookie(request, response, "session", secret)
    return response


def _require_same(password: str, again: str) -> None:
    if password != again:
        raise InvalidInput.at("again", "The two passwords differ. Type both again.")

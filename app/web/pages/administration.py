"""Administrators manage people and tokens here."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Request, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.accounts import links, memberships, tokens, users
from app.accounts.tables import Membership
from app.actor import Actor, Role
from app.errors import InvalidInput
from app.studies.tables import Site, Study
from app.web.addresses import origin
from app.web.dependencies import DbSession
from app.web.forms.state import Form, PostedForm
from app.web.pages.sign_in import Person
from app.web.templating import redirect, render

router = APIRouter(prefix="/admin")


async def _administrator(actor: Person) -> Actor:
    actor.require_admin()
    return actor


Administrator = Annotated[Actor, Depends(_administrator)]


@router.get("")
def show_people(request: Request, session: DbSession, actor: Administrator) -> Response:
    return _people_page(request, session, actor, Form())


@router.post("/users")
def add_person(
    request: Request, session: DbSession, actor: Administrator, form: PostedForm
) -> Response:
    with form.catching():
        path = users.create_user(session, actor, form.text("username"), _access(form))
        if path is None:
            return redirect(request, "/admin", "The account is added. They can sign in now.")
        return _link_page(request, form.text("username").lower(), path)
    return _people_page(request, session, actor, form)


@router.get("/users/{username}")
def show_person(
    request: Request, session: DbSession, actor: Administrator, username: str
) -> Response:
    access = users.access_of(session, users.get_user(session, actor, username))
    state = "disabled" if access.disabled else "enabled"
    fields = [("version", access.version), ("role", access.role.value), ("state", state)]
    fields.append(("sso_name", access.sso_name))
    form = Form(fields + [("studies", study) for study in access.studies])
    return _person_page(request, session, actor, username, form)


@router.post("/users/{username}")
def change_person(
    request: Request, session: DbSession, actor: Administrator, username: str, form: PostedForm
) -> Response:
    with form.catching():
        version, reason = form.text("version"), form.text("reason")
        users.change_access(session, actor, username, _access(form), version=version, reason=reason)
        return redirect(request, "/admin", f"The account {username} is saved.")
    return _person_page(request, session, actor, username, form)


@router.post("/users/{username}/reset")
def reset_person(
    request: Request, session: DbSession, actor: Administrator, username: str
) -> Response:
    return _link_page(request, username, users.reset_password(session, actor, username))


@router.get("/tokens")
def show_tokens(request: Request, session: DbSession, actor: Administrator) -> Response:
    return _tokens_page(request, session, actor, Form({"days": "90"}))


@router.post("/tokens")
def add_token(
    request: Request, session: DbSession, actor: Administrator, form: PostedForm
) -> Response:
    with form.catching():
        days = form.text("days")
        secret = tokens.create_token(
            session,
            actor,
            form.text("name"),
            _role(form),
            days=int(days) if days.isdecimal() and len(days) < 9 else 0,
            studies=form.texts("studies"),
            all_studies=form.text("reach") == "all",
        )
        return render(request, "accounts/new_token.html", name=form.text("name"), secret=secret)
    return _tokens_page(request, session, actor, form)


@router.post("/tokens/{token_id}/revoke")
def revoke_token(
    request: Request,
    session: DbSession,
    actor: Administrator,
    token_id: Annotated[int, Path(ge=1, le=2**31 - 1)],
) -> Response:
    token = tokens.revoke_token(session, actor, token_id)
    return redirect(request, "/admin/tokens", f"The token “{token.name}” is revoked.")


def _role(form: Form) -> Role:
    try:
        return Role(form.text("role"))
    except ValueError:
        raise InvalidInput.at("role", "Choose one of the roles.") from None


def _access(form: Form) -> users.Access:
    studies, is_disabled = tuple(form.texts("studies")), form.text("state") == "disabled"
    return users.Access(_role(form), studies, is_disabled, form.text("sso_name"))


def _people_page(request: Request, session: Session, actor: Actor, form: Form) -> Response:
    return _page(request, session, "people", form, people=users.list_users(session, actor))


def _person_page(
    request: Request, session: Session, actor: Actor, username: str, form: Form
) -> Response:
    return _page(request, session, "person", form, user=users.get_user(session, actor, username))


def _tokens_page(request: Request, session: Session, actor: Actor, form: Form) -> Response:
    listed = [(token, tokens.state_of(token)) for token in tokens.list_tokens(session, actor)]
    return _page(request, session, "tokens", form, tokens=listed)


def _page(request: Request, session: Session, name: str, form: Form, **context: object) -> Response:
    # A membership may name a study that is yet to be created, and saving must not drop it.
    sites = select(Study.code + "/" + Site.code).join(Study.sites)
    scopes = session.scalars(select(Study.code).union(sites, select(Membership.study)))
    codes = sorted(scopes, key=lambda scope: scope.split("/"))
    return render(
        request,
        f"accounts/{name}.html",
        status_code=422 if form.errors else 200,
        form=form,
        study_options=[(code, code.replace("/", ": only ", 1)) for code in codes],
        studies_by_holder=memberships.studies_by_holder(session),
        **context,
    )


def _link_page(request: Request, username: str, path: str) -> Response:
    context = {"username": username, "link": origin(request) + path, "days": links.LIFETIME.days}
    return render(request, "accounts/new_link.html", status_code=200, **context)

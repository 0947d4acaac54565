"""The pages on which administrators manage people and tokens."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response
from sqlalchemy import select

from app.accounts import memberships, tokens, users
from app.accounts.tables import Membership
from app.actor import Role
from app.errors import InvalidInput
from app.studies.tables import Site, Study
from app.web.context import Context, PersonContext
from app.web.forms.state import Form


async def _require_administrator(ctx: PersonContext) -> None:
    ctx.actor.require_admin()


router = APIRouter(prefix="/admin", dependencies=[Depends(_require_administrator)])


@router.get("")
def show_people(ctx: Context) -> Response:
    return _page(ctx, "people", people=users.list_users(ctx.session))


@router.post("/users")
def add_person(ctx: Context) -> Response:
    with ctx.submission() as form:
        if path := users.create_user(ctx.session, form.text("username"), _access(form)):
            return _link_page(ctx, form.text("username").lower(), path)
        return ctx.redirect("/admin", "The account is added. This person can sign in now.")
    return show_people(ctx)


@router.get("/users/{username}")
def show_person(ctx: Context, username: str) -> Response:
    user = users.get_user(ctx.session, username)
    access = users.access_of(ctx.session, user)
    state = "disabled" if access.disabled else "enabled"
    fields = [("version", access.version), ("role", access.role.value), ("state", state)]
    fields += [("sso_name", access.sso_name), *(("studies", study) for study in access.studies)]
    return _page(ctx, "person", form=ctx.form_or(Form(fields)), user=user)


@router.post("/users/{username}")
def change_person(ctx: Context, username: str) -> Response:
    with ctx.submission() as form:
        version, reason = form.text("version"), form.text("reason")
        users.change_access(ctx.session, username, _access(form), version=version, reason=reason)
        return ctx.redirect("/admin", f"The account {username} is saved.")
    return show_person(ctx, username)


@router.post("/users/{username}/reset")
def reset_person(ctx: Context, username: str) -> Response:
    return _link_page(ctx, username, users.reset_password(ctx.session, username))


@router.get("/tokens")
def show_tokens(ctx: Context) -> Response:
    listed = tokens.list_tokens(ctx.session)
    return _page(ctx, "tokens", form=ctx.form_or(Form({"days": "90"})), tokens=listed)


@router.post("/tokens")
def add_token(ctx: Context) -> Response:
    with ctx.submission() as form:
        days = form.text("days")
        secret = tokens.create_token(
            ctx.session,
            form.text("name"),
            _role(form),
            days=int(days) if days.isdecimal() and len(days) < 9 else 0,
            studies=form.texts("studies"),
            all_studies=form.text("reach") == "all",
        )
        return ctx.render("accounts/new_token.html", name=form.text("name"), secret=secret)
    return show_tokens(ctx)


@router.post("/tokens/{token_id}/revoke")
def revoke_token(ctx: Context, token_id: Annotated[int, Path(ge=1, le=2**31 - 1)]) -> Response:
    token = tokens.revoke_token(ctx.session, token_id)
    return ctx.redirect("/admin/tokens", f"The token “{token.name}” is revoked.")


def _role(form: Form) -> Role:
    try:
        return Role(form.text("role"))
    except ValueError:
        raise InvalidInput.at("role", "Choose one of the roles.") from None


def _access(form: Form) -> users.Access:
    studies, is_disabled = tuple(form.texts("studies")), form.text("state") == "disabled"
    return users.Access(_role(form), studies, is_disabled, form.text("sso_name"))


def _page(ctx: Context, name: str, **values: object) -> Response:
    # A membership may name a study that is yet to be created, and saving must not drop it.
    sites = select(Study.code + "/" + Site.code).join(Study.sites)
    scopes = ctx.session.scalars(select(Study.code).union(sites, select(Membership.study)))
    codes = sorted(scopes, key=lambda scope: scope.split("/"))
    return ctx.render(
        f"accounts/{name}.html",
        study_options=[(code, code.replace("/", ": only ", 1)) for code in codes],
        studies_by_holder=memberships.studies_by_holder(ctx.session),
        **values,
    )


def _link_page(ctx: Context, username: str, path: str) -> Response:
    link, days = ctx.origin + path, users.LINK_LIFETIME.days
    return ctx.render("accounts/new_link.html", username=username, link=link, days=days)

"""`il7 token` and `il7 user`: access, and its recovery, without a browser."""

from typing import Annotated

import typer

from app.actor import Role
from app.cli.common import notify, open_session

token = typer.Typer(help="Create, list and revoke API tokens.", no_args_is_help=True)
user = typer.Typer(help="Add an account, or recover one.", no_args_is_help=True)

RoleOption = Annotated[Role, typer.Option(case_sensitive=False)]
StudiesOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CODE", help="A study that it reaches, or STUDY/SITE for one site. Repeatable."
    ),
]


@token.command()
def create(
    name: Annotated[str, typer.Option(help="What the token is for, as the audit trail shows it.")],
    role: RoleOption,
    study: StudiesOption = None,
    all_studies: Annotated[
        bool, typer.Option("--all-studies", help="Reach every study, present and future.")
    ] = False,
    days: Annotated[int, typer.Option(help="Days until it expires.")] = 90,
) -> None:
    """Print a new token, which cannot be shown again.

    It reaches the studies named, and those that it creates. An admin's that names none reaches all.
    """
    from app.accounts.tokens import create_token

    with open_session() as session:
        secret = create_token(session, name, role, days, study or (), all_studies)
    typer.echo(secret)
    if role is Role.MONITOR and not study and not all_studies:
        notify("This token reaches no study: see --study and --all-studies.")


@token.command("list")
def list_all() -> None:
    """Show every token's number, name, role, studies and state."""
    from rich.console import Console
    from rich.table import Table

    from app.accounts import memberships, tokens

    table = Table("Number", "Name", "Role", "Studies", "Expires", "State", box=None)
    with open_session() as session:
        studies = memberships.studies_by_holder(session)
        for row in tokens.list_tokens(session):
            reach = "all" if row.all_studies else ", ".join(studies[row.key])
            expiry = row.expires_at.date().isoformat()
            table.add_row(str(row.id), row.name, row.role, reach, expiry, row.state)
    Console(markup=False, emoji=False).print(table)


@token.command()
def revoke(number: Annotated[int, typer.Argument(min=1, max=2**31 - 1)]) -> None:
    """End a token at once, by its number in the list."""
    from app.accounts.tokens import revoke_token

    with open_session() as session:
        typer.echo(f"Revoked “{revoke_token(session, number).name}”.")


@user.command("create")
def create_account(
    name: Annotated[str, typer.Option(help="The username.")],
    role: RoleOption,
    study: StudiesOption = None,
    sso_name: Annotated[
        str, typer.Option(help="Their name at the single sign-on provider, in place of a password.")
    ] = "",
) -> None:
    """Add an account, and print the one-time link that sets its password, if it has one."""
    from app.accounts.users import Access, create_user

    with open_session() as session:
        access = Access(role, tuple(study or ()), sso_name=sso_name)
        if path := create_user(session, name, access):
            _print_link(path)
        else:
            typer.echo("The account is added. They can sign in through single sign-on.")


@user.command()
def reset(name: Annotated[str, typer.Argument(help="The username.")]) -> None:
    """End an account's password and sign-ins, and print a link that sets a new password."""
    from app.accounts.users import reset_password

    with open_session() as session:
        _print_link(reset_password(session, name))


def _print_link(path: str) -> None:
    from app.settings import Settings

    public_url = Settings().public_url
    typer.echo(f"{public_url or 'http://127.0.0.1:8000'}{path}")
    if not public_url:
        notify("If the server is at another address, change the link's start.")

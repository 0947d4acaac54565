"""`il7 token` and `il7 user`: access, and its recovery, without a browser."""

from typing import Annotated

import typer

from app.accounts.actor import Role, command_line
from app.cli.connection import open_database

token = typer.Typer(help="Create, list and revoke API tokens.", no_args_is_help=True)


@token.command()
def create(
    name: Annotated[str, typer.Option(help="What the token is for, as the audit trail shows it.")],
    role: Annotated[Role, typer.Option(case_sensitive=False)],
    study: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="A study that it reaches. Repeatable.")
    ] = None,
    all_studies: Annotated[
        bool, typer.Option("--all-studies", help="Reach every study, present and future.")
    ] = False,
    days: Annotated[int, typer.Option(help="Days until it expires.")] = 90,
) -> None:
    """Print a new token, which cannot be shown again.

    It reaches the studies named, and those that it creates. An admin's that names none reaches all.
    """
    from app.accounts.tokens import create_token

    with open_database() as database, database.session() as session:
        typer.echo(
            create_token(
                session,
                command_line(),
                name,
                role,
                days=days,
                studies=study or (),
                all_studies=all_studies,
            )
        )
    if role is Role.MONITOR and not study and not all_studies:
        typer.echo("This token reaches no study: see --study and --all-studies.", err=True)

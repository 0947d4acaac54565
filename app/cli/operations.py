"""`il7 backup`, `il7 restore`, `il7 compact` and `il7 audit verify`."""

from pathlib import Path
from typing import Annotated

import typer

from app.actor import command_line
from app.cli.common import open_database, open_session
from app.errors import Conflict

audit = typer.Typer(help="Check the audit trail.", no_args_is_help=True)


def backup(file: Annotated[Path, typer.Argument(help="A new file to write.")]) -> None:
    """Copy the whole database to one file. The server may keep running."""
    from app.ops.backup import back_up

    with open_database() as database:
        contents = back_up(database, command_line(), file)
    typer.echo(f"Wrote {file}: {contents}.")


def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A backup file.")],
) -> None:
    """Replace the whole database with a backup, after saving what it holds now."""
    from app.ops.backup import restore_from

    with open_database() as database:
        contents, saved = restore_from(database, command_line(), file)
    typer.echo(f"Restored {contents}.\nWhat the database held before is in {saved}")


@audit.command()
def verify(
    anchor: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="An earlier run's last hash, which must still be there."),
    ] = None,
) -> None:
    """Recompute the hash chain. Exit with 1 if an entry was changed or removed."""
    from app.audit import trail

    with open_session() as session:
        verdict = trail.verify(session)
        if verdict.broken_at:
            raise Conflict(f"The audit trail was altered: entry {verdict.broken_at} does not fit.")
        if anchor and not trail.holds(session, anchor.strip().lower()):
            raise Conflict("The audit trail was cut short or rewritten: that hash is not in it.")
    typer.echo(f"The audit trail is intact. Entries: {verdict.entries:,}")
    typer.echo(f"Last hash: {verdict.last_hash}")


def compact() -> None:
    """Delete the value functions of plans that were superseded before an upgrade.

    Requests, results and sign-offs stay. Workers do the same for newer plans by themselves.
    """
    with open_session() as session:
        from app.jobs.storage import compact_all

        typer.echo(f"Plans compacted: {compact_all(session):,}")

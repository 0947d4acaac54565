"""How a command reaches the database, and how it says no."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import typer

from app.errors import InvalidInput, Refusal

if TYPE_CHECKING:
    from app.database import Database


@contextmanager
def open_database() -> Iterator["Database"]:
    """The configured database, migrated. Bad input then exits with 2, other refusals with 1."""
    from pydantic import ValidationError
    from sqlalchemy.exc import DatabaseError

    from app.database import Database
    from app.ops.schema import migrate
    from app.settings import Settings

    try:
        database = Database(Settings())
    except ValidationError as error:
        first = InvalidInput.from_pydantic(error.errors()).errors[0]
        _exit(f"IL7_{first.field.upper()}: {first.message}", 2)
    try:
        migrate(database)
        yield database
    except Refusal as refusal:
        _exit(str(refusal), 2 if isinstance(refusal, InvalidInput) else 1)
    except (DatabaseError, sqlite3.DatabaseError) as error:
        cause = str(getattr(error, "orig", error)).splitlines()[0]
        _exit(f"The database cannot be used: {cause}", 1)
    except OSError as error:
        _exit(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    finally:
        database.close()


def _exit(message: str, code: int) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(code)

"""What the commands share: opening the database, and ending with an error."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from app.errors import InvalidInput, Refusal

if TYPE_CHECKING:
    from app.database import Database, Patience

BAD_INPUT, FAILED = 2, 1


def refuse(message: str, exit_code: int = BAD_INPUT) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(exit_code)


@contextmanager
def open_database(patience: "Patience | None" = None) -> Iterator["Database"]:
    """Open and migrate the database. Exit with 2 on bad input, and 1 on any other refusal."""
    from pydantic import ValidationError
    from sqlalchemy.exc import DatabaseError

    from app.database import Database
    from app.ops.schema import migrate
    from app.settings import Settings

    try:
        database = Database(Settings())
    except ValidationError as error:
        first = InvalidInput.from_pydantic(error.errors()).errors[0]
        refuse(f"IL7_{first.field.upper()}: {first.message}")
    try:
        # Numba caches compiled code beside its source, which a read-only install does not allow.
        if not os.access(Path(__file__).parent, os.W_OK):
            os.environ.setdefault("NUMBA_CACHE_DIR", str(database.settings.data_dir / "kernels"))
        migrate(database)
        if patience:  # Only now, because a migration takes as long as it needs.
            database.close()
            database = Database(database.settings, patience)
        yield database
    except Refusal as refusal:
        refuse(str(refusal), BAD_INPUT if isinstance(refusal, InvalidInput) else FAILED)
    except (DatabaseError, sqlite3.DatabaseError) as error:
        cause = str(getattr(error, "orig", error)).splitlines()[0]
        refuse(f"The database cannot be used: {cause}", FAILED)
    except OSError as error:
        refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILED)
    finally:
        database.close()

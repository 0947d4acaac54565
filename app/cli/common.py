"""What the commands share: reading settings, opening the database, and ending with an error."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from app.actor import command_line
from app.errors import InvalidInput, Refusal

if TYPE_CHECKING:
    from app.database import Database, Patience, Session
    from app.planning.fields import Model

BAD_INPUT, FAILED = 2, 1


def refuse(message: str, exit_code: int = BAD_INPUT) -> NoReturn:
    notify(f"Error: {message}")
    raise typer.Exit(exit_code)


def notify(message: str) -> None:
    typer.echo(message, err=True)


@contextmanager
def refusing(prefix: str = "") -> Iterator[None]:
    """Exit with 2 on a refusal, or on a file that cannot be used."""
    try:
        yield
    except Refusal as refusal:
        refuse(f"{prefix}{refusal}")
    except BrokenPipeError:
        raise  # The reader has seen enough; Typer ends quietly.
    except OSError as error:
        refuse(f"{error.filename}: {error.strerror}." if error.filename else str(error))


def read_settings(path: Path, model: "type[Model]") -> "Model":
    """Read `model` from a file. A study's own JSON is accepted, and its other keys are ignored."""
    from app.planning.fields import validated
    from app.planning.request_file import read_document
    from app.studies.schemas import StudyView

    unused = StudyView.model_fields.keys() - model.model_fields.keys()
    with refusing(f"{path}: "):
        document = read_document(path.read_bytes())
        if isinstance(document, dict):
            document = {key: value for key, value in document.items() if key not in unused}
        return validated(model, document)


@contextmanager
def open_session() -> Iterator["Session"]:
    with open_database() as database, database.session(command_line()) as session:
        yield session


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

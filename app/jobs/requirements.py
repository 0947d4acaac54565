"""What the queue needs of the machine."""

import os
import sqlite3

from app.errors import Unavailable
from app.settings import Settings

_OLDEST_SQLITE = (3, 35)  # DBOS uses RETURNING.


def require_support(settings: Settings) -> None:
    """Refuse at start where a worker would say that it is ready, and solve nothing."""
    if not settings.database_url and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise Unavailable(
            f"This Python has SQLite {sqlite3.sqlite_version}, and the queue needs 3.35 or later. "
            "Install with a Python that brings its own (`uv python install`, or conda), "
            "or set IL7_DATABASE_URL to use PostgreSQL."
        )
    if os.environ.get("DBOS__CLOUD") == "true":
        raise Unavailable("Unset DBOS__CLOUD: it makes the queue report to an outside service.")

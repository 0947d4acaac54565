"""The first schema."""

import importlib
from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None

_REFUSAL = "The audit trail is append-only."


def upgrade() -> None:
    _create_tables()
    if op.get_bind().dialect.name == "sqlite":
        _protect_audit_trail_in_sqlite()
    else:
        _protect_audit_trail_in_postgres()


def _protect_audit_trail_in_sqlite() -> None:
    refuse = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
    op.execute(f"CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit_entries {refuse}")
    op.execute(f"CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit_entries {refuse}")
    # INSERT OR REPLACE removes a row without firing the trigger on DELETE.
    op.execute(
        "CREATE TRIGGER audit_no_replace BEFORE INSERT ON audit_entries "
        f"WHEN EXISTS (SELECT 1 FROM audit_entries WHERE id = NEW.id) {refuse}"
    )


def _protect_audit_trail_in_postgres() -> None:
    op.execute(
        "CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
    )
    op.execute(
        "CREATE TRIGGER audit_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_entries "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change()"
    )


def _create_tables() -> None:
    import app
    from app.database import Base

    package = Path(app.__file__).parent
    for file in package.rglob("tables.py"):
        importlib.import_module(".".join(file.relative_to(package.parent).parts)[:-3])
    Base.metadata.create_all(op.get_bind())

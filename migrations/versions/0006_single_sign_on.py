"""Accounts that sign in at their organisation."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("sso_name", "sso_subject"):
        op.add_column("users", sa.Column(name, sa.String()))
        op.create_index(f"ix_users_{name}", "users", [name], unique=True)

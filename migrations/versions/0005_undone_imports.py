"""What undoing an import needs, and who undid one."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("imports", sa.Column("replaced", sa.JSON(), nullable=True))
    op.add_column("imports", sa.Column("undone_at", sa.DateTime(), nullable=True))
    op.add_column("imports", sa.Column("undone_by", sa.String(), nullable=True))
    op.add_column("imports", sa.Column("undo_reason", sa.String(), nullable=True))

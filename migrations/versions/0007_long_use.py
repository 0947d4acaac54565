"""What keeps years of plans small, and quick to count. No stored plan changes."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_PARTIAL_INDEXES = {
    "ix_plans_waiting_in_study": ("study_id", "finished_at IS NULL"),
    "ix_plans_value_function": ("value_function_sha256", "value_function_sha256 IS NOT NULL"),
    "ix_plans_unpacked": (
        "superseded_at",
        "superseded_at IS NOT NULL AND status = 'done' AND packed_curves IS NULL",
    ),
}


def upgrade() -> None:
    op.add_column("plans", sa.Column("packed_curves", sa.LargeBinary()))
    for name, (column, condition) in _PARTIAL_INDEXES.items():
        where = sa.text(condition)
        op.create_index(name, "plans", [column], sqlite_where=where, postgresql_where=where)
    op.create_table(
        "ended_plans",
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("status", name="pk_ended_plans"),
    )
    op.create_table(
        "kept_from_upgrade",
        sa.Column("superseded_until", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("superseded_until", name="pk_kept_from_upgrade"),
    )
    op.execute(
        "INSERT INTO ended_plans "
        "SELECT status, count(*) FROM plans WHERE finished_at IS NOT NULL GROUP BY status"
    )
    op.execute(
        "INSERT INTO kept_from_upgrade SELECT superseded_at FROM plans "
        "WHERE superseded_at IS NOT NULL ORDER BY superseded_at DESC LIMIT 1"
    )

"""Lots, checks, orders, awaited results, entries' other sources, and a site's public holidays.

The planner has changed too, so each patient who has a plan is marked to be planned again.
"""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_COLUMNS = (
    ("entries", "lot", sa.String),
    ("entries", "checks", sa.JSON),
    ("entries", "checked_by", sa.String),
    ("entries", "breaches", sa.JSON),
    ("overrides", "order_date", sa.Date),
    ("overrides", "order_dose", sa.Double),
    ("overrides", "last_injection_on", sa.Date),
    ("queries", "proposes_cap", sa.Double),
    ("patients", "result_due_on", sa.Date),
    ("patients", "plan_before_upgrade", sa.String),
    ("sites", "holidays", sa.String),
)


def upgrade() -> None:
    for table, name, kind in _COLUMNS:
        op.add_column(table, sa.Column(name, kind()))
    op.create_table(
        "entry_sources",
        sa.Column("entry_id", sa.Integer(), nullable=False),
        sa.Column("import_id", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("entry_id", "import_id", name="pk_entry_sources"),
        sa.ForeignKeyConstraint(["entry_id"], ["entries.id"], name="fk_entry_sources_entry_id"),
    )
    op.execute(
        "UPDATE patients SET plan_before_upgrade = plan_id, refresh_on = '2000-01-01' "
        "WHERE plan_id IN (SELECT id FROM plans WHERE status = 'done')"
    )

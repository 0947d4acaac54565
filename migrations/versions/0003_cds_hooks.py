"""EHRs' patient ids, and the JWTs that they have used."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "ehr_ids",
        sa.Column("patient_id", sa.Integer(), nullable=False),
        sa.Column("ehr", sa.String(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("value", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("patient_id", "ehr", name="pk_ehr_ids"),
        sa.UniqueConstraint("study_id", "ehr", "value", name="uq_ehr_ids_study_id_ehr_value"),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_ehr_ids_patient_id"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_ehr_ids_study_id"),
    )
    op.create_table(
        "spent_jwts",
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_spent_jwts"),
    )
    op.create_index("ix_spent_jwts_expires_at", "spent_jwts", ["expires_at"])

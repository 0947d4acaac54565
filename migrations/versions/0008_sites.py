"""A study's sites. No study has one yet, so nothing changes for any patient."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "sites",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("code", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("timezone", sa.String(), nullable=False),
        sa.Column("clinic_weekdays", sa.JSON()),
        sa.Column("closed_dates", sa.JSON(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("departures", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sites"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_sites_study_id"),
        sa.UniqueConstraint("study_id", "code", name="uq_sites_study_id_code"),
    )
    # SQLite can add a foreign key only with its column, short of copying the whole table.
    op.execute(
        "ALTER TABLE patients ADD COLUMN site_id INTEGER "
        "CONSTRAINT fk_patients_site_id REFERENCES sites (id)"
    )
    op.create_table(
        "earlier_calendars",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("patient_id", sa.Integer(), nullable=False),
        sa.Column("ended_at", sa.DateTime(), nullable=False),
        sa.Column("calendar", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_earlier_calendars"),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name="fk_earlier_calendars_patient_id"
        ),
    )
    op.create_index("ix_earlier_calendars_patient_id", "earlier_calendars", ["patient_id"])
    op.create_table(
        "site_imports",
        sa.Column("import_id", sa.String(), nullable=False),
        sa.Column("patient_id", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("import_id", "patient_id", name="pk_site_imports"),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_site_imports_patient_id"),
    )

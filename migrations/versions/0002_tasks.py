"""Tasks, and their pieces."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "tasks",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("title", sa.String(), nullable=False),
        sa.Column("asked", sa.JSON(), nullable=False),
        sa.Column("requested_by", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("finished_at", sa.DateTime()),
        sa.Column("turn_at", sa.DateTime(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("progress", sa.Double(), nullable=False),
        sa.Column("stage_title", sa.String(), nullable=False),
        sa.Column("error", sa.String()),
        sa.Column("given_json", sa.String(), nullable=False),
        sa.Column("result_json", sa.String()),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_tasks_study_id"),
        sa.PrimaryKeyConstraint("id", name="pk_tasks"),
    )
    op.create_index("ix_tasks_study_id_created_at", "tasks", ["study_id", "created_at"])
    waiting = sa.text("finished_at IS NULL")
    op.create_index(
        "ix_tasks_waiting", "tasks", ["turn_at"], sqlite_where=waiting, postgresql_where=waiting
    )
    op.create_table(
        "task_pieces",
        sa.Column("task_id", sa.String(), nullable=False),
        sa.Column("stage", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("is_done", sa.Boolean(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("worker_id", sa.String()),
        sa.Column("content", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["task_id"], ["tasks.id"], name="fk_task_pieces_task_id"),
        sa.PrimaryKeyConstraint("task_id", "stage", "number", name="pk_task_pieces"),
    )

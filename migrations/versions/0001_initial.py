"""The first schema."""

import sqlalchemy as sa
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
    op.create_table(
        "audit_entries",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("actor_name", sa.String(), nullable=False),
        sa.Column("action", sa.String(), nullable=False),
        sa.Column("study", sa.String()),
        sa.Column("subject_id", sa.String()),
        sa.Column("target", sa.String()),
        sa.Column("old", sa.String()),
        sa.Column("new", sa.String()),
        sa.Column("reason", sa.String()),
        sa.Column("hash", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_audit_entries"),
    )
    op.create_index(
        "ix_audit_entries_study_subject_id_id", "audit_entries", ["study", "subject_id", "id"]
    )
    op.create_table(
        "heartbeats",
        sa.Column("worker_id", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("worker_id", name="pk_heartbeats"),
    )
    op.create_table(
        "memberships",
        sa.Column("holder", sa.String(), nullable=False),
        sa.Column("study", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("holder", "study", name="pk_memberships"),
    )
    op.create_table(
        "password_attempts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("username_digest", sa.String(), nullable=False),
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_password_attempts"),
    )
    op.create_table(
        "studies",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("code", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("timezone", sa.String(), nullable=False),
        sa.Column("protocol", sa.JSON(), nullable=False),
        sa.Column("objective", sa.JSON(), nullable=False),
        sa.Column("population", sa.JSON(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("feed_position", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_studies"),
        sa.UniqueConstraint("code", name="uq_studies_code"),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column(
            "role",
            sa.Enum("admin", "clinician", "monitor", name="role", native_enum=False),
            nullable=False,
        ),
        sa.Column("all_studies", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.Column("revoked_at", sa.DateTime()),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
        sa.UniqueConstraint("digest", name="uq_tokens_digest"),
    )
    op.create_table(
        "users",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("username", sa.String(), nullable=False),
        sa.Column(
            "role",
            sa.Enum("admin", "clinician", "monitor", name="role", native_enum=False),
            nullable=False,
        ),
        sa.Column("password_hash", sa.String()),
        sa.Column("disabled", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_users"),
        sa.UniqueConstraint("username", name="uq_users_username"),
    )
    op.create_table(
        "value_functions",
        sa.Column("sha256", sa.String(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", name="pk_value_functions"),
    )
    op.create_table(
        "import_mappings",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("layout", sa.JSON(), nullable=False),
        sa.Column("mapping", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_import_mappings_study_id"),
        sa.PrimaryKeyConstraint("id", name="pk_import_mappings"),
    )
    op.create_index("ix_import_mappings_study_id", "import_mappings", ["study_id"])
    op.create_table(
        "import_uploads",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("owner", sa.String(), nullable=False),
        sa.Column("filename", sa.String(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_import_uploads_study_id"),
        sa.PrimaryKeyConstraint("id", name="pk_import_uploads"),
    )
    op.create_table(
        "imports",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("filename", sa.String(), nullable=False),
        sa.Column("summary", sa.String(), nullable=False),
        sa.Column("imported_by", sa.String(), nullable=False),
        sa.Column("imported_at", sa.DateTime(), nullable=False),
        sa.Column("report", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_imports_study_id"),
        sa.PrimaryKeyConstraint("id", name="pk_imports"),
    )
    op.create_index("ix_imports_study_id", "imports", ["study_id"])
    op.create_table(
        "password_links",
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("user_id", sa.Integer()),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], name="fk_password_links_user_id"),
        sa.PrimaryKeyConstraint("digest", name="pk_password_links"),
    )
    op.create_table(
        "patients",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("uid", sa.String(), nullable=False),
        sa.Column("study_id", sa.Integer(), nullable=False),
        sa.Column("subject_id", sa.String(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("weight_kg", sa.Double()),
        sa.Column("start_date", sa.Date()),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("hold_reason", sa.String()),
        sa.Column("plan_id", sa.String()),
        sa.Column("advised_plan_id", sa.String()),
        sa.Column("plan_count", sa.Integer(), nullable=False),
        sa.Column("feed_position", sa.BigInteger(), nullable=False),
        sa.Column("refresh_on", sa.Date()),
        sa.Column("due_on", sa.Date()),
        sa.Column("count_due_on", sa.Date()),
        sa.Column("warning_count", sa.Integer(), nullable=False),
        sa.Column("last_cd4", sa.Double()),
        sa.Column("last_cd4_on", sa.Date()),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_patients_study_id"),
        sa.PrimaryKeyConstraint("id", name="pk_patients"),
        sa.UniqueConstraint("study_id", "subject_id", name="uq_patients_study_id_subject_id"),
    )
    op.create_index("ix_patients_study_id_feed_position", "patients", ["study_id", "feed_position"])
    op.create_index("ix_patients_study_id_refresh_on", "patients", ["study_id", "refresh_on"])
    op.create_table(
        "sign_ins",
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("user_id", sa.Integer(), nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("last_seen_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["user_id"], ["users.id"], name="fk_sign_ins_user_id"),
        sa.PrimaryKeyConstraint("digest", name="pk_sign_ins"),
    )
    op.create_index("ix_sign_ins_user_id", "sign_ins", ["user_id"])
    op.create_table(
        "entries",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("patient_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("cd4", sa.Double()),
        sa.Column("ki67_count", sa.Double()),
        sa.Column("dose", sa.Double()),
        sa.Column("recorded_by", sa.String(), nullable=False),
        sa.Column("recorded_at", sa.DateTime(), nullable=False),
        sa.Column("corrects_id", sa.Integer()),
        sa.Column("voided_at", sa.DateTime()),
        sa.Column("voided_by", sa.String()),
        sa.Column("void_reason", sa.String()),
        sa.ForeignKeyConstraint(["corrects_id"], ["entries.id"], name="fk_entries_corrects_id"),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_entries_patient_id"),
        sa.PrimaryKeyConstraint("id", name="pk_entries"),
    )
    op.create_index("ix_entries_patient_id_date", "entries", ["patient_id", "date"])
    op.create_index(
        "uq_entries_one_injection_a_day",
        "entries",
        ["patient_id", "date"],
        unique=True,
        sqlite_where=sa.text("kind = 'injection' AND voided_at IS NULL"),
        postgresql_where=sa.text("kind = 'injection' AND voided_at IS NULL"),
    )
    op.create_table(
        "plans",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("status", sa.String(), nullable=False),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("requester", sa.String(), nullable=False),
        sa.Column("requested_by", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("finished_at", sa.DateTime()),
        sa.Column("error", sa.String()),
        sa.Column("study_id", sa.Integer()),
        sa.Column("patient_id", sa.Integer()),
        sa.Column("subject_id", sa.String()),
        sa.Column("sequence", sa.Integer(), nullable=False),
        sa.Column("other_date", sa.Boolean(), nullable=False),
        sa.Column("superseded_at", sa.DateTime()),
        sa.Column("due_on", sa.Date()),
        sa.Column("sign_off", sa.JSON()),
        sa.Column("label", sa.String(), nullable=False),
        sa.Column("as_of", sa.Date()),
        sa.Column("on_hold", sa.Boolean(), nullable=False),
        sa.Column("decision", sa.JSON()),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("value_function_sha256", sa.String()),
        sa.Column("request", sa.JSON()),
        sa.Column("result", sa.JSON()),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_plans_patient_id"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_plans_study_id"),
        sa.ForeignKeyConstraint(
            ["value_function_sha256"],
            ["value_functions.sha256"],
            name="fk_plans_value_function_sha256",
        ),
        sa.PrimaryKeyConstraint("id", name="pk_plans"),
    )
    op.create_index(
        "ix_plans_patient_id_sequence", "plans", ["patient_id", "sequence"], unique=True
    )
    op.create_index("ix_plans_study_id_created_at", "plans", ["study_id", "created_at"])
    op.create_index(
        "ix_plans_waiting",
        "plans",
        ["priority", "created_at", "requester"],
        sqlite_where=sa.text("finished_at IS NULL"),
        postgresql_where=sa.text("finished_at IS NULL"),
    )
    op.create_table(
        "idempotency_keys",
        sa.Column("requester", sa.String(), nullable=False),
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("request_sha256", sa.String(), nullable=False),
        sa.Column("plan_id", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["plan_id"], ["plans.id"], name="fk_idempotency_keys_plan_id"),
        sa.PrimaryKeyConstraint("requester", "key", name="pk_idempotency_keys"),
    )

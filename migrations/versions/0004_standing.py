"""Standing belongs to the patient: holds, overrides, participation, queries, and dated weights."""

import datetime as dt
import json
import re
from collections import defaultdict
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_SETTINGS = ("name", "timezone", "model", "protocol", "objective", "population")
_EVENTS = (
    *("patient.enrolled", "patient.changed", "patient.imported", "patient.held"),
    *("plan.overridden", "plan.accepted"),
)


def upgrade() -> None:
    _add_columns()
    _create_tables()
    tables = sa.MetaData()
    tables.reflect(op.get_bind())
    _version_studies(tables.tables)
    _move_patients(tables.tables)
    op.execute("UPDATE entries SET void_kind = 'voided' WHERE voided_at IS NOT NULL")
    op.execute(
        "UPDATE entries SET void_kind = 'corrected' WHERE id IN (SELECT corrects_id FROM entries)"
    )
    op.drop_column("patients", "hold_reason")


def _add_columns() -> None:
    def filled(name: str, kind: Any, default: Any) -> sa.Column[Any]:
        return sa.Column(name, kind, nullable=False, server_default=default)

    added: dict[str, list[sa.Column[Any]]] = {
        "studies": [
            filled("model", sa.String(), "paper"),
            filled("feed_start", sa.BigInteger(), "0"),
            sa.Column("closed_reason", sa.String()),
        ],
        "patients": [
            filled("likeness", sa.String(), ""),
            filled("participation", sa.String(), "active"),
            filled("absences", sa.JSON(), "[]"),
            filled("skipped", sa.JSON(), "[]"),
            filled("awaits_review", sa.Boolean(), sa.false()),
            sa.Column("participation_reason", sa.String()),
            sa.Column("max_dose", sa.Double()),
            filled("reviewed", sa.JSON(), "[]"),
            sa.Column("weighed_on", sa.Date()),
        ],
        "entries": [
            sa.Column("weight_kg", sa.Double()),
            sa.Column("import_id", sa.String()),
            sa.Column("void_kind", sa.String()),
        ],
        "plans": [sa.Column("step", sa.JSON()), sa.Column("count_stale_on", sa.Date())],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.create_index("ix_patients_study_id_likeness", "patients", ["study_id", "likeness"])


def _create_tables() -> None:
    def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=False) for name in names]

    def optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind) for name in names]

    def of_patient(table: str, *columns: Any) -> None:
        op.create_table(
            table,
            *required(sa.Integer(), "id", "patient_id"),
            *columns,
            sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name=f"fk_{table}_patient_id"),
            sa.PrimaryKeyConstraint("id", name=f"pk_{table}"),
        )
        op.create_index(f"ix_{table}_patient_id", table, ["patient_id"])

    def stop() -> list[sa.Column[Any]]:
        return [
            *required(sa.String(), "reason", "placed_by"),
            *required(sa.DateTime(), "placed_at"),
            *optional(sa.String(), "ended_by", "end_reason"),
            *optional(sa.DateTime(), "ended_at"),
        ]

    of_patient("holds", *stop())
    of_patient(
        "overrides",
        *stop(),
        *required(sa.Date(), "first_date"),
        *required(sa.Integer(), "injections_before"),
        *required(sa.Boolean(), "ended_by_injection"),
    )
    of_patient(
        "queries",
        *optional(sa.Integer(), "entry_id"),
        *required(sa.String(), "code", "key", "message", "status", "raised_by"),
        *required(sa.DateTime(), "raised_at"),
        *optional(sa.String(), "closed_by", "answer", "proposes"),
        *optional(sa.DateTime(), "closed_at"),
        sa.ForeignKeyConstraint(["entry_id"], ["entries.id"], name="fk_queries_entry_id"),
    )
    op.create_table(
        "study_versions",
        *required(sa.Integer(), "study_id", "version"),
        *required(sa.String(), "name", "timezone", "model", "made_by"),
        *required(sa.JSON(), "protocol", "objective", "population"),
        *required(sa.DateTime(), "made_at"),
        *optional(sa.String(), "reason"),
        *optional(sa.DateTime(), "protocol_ended_at"),
        sa.ForeignKeyConstraint(["study_id"], ["studies.id"], name="fk_study_versions_study_id"),
        sa.PrimaryKeyConstraint("study_id", "version", name="pk_study_versions"),
    )


def _rows(query: Any) -> list[Any]:
    return list(op.get_bind().execute(query))


def _insert(table: sa.Table, **values: object) -> None:
    op.get_bind().execute(table.insert(), values)


def _version_studies(tables: Any) -> None:
    """The present settings are the first version kept. Earlier ones stay in the audit trail."""
    audit = tables["audit_entries"]
    events = audit.select().where(audit.c.action.in_(["study.created", "study.changed"]))
    last = {event.study: event for event in _rows(events.order_by(audit.c.id))}
    for study in _rows(tables["studies"].select()):
        event = last.get(study.code)
        _insert(
            tables["study_versions"],
            study_id=study.id,
            version=study.version,
            made_by=event.actor_name if event else "Unknown",
            made_at=event.at if event else study.created_at,
            reason=event and event.reason,
            **{name: getattr(study, name) for name in _SETTINGS},
        )


def _move_patients(tables: Any) -> None:
    """The audit trail says when each weight and hold was set, and by whom."""
    audit, patients, plans = tables["audit_entries"], tables["patients"], tables["plans"]
    trails = defaultdict(list)
    for event in _rows(audit.select().where(audit.c.action.in_(_EVENTS)).order_by(audit.c.id)):
        trails[event.study, event.subject_id].append(event)
    studies = {study.id: study for study in _rows(tables["studies"].select())}
    for patient in _rows(patients.select().order_by(patients.c.id)):
        study = studies[patient.study_id]
        events = trails[study.code, patient.subject_id]
        parts = re.findall(r"[0-9]+|[^\W0-9_]+", patient.subject_id.casefold())
        values = {
            "likeness": " ".join(part.lstrip("0") or "0" for part in parts) or patient.subject_id,
            "weighed_on": _move_weight(tables, study, patient, events),
        }
        op.get_bind().execute(patients.update().where(patients.c.id == patient.id), values)
        if patient.hold_reason is not None:
            by, at = _last(study, [event for event in events if event.action == "patient.held"])
            held = {"reason": patient.hold_reason, "placed_by": by, "placed_at": at}
            _insert(tables["holds"], patient_id=patient.id, **held)
        _move_override(tables, study, patient, events)
        if patient.last_cd4_on:
            stale_on = {"count_stale_on": patient.last_cd4_on + dt.timedelta(days=92)}
            op.get_bind().execute(plans.update().where(plans.c.id == patient.plan_id), stale_on)


def _last(study: Any, events: list[Any]) -> tuple[str, dt.datetime]:
    return (events[-1].actor_name, events[-1].at) if events else ("Unknown", study.created_at)


def _date(study: Any, moment: dt.datetime) -> dt.date:
    return moment.replace(tzinfo=dt.UTC).astimezone(ZoneInfo(study.timezone)).date()


def _move_weight(tables: Any, study: Any, patient: Any, events: list[Any]) -> dt.date | None:
    if patient.weight_kg is None:
        return None
    by, at = _last(study, [each for each in events if "weight_kg" in json.loads(each.new or "{}")])
    weight = {"kind": "weight", "date": _date(study, at), "weight_kg": patient.weight_kg}
    _insert(tables["entries"], patient_id=patient.id, recorded_by=by, recorded_at=at, **weight)
    return _date(study, at)


def _move_override(tables: Any, study: Any, patient: Any, events: list[Any]) -> None:
    """Keep an override that no person and no injection has ended, even if later plans lost it."""
    signed = [event for event in events if event.action.startswith("plan.")]
    if not signed or signed[-1].action != "plan.overridden":
        return
    event, entries, plans = signed[-1], tables["entries"], tables["plans"]
    given = _rows(
        entries.select().where(
            entries.c.patient_id == patient.id,
            entries.c.kind == "injection",
            entries.c.voided_at.is_(None),
        )
    )
    before = [entry.date for entry in given if entry.recorded_at <= event.at]
    first_date = max([_date(study, event.at), *(day + dt.timedelta(days=1) for day in before)])
    ending = next((entry for entry in given if entry.date >= first_date), None)
    advised = _rows(sa.select(plans.c.sign_off).where(plans.c.id == patient.advised_plan_id))
    if advised and advised[0].sign_off and advised[0].sign_off["verdict"] == "overridden":
        # It stands in the release's own eyes, so it is of the injection after all of these.
        before, ending = [entry.date for entry in given], None
        first_date = max([first_date, *(day + dt.timedelta(days=1) for day in before)])
    _insert(
        tables["overrides"],
        patient_id=patient.id,
        reason=event.reason,
        placed_by=event.actor_name,
        placed_at=event.at,
        first_date=first_date,
        injections_before=len(before),
        ended_by_injection=ending is not None,
        ended_by=ending and ending.recorded_by,
        ended_at=ending and ending.recorded_at,
        end_reason=ending and "The injection is recorded.",
    )

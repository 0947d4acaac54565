"""Undoing a whole import: its entries, the parameters that it set, and its kept answers."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.errors import Conflict, NotFound
from app.imports.mappings import restore_mapping
from app.imports.tables import Import
from app.patients import bulk
from app.patients.changes import batches, records_changed
from app.patients.schemas import checked_reason
from app.patients.tables import Patient
from app.planning.parameters import Parameters
from app.plans.queue import Priority
from app.studies.service import lock_study, study_to_change
from app.studies.tables import Study


def parameters_of(session: Session, study: Study, subject_ids: Iterable[str]) -> dict[str, Any]:
    query = select(Patient.subject_id, Patient.parameters).where(Patient.study_id == study.id)
    return {
        subject_id: _as_json(parameters)
        for batch in batches(list(subject_ids))
        for subject_id, parameters in session.execute(query.where(Patient.subject_id.in_(batch)))
    }


def undo_import(session: Session, actor: Actor, code: str, import_id: str, reason: str) -> Import:
    """Void what the import added and restore what it replaced. Later changes are left standing."""
    study = lock_study(session, study_to_change(session, actor, code))
    past = session.get(Import, import_id, populate_existing=True)
    if past is None or past.study_id != study.id:
        raise NotFound("This study has no such import.")
    reason = checked_reason(reason)
    if past.undone_at:
        raise Conflict("This import has been undone already.")
    if past.replaced is None:
        raise Conflict("This import is too old to be undone. Void its entries one by one.")
    voided = bulk.void_import(session, actor, code, import_id, reason)
    restored = _restore_parameters(session, actor, study, past.replaced, reason)
    restore_mapping(session, study, past.replaced["mapping"])
    past.undone_at, past.undone_by, past.undo_reason = clock.now(), actor.name, reason
    facts = {"file": past.filename, "entries_voided": voided, "parameters_restored": restored}
    audit = partial(trail.record, session, actor, study=code, reason=reason)
    audit("import.undone", target=f"import:{import_id}", new=facts)
    session.commit()
    return past


def _restore_parameters(
    session: Session, actor: Actor, study: Study, replaced: dict[str, Any], reason: str
) -> int:
    before, after = replaced["parameters_before"], replaced["parameters_after"]
    changed = [subject_id for subject_id, own in after.items() if own != before.get(subject_id, {})]
    query, restored = select(Patient).where(Patient.study_id == study.id), 0
    audit = partial(trail.record, session, actor, study=study.code, reason=reason)
    for batch in batches(changed):
        patients = session.scalars(query.where(Patient.subject_id.in_(batch)))
        untouched = [p for p in patients if _as_json(p.parameters) == after[p.subject_id]]
        for patient in untouched:
            old, patient.version = {"parameters": patient.parameters}, patient.version + 1
            patient.parameters = Parameters.model_validate(before.get(patient.subject_id, {}))
            new = {"parameters": patient.parameters}
            audit("patient.changed", subject_id=patient.subject_id, old=old, new=new)
        session.flush()
        records_changed(session, actor, study, [each.id for each in untouched], Priority.COHORT)
        restored += len(untouched)
    return restored


def _as_json(parameters: Parameters) -> dict[str, Any]:
    return parameters.model_dump(mode="json", exclude_none=True)

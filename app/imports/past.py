"""A study's past imports: their reports, the mappings that they left, and undoing one.

A mapping is kept for one layout of file: `value` may be CD4 in one file and any test in the next.
"""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select

from app import clock
from app.audit import trail
from app.database import Session
from app.errors import Conflict, NotFound
from app.imports.options import ColumnMapping
from app.imports.tables import Import, KeptMapping
from app.imports.vocabulary.headings import heading_meaning
from app.paging import Page, Paging, paginate
from app.patients.changes import batches, records_changed, stage_version
from app.patients.schemas import checked_reason
from app.patients.sources import void_import
from app.patients.tables import Patient
from app.planning.parameters import Parameters
from app.plans.service import Priority
from app.studies.service import lock_to_change
from app.studies.tables import Study

_LEAST_SHARED = 0.8


def kept_mapping(session: Session, study: Study, layout: list[str]) -> ColumnMapping:
    """Return the mapping of the kept layout that is most like this one, if any fits."""

    def fits(kept: KeptMapping) -> bool:
        roles = {*kept.mapping.get("columns", {}).values(), "test", "value", "unit"} - {"ignore"}
        new, gone = set(layout) - set(kept.layout), set(kept.layout) - set(layout)
        is_alike = len(gone) <= (1 - _LEAST_SHARED) * len(kept.layout)
        return is_alike and not any(heading_meaning(name).role in roles for name in new | gone)

    fitting = filter(fits, _of_study(session, study))
    best = min(fitting, key=lambda kept: len(set(kept.layout) ^ set(layout)), default=None)
    return ColumnMapping.model_validate(best.mapping if best else {})


def keep_mapping(
    session: Session, study: Study, layout: list[str], options: dict[str, Any]
) -> dict[str, Any]:
    """Keep the answers for this layout. Return the change, which an undo takes back."""
    mapping = {name: each for name, each in options.items() if name in ColumnMapping.model_fields}
    kept = _of_layout(session, study, layout)
    change = {"layout": layout, "before": kept.mapping if kept else None, "after": mapping}
    if mapping and kept:
        kept.mapping = mapping
    elif mapping:
        session.add(KeptMapping(study_id=study.id, layout=layout, mapping=mapping))
    return change


def restore_mapping(session: Session, study: Study, change: dict[str, Any]) -> None:
    """Forget an import's answers, one of which may be why it was undone, unless changed since."""
    kept = _of_layout(session, study, change["layout"])
    if kept and kept.mapping == change["after"]:
        if change["before"]:
            kept.mapping = change["before"]
        else:
            session.delete(kept)


def _of_layout(session: Session, study: Study, layout: list[str]) -> KeptMapping | None:
    return next((kept for kept in _of_study(session, study) if kept.layout == layout), None)


def _of_study(session: Session, study: Study) -> list[KeptMapping]:
    query = select(KeptMapping).where(KeptMapping.study_id == study.id)
    return list(session.scalars(query.order_by(KeptMapping.id.desc())))


def parameters_of(session: Session, study: Study, subject_ids: Iterable[str]) -> dict[str, Any]:
    query = select(Patient.subject_id, Patient.parameters).where(Patient.study_id == study.id)
    return {
        subject_id: _as_json(parameters)
        for batch in batches(list(subject_ids))
        for subject_id, parameters in session.execute(query.where(Patient.subject_id.in_(batch)))
    }


def undo_import(session: Session, study: Study, import_id: str, reason: str) -> Import:
    """Void what the import added and restore what it replaced. Later changes are left standing."""
    lock_to_change(session, study)
    past, reason = get_import(session, study, import_id), checked_reason(reason)
    if past.undone_at:
        raise Conflict("This import has been undone already.")
    if past.replaced is None:
        raise Conflict("This import is too old to be undone. Void its entries one by one.")
    voided = void_import(session, study, import_id, reason)
    restored = _restore_parameters(session, study, past.replaced, reason)
    restore_mapping(session, study, past.replaced["mapping"])
    past.undone_at, past.undone_by, past.undo_reason = clock.now(), session.actor.name, reason
    facts = {"file": past.filename, "entries_voided": voided, "parameters_restored": restored}
    target = f"import:{import_id}"
    trail.record(session, "import.undone", study, target=target, new=facts, reason=reason)
    session.commit()
    return past


def _restore_parameters(
    session: Session, study: Study, replaced: dict[str, Any], reason: str
) -> int:
    before, after = replaced["parameters_before"], replaced["parameters_after"]
    changed = [subject_id for subject_id, own in after.items() if own != before.get(subject_id, {})]
    query, restored = select(Patient).where(Patient.study_id == study.id), 0
    for batch in batches(changed):
        patients = session.scalars(query.where(Patient.subject_id.in_(batch)))
        untouched = [p for p in patients if _as_json(p.parameters) == after[p.subject_id]]
        for patient in untouched:
            earlier = Parameters.model_validate(before.get(patient.subject_id, {}))
            stage_version(session, "patient.changed", patient, {"parameters": earlier}, reason)
        session.flush()
        records_changed(session, study, [each.id for each in untouched], Priority.COHORT)
        restored += len(untouched)
    return restored


def _as_json(parameters: Parameters) -> dict[str, Any]:
    return parameters.model_dump(mode="json", exclude_none=True)


def get_import(session: Session, study: Study, import_id: str) -> Import:
    past = session.get(Import, import_id, populate_existing=True)
    if past is None or past.study_id != study.id:
        raise NotFound("This study has no such import.")
    return past


def list_imports(session: Session, study: Study, paging: Paging) -> Page[Import]:
    query = select(Import).where(Import.study_id == study.id)
    return paginate(session, query.order_by(Import.imported_at.desc(), Import.id), paging)

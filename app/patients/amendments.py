"""Changes to a study or a site, on which many patients' plans depend, and moves between sites."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Date, case, func, insert, literal, select

from app import clock
from app.audit import trail
from app.database import Session
from app.errors import Conflict, InvalidInput
from app.patients.changes import require_version, stage_version, withdraw_advice
from app.patients.history import check_parameters
from app.patients.schemas import checked_reason, optional_reason
from app.patients.tables import EarlierCalendar, Patient
from app.planning.fields import merge_patch, validated
from app.planning.parameters import Parameters, Population
from app.plans.service import Priority
from app.studies.schemas import ClinicCalendar, NewSite, NewStudy, SiteChange, StudyChange
from app.studies.service import chosen_site, keep_version, lock_to_amend
from app.studies.tables import Site, Study, StudyVersion
from solver.model import EXTENDED


def change_study(
    session: Session,
    study: Study,
    change: StudyChange,
    version: int | None = None,
    reason: str = "",
) -> None:
    """Save the change as a new version. Injections already given keep their own protocol."""
    lock_to_amend(session, study)
    require_version(version, study.version, "this study's settings")
    present = session.get_one(StudyVersion, (study.id, study.version))
    _, new = amended(session, study, change)
    if stage_version(session, "study.changed", study, new, reason):
        patient_ids = _patient_ids(session, study)
        if "protocol" in new and patient_ids:
            present.protocol_ended_at = clock.now()
        keep_version(session, study, optional_reason(reason))
        if changes_plans(new):
            withdraw_advice(session, study, patient_ids, Priority.COHORT)
    session.commit()


def amended(session: Session, study: Study, change: StudyChange) -> tuple[NewStudy, dict[str, Any]]:
    """Return the settings as the change would leave them, and those of them that differ."""
    before = NewStudy.model_validate(study, from_attributes=True)
    given, kept = change.model_dump(exclude_unset=True), before.model_dump()
    sent = given.get("population") or {}
    if before.population.fitted_to and given.get("model", before.model) != before.model:
        # One model's fit says nothing of the parts that only the other has, or lacks.
        for name in (*(row.key for row in EXTENDED), "fitted_to"):
            if kept["population"].pop(name) == sent.get(name):
                sent.pop(name, None)
    after = validated(NewStudy, merge_patch(kept, given))
    untouched = before.population.with_effects(after.protocol.injections_per_cycle)
    after = after.model_copy(
        update={"population": _with_fit_status(after.population, untouched, sent)}
    )
    new = {name: value for name, value in after if value != getattr(before, name)}
    if new:
        _check_patients(session, study, after)
    return after, new


def _with_fit_status(after: Population, before: Population, sent: dict[str, Any]) -> Population:
    """Set `fitted_to` and `held`. An edit clears them, so that no typed value passes for fitted."""
    is_edited = after.model_copy(update={"held": before.held}) != before
    marks = ({} if is_edited else dict(before)) | sent
    fitted_to = marks.get("fitted_to")
    held = marks.get("held", []) if fitted_to else []
    return after.model_copy(update={"fitted_to": fitted_to, "held": held})


def changes_plans(new: dict[str, Any]) -> bool:
    return bool(new.keys() - {"name"})


def set_closure(session: Session, study: Study, *, closed: bool, reason: str) -> None:
    """Close the study, which takes every patient off study, or reopen it."""
    lock_to_amend(session, study)
    reason = checked_reason(reason)
    if closed != study.is_closed:
        study.closed_reason = reason if closed else None
        action = "study.closed" if closed else "study.reopened"
        trail.record(session, action, study, reason=reason)
        withdraw_advice(session, study, _patient_ids(session, study), Priority.COHORT)
    session.commit()


def _patient_ids(session: Session, place: Study | Site) -> Sequence[int]:
    column = Patient.study_id if isinstance(place, Study) else Patient.site_id
    return session.scalars(select(Patient.id).where(column == place.id)).all()


def _check_patients(session: Session, study: Study, settings: NewStudy) -> None:
    """Refuse settings that some patient's own parameters do not fit."""
    query = select(Patient.subject_id, Patient.parameters)
    patients = session.execute(query.where(Patient.study_id == study.id)).all()
    none = Parameters()
    for subject_id, parameters in patients:
        try:
            if parameters != none:
                check_parameters(settings, parameters)
        except InvalidInput as error:
            raise Conflict(
                f"These settings do not fit the parameters supplied for {subject_id}. "
                f"{error.errors[0].message}"
            ) from None


def change_site(
    session: Session, site: Site, change: SiteChange, version: int | None = None, reason: str = ""
) -> None:
    """Save a change to a site. Past injections keep the calendar that applied on their date."""
    lock_to_amend(session, site.study)
    require_version(version, site.version, "this site's settings")
    before, calendar = {name: getattr(site, name) for name in NewSite.model_fields}, site.calendar
    after = validated(NewSite, before | change.model_dump(exclude_unset=True))
    changed = stage_version(session, "site.changed", site, dict(after), reason).keys() - {"name"}
    patient_ids = _patient_ids(session, site)
    if changed - {"timezone"}:
        _end_calendar(session, calendar, patient_ids)
    if changed:
        withdraw_advice(session, site.study, patient_ids, Priority.COHORT)
    session.commit()


def gather_patients(session: Session, study: Study, site_code: str, reason: str) -> None:
    """Move every patient who has no site to this one."""
    lock_to_amend(session, study)
    site, reason = chosen_site(session.actor, study, site_code), checked_reason(reason)
    assert site is not None
    query = select(Patient).where(Patient.study_id == study.id, Patient.site_id.is_(None))
    patients = session.scalars(query).all()
    for patient in patients:
        stage_move(session, patient, site, reason)
    session.flush()
    withdraw_advice(session, study, [each.id for each in patients], Priority.COHORT)
    session.commit()


def stage_move(session: Session, patient: Patient, site: Site, reason: str | None) -> None:
    """Move a patient to a site. The caller commits, and plans the patient again."""
    old, new = {"site": patient.site_code}, {"site": site.code}
    trail.record(session, "patient.moved", patient, old=old, new=new, reason=reason)
    _end_calendar(session, patient.calendar, [patient.id])
    if patient.site:
        patient.site.departures += 1
    patient.site = site
    patient.version += 1


def patient_counts(session: Session, study: Study) -> dict[int | None, int]:
    """Return the number of patients by site id, including those who are off study."""
    query = select(Patient.site_id, func.count()).where(Patient.study_id == study.id)
    return dict(session.execute(query.group_by(Patient.site_id)).all())


def local_today(study: Study, days_later: int = 0) -> ColumnElement[dt.date]:
    """Return an SQL expression for today's date where each patient is treated."""
    later, by_date = dt.timedelta(days_later), defaultdict(list)
    for site in study.sites:
        by_date[site.today() + later].append(site.id)
    at_sites = [(Patient.site_id.in_(ids), literal(date, Date)) for date, ids in by_date.items()]
    otherwise = literal(study.today() + later, Date)
    return case(*at_sites, else_=otherwise) if at_sites else otherwise


def _end_calendar(session: Session, calendar: ClinicCalendar, patient_ids: Sequence[int]) -> None:
    ended = {"ended_at": clock.now(), "calendar": calendar}
    if rows := [ended | {"patient_id": key} for key in patient_ids]:
        session.connection().execute(insert(EarlierCalendar), rows)

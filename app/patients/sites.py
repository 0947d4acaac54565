"""Changing a site, and moving patients between sites. Both give the patients new plans."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import ColumnElement, Date, case, func, insert, literal, select

from app import clock
from app.audit import trail
from app.database import Session
from app.patients.changes import require_version, stage_version, withdraw_advice
from app.patients.schemas import checked_reason
from app.patients.tables import EarlierCalendar, Patient
from app.planning.fields import validated
from app.plans.service import Priority
from app.studies.schemas import ClinicCalendar, NewSite, SiteChange
from app.studies.service import chosen_site, lock_to_amend
from app.studies.tables import Site, Study


def change_site(
    session: Session, site: Site, change: SiteChange, version: int | None = None, reason: str = ""
) -> None:
    """Save a change to a site. Past injections keep the calendar that applied on their date."""
    lock_to_amend(session, site.study)
    require_version(version, site.version, "this site's settings")
    before, calendar = {name: getattr(site, name) for name in NewSite.model_fields}, site.calendar
    after = validated(NewSite, before | change.model_dump(exclude_unset=True))
    changed = stage_version(session, "site.changed", site, dict(after), reason).keys() - {"name"}
    patient_ids = session.scalars(select(Patient.id).where(Patient.site_id == site.id)).all()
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

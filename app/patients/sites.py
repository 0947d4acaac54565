"""Changing a site, and moving patients between sites. Both give the patients new plans."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import ColumnElement, Date, case, func, insert, literal, select
from sqlalchemy.orm import Session

from app import clock
from app.actor import Actor
from app.audit import trail
from app.errors import Stale
from app.patients.changes import audit, withdraw_advice
from app.patients.schemas import checked_reason
from app.patients.tables import EarlierCalendar, Patient
from app.planning.fields import validated
from app.plans.queue import Priority
from app.studies.schemas import ClinicCalendar, NewSite, SiteChange
from app.studies.service import lock_study, study_to_amend
from app.studies.sites import chosen_site, get_site
from app.studies.tables import Site, Study


def change_site(
    session: Session,
    actor: Actor,
    code: str,
    site_code: str,
    change: SiteChange,
    *,
    version: int | None = None,
    reason: str = "",
) -> Site:
    """Save a change to a site. Past injections keep the calendar that applied on their date."""
    study = lock_study(session, study_to_amend(session, actor, code))
    site = get_site(study, site_code)
    if version not in (None, site.version):
        raise Stale(
            "Someone else changed this site since you read it, so your change was not stored. "
            "Read it again, then repeat the change."
        )
    before = {name: getattr(site, name) for name in NewSite.model_fields}
    after = validated(NewSite, before | change.model_dump(exclude_unset=True))
    if new := {name: value for name, value in after if value != before[name]}:
        why = checked_reason(reason) if reason else None
        old, target = {name: before[name] for name in new}, f"site:{site.code}"
        trail.record(
            session, actor, "site.changed", study=code, target=target, old=old, new=new, reason=why
        )
        patient_ids = session.scalars(select(Patient.id).where(Patient.site_id == site.id)).all()
        if new.keys() - {"name", "timezone"}:
            _end_calendar(session, site, patient_ids)
        for name, value in new.items():
            setattr(site, name, value)
        site.version += 1
        if new.keys() - {"name"}:
            withdraw_advice(session, actor, study, patient_ids, Priority.COHORT)
    session.commit()
    return site


def gather_patients(session: Session, actor: Actor, code: str, site_code: str, reason: str) -> None:
    """Move every patient who has no site to this one."""
    study = lock_study(session, study_to_amend(session, actor, code))
    site, reason = chosen_site(actor, study, site_code), checked_reason(reason)
    assert site is not None
    query = select(Patient).where(Patient.study_id == study.id, Patient.site_id.is_(None))
    patients = session.scalars(query).all()
    for patient in patients:
        stage_move(session, actor, patient, site, reason)
    session.flush()
    withdraw_advice(session, actor, study, [each.id for each in patients], Priority.COHORT)
    session.commit()


def stage_move(
    session: Session, actor: Actor, patient: Patient, site: Site, reason: str | None
) -> None:
    """Move a patient to a site. The caller commits, and plans the patient again."""
    old, new = {"site": patient.site_code}, {"site": site.code}
    audit(session, actor, "patient.moved", patient, old=old, new=new, reason=reason)
    _end_calendar(session, patient.site, [patient.id])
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


def _end_calendar(session: Session, site: Site | None, patient_ids: Sequence[int]) -> None:
    ended = {"ended_at": clock.now(), "calendar": site.calendar if site else ClinicCalendar()}
    if patient_ids:
        rows = [ended | {"patient_id": key} for key in patient_ids]
        session.connection().execute(insert(EarlierCalendar), rows)

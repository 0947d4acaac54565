"""From a patient's record to the request that plans it."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby

from sqlalchemy import select

from app.database import Session
from app.patients.readings import Reading, pending_samples, weight_of
from app.patients.tables import VALUES, EarlierCalendar, Entry, Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.planning.request import (
    EarlierProtocol,
    History,
    Injection,
    Measurement,
    PlanRequest,
    Protocol,
)
from app.studies.schemas import NewStudy
from app.studies.tables import Study, StudyVersion

RUNS = 2_000
"""Enough for the figures shown; the decision does not depend on it."""
_MOST_EARLIER_PROTOCOLS = 199
"""A request holds 200, and an amendment's preview adds one."""


def live_readings(session: Session, patient: Patient) -> list[Reading]:
    """Return the entries in the order of recording, without any weight that is under query."""
    query = select(*VALUES).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    query = query.where(Entry.id.not_in(patient.queried_weights))
    return [Reading(*row) for row in session.execute(query.order_by(Entry.id))]


def history_of(session: Session, patient: Patient, until: dt.date = dt.date.max) -> History:
    """Return the history by date and then by value, so that the order of entry has no effect."""
    readings = sorted(
        (reading for reading in live_readings(session, patient) if reading.date <= until),
        key=lambda reading: (reading.date, reading.cd4 or 0, reading.ki67_count or 0),
    )
    counts = groupby((r for r in readings if r.kind == "measurement"), key=lambda r: r.date)
    return History(
        measurements=[count for _, of_date in counts for count in _measurements(list(of_date))],
        injections=[Injection(date=r.date, dose=r.dose) for r in readings if r.dose is not None],
        pending=pending_samples(readings),
    )


def _measurements(of_one_date: list[Reading]) -> Iterator[Measurement]:
    """Yield a date's measurements, joining a CD4 and a Ki67⁺ count that came as two rows."""
    match of_one_date:
        case [Reading(date, None, float(ki67)), Reading(_, float(cd4), None)] if ki67 <= cd4:
            yield Measurement(date=date, cd4=cd4, ki67_count=ki67)
        case _:
            yield from (Measurement.model_validate(reading.given()) for reading in of_one_date)


def earlier_protocols(session: Session, patient: Patient) -> list[EarlierProtocol]:
    """Return the replaced protocols, each with the last date whose injection it judges."""
    injected = select(Entry.id).where(Entry.patient_id == patient.id, Entry.kind == "injection")
    earlier: dict[dt.date, Protocol] = {}
    for ended_at, protocol in _ended_protocols(session, patient):
        until = patient.date_of(ended_at)
        # The day of the amendment is the old protocol's only if its injection came first.
        if not session.scalar(injected.where(Entry.date == until, Entry.recorded_at <= ended_at)):
            until -= dt.timedelta(days=1)
        earlier.setdefault(until, protocol)
    kept = sorted(earlier)[-_MOST_EARLIER_PROTOCOLS:]
    return [EarlierProtocol(until=until, protocol=earlier[until]) for until in kept]


def _ended_protocols(session: Session, patient: Patient) -> Iterator[tuple[dt.datetime, Protocol]]:
    """Yield each protocol that an amendment or a change of calendar ended, oldest first."""
    amended = select(StudyVersion.protocol_ended_at, StudyVersion.protocol)
    amended = amended.where(StudyVersion.study_id == patient.study_id)
    versions = session.execute(amended.order_by(StudyVersion.version))
    protocols = [(end, protocol) for end, protocol in versions if end]
    changed = select(EarlierCalendar.ended_at, EarlierCalendar.calendar)
    changed = changed.where(EarlierCalendar.patient_id == patient.id).order_by(EarlierCalendar.id)
    calendars = session.execute(changed).all() if patient.site_id else []
    for moment in sorted({end for end, _ in protocols} | {end for end, _ in calendars}):
        protocol = next((old for end, old in protocols if end >= moment), patient.study.protocol)
        calendar = next((old for end, old in calendars if end >= moment), patient.calendar)
        yield moment, calendar.applied_to(protocol)


def request_for(session: Session, patient: Patient, as_of: dt.date | None = None) -> PlanRequest:
    history = history_of(session, patient, as_of or dt.date.max)
    readings = live_readings(session, patient)
    if as_of is None:
        # A change of time zone can put today behind an entry, which must still count.
        as_of = max([patient.today(), *(reading.date for reading in readings)])
    if history.injections:
        start_date = history.injections[0].date
    else:
        start_date = max(patient.start_date or as_of, as_of)
    weight = weight_of(readings, as_of)
    skipped = [date for date in patient.skipped if date < as_of]
    request = {
        "label": patient.subject_id + (" (simulated)" if patient.simulated else ""),
        "model": patient.study.model,
        "as_of": as_of,
        "start_date": start_date,
        "weight_kg": weight and weight.weight_kg,
        "weight_date": weight and min(weight.date, as_of),
        "max_dose": patient.max_dose,
        "absences": patient.absences,
        "parameters": patient.parameters,
        "population": patient.study.population,
        "protocol": patient.protocol,
        "earlier_protocols": earlier_protocols(session, patient) if history.injections else [],
        "objective": patient.study.objective,
        "simulation": {"runs": RUNS},
        "history": history.model_copy(update={"skipped": skipped}),
        "on_hold": patient.on_hold,
        "reviewed": patient.reviewed,
    }
    return validated(PlanRequest, request)


def check_parameters(study: Study | NewStudy, parameters: Parameters) -> None:
    """Refuse now what a plan would refuse later, once the record has a count."""
    request = {
        "model": study.model,
        "parameters": parameters,
        "population": study.population,
        "protocol": study.protocol,
        "history": {"measurements": [{"date": "2000-01-01", "cd4": 300}]},
    }
    validated(PlanRequest, request)

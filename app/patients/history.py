"""From a patient's record to the request that plans it."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.patients.entry_checks import Reading
from app.patients.tables import Entry, Patient
from app.planning.fields import validated
from app.planning.parameters import Parameters
from app.planning.request import History, Injection, Measurement, PlanRequest
from app.studies.schemas import NewStudy
from app.studies.tables import Study

RUNS = 2_000
"""Enough for the figures shown; the decision does not depend on it."""
VALUES = (Entry.date, Entry.cd4, Entry.ki67_count, Entry.dose)


def live_readings(session: Session, patient: Patient) -> list[Reading]:
    query = select(*VALUES).where(Entry.patient_id == patient.id, Entry.voided_at.is_(None))
    return [Reading(*row) for row in session.execute(query)]


def history_of(session: Session, patient: Patient, until: dt.date = dt.date.max) -> History:
    """By date, then by value: the order in which entries were made leaves no trace."""
    readings = sorted(
        (reading for reading in live_readings(session, patient) if reading.date <= until),
        key=lambda reading: (reading.date, reading.cd4 or 0, reading.ki67_count or 0),
    )
    counts = groupby((r for r in readings if r.dose is None), key=lambda reading: reading.date)
    return History(
        measurements=[count for _, of_date in counts for count in _measurements(list(of_date))],
        injections=[Injection(date=r.date, dose=r.dose) for r in readings if r.dose is not None],
    )


def _measurements(of_one_date: list[Reading]) -> Iterator[Measurement]:
    """A CD4 count and a Ki67⁺ count that came as two rows are one sample."""
    match of_one_date:
        case [Reading(date, None, float(ki67)), Reading(_, float(cd4), None)] if ki67 <= cd4:
            yield Measurement(date=date, cd4=cd4, ki67_count=ki67)
        case _:
            yield from (Measurement.model_validate(reading.given()) for reading in of_one_date)


def request_for(session: Session, patient: Patient, as_of: dt.date | None = None) -> PlanRequest:
    history = history_of(session, patient, as_of or dt.date.max)
    if as_of is None:
        # A change of time zone can put today behind an entry, which must still count.
        entered = [row.date for row in history.measurements] + [r.date for r in history.injections]
        as_of = max([patient.study.today(), *entered])
    if history.injections:
        start_date = history.injections[0].date
    else:
        start_date = max(patient.start_date or as_of, as_of)
    request = {
        "label": patient.subject_id + (" (simulated)" if patient.simulated else ""),
        "as_of": as_of,
        "start_date": start_date,
        "weight_kg": patient.weight_kg,
        "parameters": patient.parameters,
        "population": patient.study.population,
        "protocol": patient.study.protocol,
        "objective": patient.study.objective,
        "simulation": {"runs": RUNS},
        "history": history,
        "on_hold": patient.on_hold,
    }
    return validated(PlanRequest, request)


def check_parameters(study: Study | NewStudy, parameters: Parameters) -> None:
    """Refuse now what a plan would refuse later, once the record has a count."""
    request = {
        "parameters": parameters,
        "population": study.population,
        "protocol": study.protocol,
        "history": {"measurements": [{"date": "2000-01-01", "cd4": 300}]},
    }
    validated(PlanRequest, request)

"""A study's counts and injections as an event table, the input of NONMEM and Monolix."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.exports.files import Download
from app.exports.schedules import audit_export
from app.exports.spreadsheet import CsvValue, csv_bytes
from app.patients.history import earlier_protocols, history_of
from app.patients.tables import Patient
from app.planning.timeline import describe_injections
from app.studies.service import get_study

# Text comes last, where NONMEM need not read it. DATE is a label that it would act on.
COLUMNS = ("ID", "TIME", "EVID", "MDV", "AMT", "DV", "DVID", "CYCLE", "SLOT", "CALDATE", "SUBJECT")
_MISSING = "."
_CD4, _KI67 = 1, 2


class _CountEvent(NamedTuple):
    date: dt.date
    kind: int
    cells: float


def export_events(session: Session, actor: Actor, code: str) -> Download:
    study = get_study(session, actor, code)
    # In order of enrolment, so that a new patient changes no other's ID.
    patients = session.scalars(
        select(Patient).where(Patient.study_id == study.id).order_by(Patient.id)
    ).all()
    rows = (
        [number, *event, patient.subject_id]
        for number, patient in enumerate(patients, 1)
        for event in _events(session, patient)
    )
    content = csv_bytes(COLUMNS, rows, for_excel=False)
    audit_export(session, actor, study, "events", "csv")
    return Download(f"{study.code} events {study.today()}", content)


def _events(session: Session, patient: Patient) -> Iterator[list[CsvValue]]:
    """Yield one patient's rows from TIME to CALDATE. A count comes before the dose of its date."""
    history, earlier = history_of(session, patient), earlier_protocols(session, patient)
    counts = [
        _CountEvent(row.date, kind, cells)
        for row in history.measurements
        for kind, cells in ((_CD4, row.cd4), (_KI67, row.ki67_count))
        if cells is not None
    ]
    given = describe_injections(patient.protocol, history.injections, earlier)
    dates = sorted({count.date for count in counts} | {injection.date for injection in given})
    place = (0, 0)
    for date in dates:
        time = (date - dates[0]).days
        for count in sorted(count for count in counts if count.date == date):
            yield [time, 0, 0, _MISSING, count.cells, count.kind, *place, date]
        for injection in (injection for injection in given if injection.date == date):
            place = (injection.cycle, injection.slot)
            yield [time, 1, 1, injection.dose, _MISSING, _MISSING, *place, date]

"""A study's counts and injections as an event table, the input of NONMEM and Monolix."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator

from sqlalchemy import select

from app.database import Session
from app.exports.files import CsvValue, Download, csv_bytes
from app.exports.schedules import audit_export
from app.patients.history import earlier_protocols, history_of
from app.patients.tables import Patient
from app.planning.timeline import describe_injections
from app.studies.tables import Study

# Text comes last, where NONMEM need not read it. DATE is a label that it would act on.
COLUMNS = ("ID", "TIME", "EVID", "MDV", "AMT", "DV", "DVID", "CYCLE", "SLOT", "CALDATE", "SUBJECT")
_MISSING = "."
_CD4, _KI67 = 1, 2


def export_events(session: Session, study: Study) -> Download:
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
    audit_export(session, study, "events", "csv")
    return Download(f"{study.code} events {study.today()}", content)


def _events(session: Session, patient: Patient) -> Iterator[list[CsvValue]]:
    """Yield one patient's rows from TIME to CALDATE. A count comes before the dose of its date."""
    history, earlier = history_of(session, patient), earlier_protocols(session, patient)
    given = describe_injections(patient.protocol, history.injections, earlier)
    injections = {injection.date: injection for injection in given}
    counts: dict[dt.date, list[tuple[int, float]]] = defaultdict(list)
    for row in history.measurements:
        results = (_CD4, row.cd4), (_KI67, row.ki67_count)
        counts[row.date] += [(kind, cells) for kind, cells in results if cells is not None]
    dates, place = sorted({*counts, *injections}), (0, 0)
    for date in dates:
        time = (date - dates[0]).days
        for kind, cells in sorted(counts[date]):
            yield [time, 0, 0, _MISSING, cells, kind, *place, date]
        if injection := injections.get(date):
            place = (injection.cycle, injection.slot)
            yield [time, 1, 1, injection.dose, _MISSING, _MISSING, *place, date]

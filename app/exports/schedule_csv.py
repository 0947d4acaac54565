"""A schedule as rows. Each row says whether it is advice, since rows get sorted and copied."""

from app.exports.document import PlanDocument, injection_status
from app.exports.spreadsheet import Cell, csv_bytes
from app.planning.result import ScheduledInjection

INJECTION_COLUMNS = ("day", "date", "cycle", "slot", "dose_ug_per_kg", "dose_ug", "predicted_cd4")


def injection_cells(injection: ScheduledInjection) -> list[Cell]:
    return [
        injection.day,
        injection.date,
        injection.cycle,
        injection.slot,
        injection.dose,
        injection.dose_ug,
        round(injection.predicted_cd4),
    ]


def render_csv(document: PlanDocument) -> bytes:
    patient = document.subject.subject_id if document.subject else document.request.label
    plan: list[Cell] = [patient, document.result.as_of, document.plan_id]
    return csv_bytes(
        [*INJECTION_COLUMNS, "status", "label", "as_of", "plan_id"],
        (
            [*injection_cells(injection), injection_status(document.advice, injection), *plan]
            for injection in document.result.schedule
        ),
    )

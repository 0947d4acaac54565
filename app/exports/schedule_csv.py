"""A schedule as rows. Each row says whether it is advice, since rows get sorted and copied."""

from app.advice.states import Advice
from app.exports.document import PlanDocument
from app.exports.spreadsheet import CsvValue, csv_bytes
from app.exports.steps import Planned, injection_status
from app.planning.result import ScheduledInjection

INJECTION_COLUMNS = ("day", "date", "cycle", "slot", "dose_ug_per_kg", "dose_ug", "predicted_cd4")


def injection_row(advice: Advice, injection: Planned, plan: list[CsvValue]) -> list[CsvValue]:
    """Return `INJECTION_COLUMNS`, `status`, the plan's own cells, and `count_first`.

    As in the API, a provisional injection is still advice, with its count's date beside it.
    """
    status = injection_status(advice, injection)
    is_provisional = status == "provisional"
    return [
        injection.day,
        injection.date,
        injection.cycle,
        injection.slot,
        injection.dose,
        injection.dose_ug,
        round(injection.predicted_cd4) if isinstance(injection, ScheduledInjection) else None,
        "advice" if is_provisional else status,
        *plan,
        advice.next_step.date if is_provisional else None,
    ]


def render_csv(document: PlanDocument) -> bytes:
    patient = document.subject.subject_id if document.subject else document.request.label
    plan: list[CsvValue] = [patient, document.result.as_of, document.plan_id]
    return csv_bytes(
        [*INJECTION_COLUMNS, "status", "label", "as_of", "plan_id", "count_first"],
        (injection_row(document.advice, injection, plan) for injection in document.schedule),
    )

"""How pages and HTML reports write numbers and spans of time, and the Jinja that they share."""

import datetime as dt
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from app.planning import settings, wording
from app.planning.parameters import EXTENDED_POPULATION
from app.planning.result import Band
from app.settings import TEMPLATES_DIR

_DAYS_COUNTED_SINGLY = 21
WARNING_NAMES = {
    "above_cap": "Above the cap",
    "above_threshold": "Above threshold",
    "clinic_closed": "Clinic closed",
    "far_from_equilibrium": "Odd starting CD4",
    "few_counts": "Few counts",
    "grid_error": "Solver accuracy",
    "high_dose": "High dose",
    "high_peak": "High peak",
    "injection_near_horizon": "Plan ends soon",
    "missed_slot": "Missed injection",
    "not_converged": "Unreliable estimate",
    "old_weight": "Old weight",
    "on_hold": "On hold",
    "past_horizon": "Plan has ended",
    "poor_fit": "Poor fit",
    "protocol_deviation": "Protocol deviation",
    "response_lost": "Response lost",
    "result_overdue": "Result overdue",
    "sensitive_decision": "Sensitive choice",
    "stale_data": "Old count",
    "target_out_of_reach": "Target out of reach",
}


def patient_url(study_code: str, subject_id: str) -> str:
    return f"/studies/{study_code}/patients/{quote(subject_id, safe='')}"


def whole(number: float) -> str:
    return f"{number:,.0f}"


def figure(number: float, digits: int = 6) -> str:
    return f"{number:,.{digits}g}"


def cost(number: float) -> str:
    return f"{number:,.2f}"


def from_today(date: dt.date, today: dt.date) -> str:
    """Say when a date is, such as "today", "in 3 days" or "5 weeks ago"."""
    days = (date - today).days
    if abs(days) <= 1:
        return ("yesterday", "today", "tomorrow")[days + 1]
    span = f"{abs(days)} days" if abs(days) < _DAYS_COUNTED_SINGLY else f"{abs(days) / 7:.0f} weeks"
    return f"in {span}" if days > 0 else f"{span} ago"


def warning_name(code: str) -> str:
    """Name a warning. A stored plan may hold a code that is no longer given."""
    return WARNING_NAMES.get(code) or code.replace("_", " ").capitalize()


def weekly(band: Band) -> list[int]:
    """Return the indexes of a band's first day, of each week after it, and of its last day."""
    weeks: dict[int, int] = {}
    for index, day in enumerate(band.day):
        weeks.setdefault((day - band.day[0]) // 7, index)
    return sorted({*weeks.values(), len(band.day) - 1}) if weeks else []


environment = Environment(
    loader=FileSystemLoader(TEMPLATES_DIR),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
environment.globals.update(
    wording=wording,
    declared=settings,
    EXTENDED_POPULATION=EXTENDED_POPULATION,
    patient_url=patient_url,
)
_FILTERS: list[Callable[..., Any]] = [whole, figure, cost, from_today, weekly, warning_name]
_FILTERS += [wording.short_date, wording.long_date, wording.utc_time, wording.counted]
_FILTERS += [wording.dose_text, wording.cells_text, wording.percent_text, wording.agreement_text]
environment.filters.update({function.__name__: function for function in _FILTERS})

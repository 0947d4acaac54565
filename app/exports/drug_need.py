"""How much IL-7 a study is expected to need, month by month."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sqlalchemy.orm import Session

from app.actor import Actor
from app.advice.states import STATES, AdviceState
from app.exports.files import Download
from app.exports.schedules import PatientSchedule, audit_export, study_schedules
from app.exports.spreadsheet import csv_bytes
from app.planning.result import Output
from app.studies.service import get_study

_COUNTED_STATES = {state for state, row in STATES.items() if row.treatment_goes_on}
_BASIS = (
    "The scheduled amount adds up each patient's newest plan, with overdue injections in the "
    "present month. The reserve is for the further injections that simulation expects when "
    "effects end early. Neither allows for vial waste, new patients or time past a plan's horizon."
)


class MonthNeed(Output):
    month: str
    """Like `2027-01`."""
    first_day: dt.date
    patients: int
    injections: int
    total_mg: float
    """For the scheduled injections."""
    reserve_mg: float
    """On top of `total_mg`, for effects that end early."""
    injections_without_weight: int
    """Counted in `injections`, but in neither amount."""


class DrugNeed(Output):
    as_of: dt.date
    months: list[MonthNeed]
    """From the present month to the last with an injection."""
    patients: int
    """Those whose plans were counted."""
    left_out: dict[AdviceState, int]
    """The other patients, by the state of their advice."""
    basis: str


class _Dose(NamedTuple):
    subject_id: str
    micrograms: float | None
    reserve_share: float


def drug_need(session: Session, actor: Actor, code: str) -> DrugNeed:
    study = get_study(session, actor, code)
    return add_up(study_schedules(session, study), study.today())


def export_drug_need(session: Session, actor: Actor, code: str, file_format: str) -> DrugNeed:
    need = drug_need(session, actor, code)
    audit_export(session, actor, get_study(session, actor, code), "drug need", file_format)
    return need


def drug_need_csv(code: str, need: DrugNeed) -> Download:
    columns = [name for name in MonthNeed.model_fields if name != "first_day"]
    left_out = sum(need.left_out.values())
    rows = ([*(getattr(month, name) for name in columns), left_out] for month in need.months)
    content = csv_bytes([*columns, "patients_left_out"], rows)
    return Download(f"{code} drug need {need.as_of}", content)


def add_up(schedules: Iterable[PatientSchedule], today: dt.date) -> DrugNeed:
    doses: defaultdict[dt.date, list[_Dose]] = defaultdict(list)
    states: Counter[AdviceState] = Counter()
    for patient in schedules:
        states[patient.advice.state] += 1
        if patient.advice.state not in _COUNTED_STATES:
            continue
        for injection in patient.injections:
            share = max((patient.mean_injections or 0) / len(patient.injections) - 1, 0)
            month = max(injection.date, today).replace(day=1)
            doses[month].append(_Dose(patient.subject_id, injection.dose_ug, share))
    months = _months(today, max(doses, default=today))
    return DrugNeed(
        as_of=today,
        months=[_month_need(month, doses[month]) for month in months],
        patients=sum(states[state] for state in states if state in _COUNTED_STATES),
        left_out={state: n for state, n in states.items() if state not in _COUNTED_STATES},
        basis=_BASIS,
    )


def _months(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    month = first.replace(day=1)
    while month <= last:
        yield month
        month = (month + dt.timedelta(days=31)).replace(day=1)


def _month_need(month: dt.date, doses: list[_Dose]) -> MonthNeed:
    return MonthNeed(
        month=f"{month:%Y-%m}",
        first_day=month,
        patients=len({dose.subject_id for dose in doses}),
        injections=len(doses),
        total_mg=round(sum(dose.micrograms or 0 for dose in doses) / 1000, 3),
        reserve_mg=round(sum((d.micrograms or 0) * d.reserve_share for d in doses) / 1000, 2),
        injections_without_weight=sum(dose.micrograms is None for dose in doses),
    )

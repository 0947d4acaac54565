"""How much IL-7 a study is expected to need, month by month."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from app.advice.states import STATES, AdviceState
from app.database import Session
from app.exports.files import Download, csv_bytes
from app.exports.schedules import PatientSchedule, audit_export, study_schedules
from app.exports.steps import Planned
from app.planning.result import Output
from app.studies.service import get_site
from app.studies.tables import Study

_BASIS = (
    "The scheduled amount adds up each patient's newest plan and any physician's order. Overdue "
    "injections count in the present month. The reserve is for the extra injections that are "
    "expected because some responses are weaker than planned. Neither amount includes vial waste, "
    "new patients, or the time after a plan ends."
)


class MonthNeed(Output):
    month: str
    """Like `2027-01`."""
    first_day: dt.date
    patients: int
    injections: int
    total_mg: float
    """The drug for the scheduled injections."""
    reserve_mg: float
    """The drug to keep on top of `total_mg`, for effects that end early."""
    injections_without_weight: int
    """Counted in `injections`, but in neither amount."""


class DrugNeed(Output):
    as_of: dt.date
    months: list[MonthNeed]
    """Each month from the present one to the last with an injection."""
    patients: int
    """Those whose plans were counted."""
    left_out: dict[AdviceState, int]
    """The other patients, by the state of their advice."""
    left_out_patients: dict[str, AdviceState]
    """The same patients, by subject id."""
    weight_under_query: list[str]
    """Patients counted at their last weight without a query, since a later one has one."""
    basis: str


class _Dose(NamedTuple):
    subject_id: str
    micrograms: float | None
    reserve_share: float


def drug_need(session: Session, study: Study, site: str = "") -> DrugNeed:
    place = get_site(study, site) if site else None
    return add_up(study_schedules(session, study, place), (place or study).today())


def export_drug_need(session: Session, study: Study, file_format: str, site: str = "") -> DrugNeed:
    need = drug_need(session, study, site)
    audit_export(session, study, "drug need", file_format)
    return need


def drug_need_csv(session: Session, study: Study, site: str = "") -> Download:
    need = export_drug_need(session, study, "csv", site)
    columns = [name for name in MonthNeed.model_fields if name != "first_day"]
    patients = [len(need.left_out_patients), len(need.weight_under_query)]
    rows = ([*(getattr(month, name) for name in columns), *patients] for month in need.months)
    content = csv_bytes([*columns, "patients_left_out", "patients_with_weight_under_query"], rows)
    return Download(f"{study.code} drug need {need.as_of}", content)


def add_up(schedules: Iterable[PatientSchedule], today: dt.date) -> DrugNeed:
    doses: defaultdict[dt.date, list[_Dose]] = defaultdict(list)
    counted: list[PatientSchedule] = []
    left_out: dict[str, AdviceState] = {}
    for patient in schedules:
        state = patient.advice.state
        if STATES[state].treatment_goes_on and not patient.advice.order:
            state = patient.plan_state or state
        if not STATES[state].treatment_goes_on:
            left_out[patient.subject_id] = state
            continue
        counted.append(patient)
        share = max((patient.mean_injections or 0) / max(len(patient.injections), 1) - 1, 0)
        order, coming = patient.advice.order, list[Planned](patient.injections)
        if order:  # It replaces one injection, and the plan's later ones are the best guess.
            coming = [order, *(i for i in coming if (i.cycle, i.slot) > (order.cycle, order.slot))]
        for injection in coming:
            month = max(injection.date, coming[0].date, today).replace(day=1)
            doses[month].append(_Dose(patient.subject_id, injection.dose_ug, share))
    months = _months(today, max(doses, default=today))
    return DrugNeed(
        as_of=today,
        months=[_month_need(month, doses[month]) for month in months],
        patients=len(counted),
        left_out=Counter(left_out.values()),
        left_out_patients=left_out,
        weight_under_query=[each.subject_id for each in counted if each.is_weight_queried],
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

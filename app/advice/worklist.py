"""A study's patients, most urgent first and day by day. Those off study are listed on request."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Literal, NamedTuple

from sqlalchemy import ColumnElement, and_, case, func, literal, or_, select, true

from app.advice.current import current_advice
from app.advice.facts import Order, next_count_date
from app.advice.states import Advice
from app.database import Session
from app.paging import Page, Paging
from app.patients.amendments import local_today
from app.patients.tables import Patient
from app.planning.result import NextDecision, Output, PlanWarning
from app.plans.tables import Plan
from app.studies.service import get_site
from app.studies.tables import Study

_WEEK_DAYS = 7

Flag = Literal[
    "needs_review",
    "overdue",
    "overdue_result",
    "due_this_week",
    "needs_count",
    "has_warnings",
    "on_hold",
    "off_study",
]


class WorklistRow(Output):
    subject_id: str
    site: str | None
    today: dt.date
    """The date where the patient is treated."""
    simulated: bool
    advice: Advice
    flags: list[Flag]
    due_on: dt.date | None
    """When the next injection falls due, or first fell due."""
    count_due_on: dt.date | None
    last_cd4: float | None
    last_cd4_on: dt.date | None
    warnings: list[PlanWarning]


@dataclass(frozen=True)
class Worklist:
    study: Study
    today: dt.date
    counts: dict[str, int]
    """The patients of the study or site who have each flag, and `all` who are on study."""
    planning: int
    page: Page[WorklistRow]


def worklist(
    session: Session,
    study: Study,
    paging: Paging,
    *,
    flag: Flag | None = None,
    search: str = "",
    site: str = "",
) -> Worklist:
    of_study, today = _scope(study, site)
    on_study = and_(Patient.participation == "active", literal(not study.is_closed))
    flags: dict[Flag, ColumnElement[bool]] = {
        name: on_study & is_set for name, is_set in _flags(study).items()
    }
    flags["needs_review"] |= Patient.queries.any()  # An open query is listed off study too.
    flags["off_study"] = ~on_study
    # A search finds those off study too, or it would seem that they were never enrolled.
    wanted: ColumnElement[bool] = flags[flag] if flag else true() if search.strip() else on_study
    if part := search.strip():
        wanted &= Patient.subject_id.icontains(part, autoescape=True)

    tallies = [func.count().filter(condition) for condition in (wanted, on_study, *flags.values())]
    total, *counts = session.execute(select(*tallies).select_from(Patient).where(of_study)).one()

    urgency = (
        case((on_study, 0), else_=1),
        case(*((is_set, rank) for rank, is_set in enumerate(flags.values())), else_=len(flags)),
        Patient.due_on.nulls_last(),
        Patient.subject_id,
    )
    # The page is chosen before plans are joined, so that only its own are read.
    chosen = select(Patient.id).where(of_study, wanted).order_by(*urgency)
    chosen = chosen.limit(paging.limit).offset(paging.offset).correlate(None)
    query = select(Patient, *flags.values()).where(Patient.id.in_(chosen)).order_by(*urgency)
    rows = [
        _row(patient, [name for name, is_set in zip(flags, marks, strict=True) if is_set])
        for patient, *marks in session.execute(query.execution_options(populate_existing=True))
    ]
    return Worklist(
        study,
        today,
        dict(zip(("all", *flags), counts, strict=True)),
        planning_count(session, study),
        Page(rows, total, paging.limit, paging.offset),
    )


def _scope(study: Study, site_code: str) -> tuple[ColumnElement[bool], dt.date]:
    """Return the condition for the patients of a study or of one site, and the date there."""
    if site_code:
        site = get_site(study, site_code)
        return (Patient.study_id == study.id) & (Patient.site_id == site.id), site.today()
    place = study.sites[0] if len(study.sites) == 1 else study
    return Patient.study_id == study.id, place.today()


def planning_count(session: Session, study: Study) -> int:
    waiting = (Plan.finished_at.is_(None), Plan.superseded_at.is_(None), ~Plan.other_date)
    query = select(func.count()).select_from(Plan).where(Plan.study_id == study.id, *waiting)
    return session.scalar(query) or 0


def _flags(study: Study) -> dict[Flag, ColumnElement[bool]]:
    """Return each flag's condition, most urgent first. This week is the next seven days."""
    today, next_week = local_today(study), local_today(study, _WEEK_DAYS)
    return {
        "needs_review": Patient.awaits_review.is_(True),
        "overdue": Patient.due_on < today,
        "overdue_result": Patient.result_due_on < today,
        "due_this_week": and_(Patient.due_on >= today, Patient.due_on < next_week),
        "needs_count": or_(Patient.plan_id.is_(None), Patient.count_due_on < next_week),
        "has_warnings": Patient.warning_count > 0,
        "on_hold": Patient.holds.any(),
    }


def _row(patient: Patient, flags: list[Flag]) -> WorklistRow:
    advice = current_advice(patient)
    warnings = advice.warnings_with(patient.plan.warnings if patient.plan else [])
    where = {"site": patient.site_code, "today": patient.today()}
    return WorklistRow.of_row(patient, advice=advice, flags=flags, warnings=warnings, **where)


class Booking(NamedTuple):
    subject_id: str
    has_count: bool
    awaits_result: bool
    injection: NextDecision | Order | None
    is_provisional: bool
    """A count comes first, and may change or cancel the injection."""
    is_ordered: bool


class Drug(NamedTuple):
    injections: int
    mg: float
    provisional_mg: float
    """The part of `mg` that waits for a count."""
    without_weight: int
    """Injections that are in neither amount."""


@dataclass(frozen=True)
class Week:
    today: dt.date
    days: dict[dt.date, list[Booking]]
    """Today and the next six days. A site in another time zone can add a day at either end."""

    def drug(self, date: dt.date | None = None) -> Drug:
        """Return the drug needed on one day, or on them all."""
        visits = self.days[date] if date else chain(*self.days.values())
        doses = [(each.injection.dose_ug, each.is_provisional) for each in visits if each.injection]
        return Drug(
            injections=len(doses),
            mg=sum(micrograms or 0 for micrograms, _ in doses) / 1000,
            provisional_mg=sum(micrograms or 0 for micrograms, waits in doses if waits) / 1000,
            without_weight=sum(micrograms is None for micrograms, _ in doses),
        )


def clinic_week(session: Session, study: Study, site: str = "") -> Week:
    """Return each patient's own next seven days. A stopped injection is never among them."""
    (of_study, today), end = _scope(study, site), local_today(study, _WEEK_DAYS)
    dates = (Patient.due_on, Patient.count_due_on, Patient.result_due_on)
    may_come = or_(*(date < end for date in dates), Patient.plan_id.is_(None))
    query = select(Patient).where(of_study, may_come, Patient.participation == "active")
    days: dict[dt.date, list[Booking]] = {today + dt.timedelta(n): [] for n in range(_WEEK_DAYS)}
    for patient in session.scalars(query.order_by(Patient.subject_id)):
        for date, visit in _visits(patient.subject_id, current_advice(patient), patient.today()):
            if (date - patient.today()).days < _WEEK_DAYS:
                days.setdefault(date, []).append(visit)
    return Week(today, dict(sorted(days.items())))


def _visits(subject_id: str, advice: Advice, today: dt.date) -> Iterator[tuple[dt.date, Booking]]:
    """Yield the next count, result and injection. One that is late is wanted today."""
    step, injection = advice.next_step, advice.injection
    count_on, result_on, inject_on = (
        date and max(date, today)
        for date in (
            next_count_date(step, advice.decision),
            step.date if step.action == "wait" else None,
            injection.date if injection else None,
        )
    )
    for date in filter(None, {count_on, result_on, inject_on}):
        wanted = (date == count_on, date == result_on, injection if date == inject_on else None)
        booking = Booking(subject_id, *wanted, advice.is_count_first, advice.order is not None)
        yield date, booking

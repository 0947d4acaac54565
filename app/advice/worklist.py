"""A study's patients, most urgent first. Those off study are listed only on request."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import ColumnElement, and_, case, func, literal, or_, select, true

from app.advice.current import current_advice
from app.advice.states import Advice
from app.database import Session
from app.paging import Page, Paging
from app.patients.sites import local_today
from app.patients.tables import Patient
from app.planning.result import Output, PlanWarning
from app.plans.tables import Plan
from app.studies.service import get_site
from app.studies.tables import Study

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
    at_site = get_site(study, site) if site else None
    only_site = study.sites[0] if len(study.sites) == 1 else None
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

    of_study = Patient.study_id == study.id
    if at_site:
        of_study &= Patient.site_id == at_site.id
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
        (at_site or only_site or study).today(),
        dict(zip(("all", *flags), counts, strict=True)),
        planning_count(session, study),
        Page(rows, total, paging.limit, paging.offset),
    )


def planning_count(session: Session, study: Study) -> int:
    """Count the patients whose advice is still being planned."""
    waiting = (Plan.finished_at.is_(None), Plan.superseded_at.is_(None), ~Plan.other_date)
    query = select(func.count()).select_from(Plan).where(Plan.study_id == study.id, *waiting)
    return session.scalar(query) or 0


def _flags(study: Study) -> dict[Flag, ColumnElement[bool]]:
    """Return each flag's condition, most urgent first. This week is the next seven days."""
    today, next_week = local_today(study), local_today(study, 7)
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

"""Injections that went against what a person had decided: a hold, override, cap or withdrawal.

Each decision is in force for a span of time. An injection is judged once, when it is recorded, by
the decisions of its own date, so an old one that is entered late is not blamed for a new hold.
"""

import datetime as dt
import json
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.audit.tables import AuditEntry
from app.patients.readings import Reading
from app.patients.tables import Hold, Override, Patient
from app.planning.fields import DOSE_TOLERANCE
from app.planning.wording import dose_text, short_date
from app.studies.tables import Study

_CLOSURES = ("study.closed", "study.reopened")


class Restriction(NamedTuple):
    since: dt.datetime
    until: dt.datetime | None
    breach: str
    """What an injection that goes against it is said to be."""
    allows: Callable[[Reading], bool] = lambda _: False
    first_date: dt.date | None = None
    """If set, it concerns only the first injection on or after this date."""


def breaches_of(
    injection: Reading,
    record: Collection[Reading],
    restrictions: Sequence[Restriction],
    timezone: str,
    recorded_at: dt.datetime,
) -> list[str]:
    """Return how an injection goes against the restrictions that were in force when it was given.

    Its hour is unknown, so it is taken to be as late as it can have been.
    """
    zone, found = ZoneInfo(timezone), []
    given_at = min(recorded_at, dt.datetime.combine(injection.date, dt.time.max, zone))
    for since, until, breach, allows, first in restrictions:
        is_in_force = since <= given_at and (until is None or given_at < until)
        is_meant = first is None or (
            first <= injection.date
            and not any(each.dose and first <= each.date < injection.date for each in record)
        )
        if is_in_force and is_meant and not allows(injection):
            may_be_before = since.astimezone(zone).date() == injection.date
            found.append(breach + " (unless it was given earlier that day)" * may_be_before)
    return found


def restrictions_of(
    session: Session, study: Study, patient_ids: Sequence[int]
) -> dict[int, list[Restriction]]:
    """Return every restriction, past or present, of each patient in a batch."""
    found = defaultdict(list)
    for hold in session.scalars(select(Hold).where(Hold.patient_id.in_(patient_ids))):
        breach = f"given during the hold “{hold.reason}”"
        found[hold.patient_id].append(Restriction(hold.placed_at, hold.ended_at, breach))
    for override in session.scalars(select(Override).where(Override.patient_id.in_(patient_ids))):
        found[override.patient_id].append(_of_override(override))

    # Only the audit trail says since when a cap or a participation has been what it is.
    events = select(AuditEntry.at, AuditEntry.action, AuditEntry.new)
    events = events.where(AuditEntry.study == study.code).order_by(AuditEntry.id)
    of_study = events.where(AuditEntry.subject_id.is_(None), AuditEntry.action.in_(_CLOSURES))
    closures = [(at, action == "study.closed") for at, action, _ in session.execute(of_study)]
    changes = defaultdict(list)
    for at, _, new, key in session.execute(
        events.add_columns(Patient.id).where(
            Patient.id.in_(patient_ids),
            Patient.subject_id == AuditEntry.subject_id,
            AuditEntry.action.in_(("patient.enrolled", "patient.changed", "participation.changed")),
            AuditEntry.new.contains("max_dose") | AuditEntry.new.contains("participation"),
        )
    ):
        for name, value in json.loads(new).items():
            changes[key, name].append((at, value != "active" and value))
    for key in patient_ids:
        for since, until, _ in (*_spans(closures), *_spans(changes[key, "participation"])):
            found[key].append(Restriction(since, until, "given while the patient was off study"))
        found[key] += [_of_cap(*span) for span in _spans(changes[key, "max_dose"])]
    return found


def _spans(
    changes: Sequence[tuple[dt.datetime, float]],
) -> Iterator[tuple[dt.datetime, dt.datetime | None, float]]:
    """Yield each value that is set, with the time of its own change and of the next."""
    ends = [*(at for at, _ in changes[1:]), None]
    return ((at, end, value) for (at, value), end in zip(changes, ends, strict=False) if value)


def _of_cap(since: dt.datetime, until: dt.datetime | None, cap: float) -> Restriction:
    breach = f"above the patient's cap of {dose_text(cap)}"
    return Restriction(since, until, breach, lambda new: new.value <= cap * (1 + DOSE_TOLERANCE))


def _of_override(override: Override) -> Restriction:
    date, dose = override.order_date, override.order_dose
    until = None if override.ended_by_injection else override.ended_at
    breach = f"given against the override “{override.reason}”"
    refusal = Restriction(override.placed_at, until, breach, first_date=override.first_date)
    if date is None or dose is None:
        return refusal
    return refusal._replace(
        breach=f"not as the physician ordered, which was {dose_text(dose)} on {short_date(date)}",
        allows=lambda new: (
            new.date >= date and math.isclose(new.value, dose, rel_tol=DOSE_TOLERANCE)
        ),
    )

"""Injections that went against what a person had decided: a hold, override, cap or withdrawal.

Each decision is in force for a span of time. An injection is judged once, when it is recorded, by
the decisions of its own date, so an old one that is entered late is not blamed for a new hold.
"""

import datetime as dt
import json
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from app.audit.tables import AuditEntry
from app.database import Session
from app.patients.readings import Reading
from app.patients.tables import Entry, Hold, Override, Patient
from app.planning.fields import DOSE_TOLERANCE
from app.planning.request import EarlierProtocol, Protocol
from app.planning.wording import cells_text, dose_text, short_date
from app.plans.tables import Plan
from app.studies.tables import Study
from solver.model import CEILING_DAYS, WEEK

UNSIGNED = "recorded by a nurse, with no signed plan or order for it"
_CLOSURES = ("study.closed", "study.reopened")


class Restriction(NamedTuple):
    since: dt.datetime
    until: dt.datetime | None
    breach: str
    """What an injection that goes against it is said to be."""
    beginning: str
    """What happened at `since`."""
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
    for since, until, breach, beginning, allows, first in restrictions:
        is_in_force = since <= given_at and (until is None or given_at < until)
        is_meant = first is None or (
            first <= injection.date
            and not any(each.dose and first <= each.date < injection.date for each in record)
        )
        if is_in_force and is_meant and not allows(injection):
            caveat = f" (the injection may have been given before {beginning})"
            found.append(breach + caveat * (since.astimezone(zone).date() == injection.date))
    return found


def is_signed_for(session: Session, patient: Patient, injection: Reading) -> bool:
    """Return whether a physician has ordered this injection, or accepted a plan that has it."""
    if any(each.order_date and each.first_date <= injection.date for each in patient.overrides):
        return not patient.awaits_review
    signed = select(Plan.sign_off, Plan.decision).where(Plan.patient_id == patient.id)
    return any(
        abs((decision.date - injection.date).days) < WEEK
        and math.isclose(decision.dose, injection.value, rel_tol=DOSE_TOLERANCE)
        for sign_off, decision in session.execute(signed.where(Plan.sign_off.is_not(None)))
        if sign_off and sign_off.verdict == "accepted"
        if decision and decision.date and decision.dose
    )


def breaches_by_date(
    live: Sequence[Entry], protocol: Protocol, earlier: Sequence[EarlierProtocol]
) -> dict[dt.date, list[str]]:
    """Return each injection's stored breaches, and any of the ceiling, which a late count shows."""
    counts, found = [(entry.date, entry.cd4) for entry in live if entry.cd4], {}
    for entry in (entry for entry in live if entry.dose):
        in_force = next((each.protocol for each in earlier if entry.date <= each.until), protocol)
        found[entry.date] = [*(entry.breaches or ())]
        if above := above_ceiling(in_force, counts, entry.date):
            found[entry.date].append(f"given after a count of {above}")
    return found


def above_ceiling(
    protocol: Protocol, counts: Iterable[tuple[dt.date, float]], date: dt.date
) -> str | None:
    """Describe the last count up to a date, if the ceiling bars an injection because of it."""
    counted_on, cd4 = max((each for each in counts if each[0] <= date), default=(date, 0))
    if not protocol.max_cd4 or cd4 <= protocol.max_cd4 or (date - counted_on).days >= CEILING_DAYS:
        return None
    return (
        f"{cells_text(cd4)} on {short_date(counted_on)}, above the protocol's ceiling of "
        f"{cells_text(protocol.max_cd4)}"
    )


def restrictions_of(
    session: Session, study: Study, patient_ids: Sequence[int]
) -> dict[int, list[Restriction]]:
    """Return every restriction, past or present, of each patient in a batch."""
    found = defaultdict(list)
    for hold in session.scalars(select(Hold).where(Hold.patient_id.in_(patient_ids))):
        breach = f"given during the hold “{hold.reason}”"
        held = Restriction(hold.placed_at, hold.ended_at, breach, "the hold began")
        found[hold.patient_id].append(held)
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
            breach = "given while the patient was off study"
            found[key].append(Restriction(since, until, breach, "they left it"))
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
    most = cap * (1 + DOSE_TOLERANCE)
    return Restriction(since, until, breach, "the cap was set", lambda new: new.value <= most)


def _of_override(override: Override) -> Restriction:
    date, dose = override.order_date, override.order_dose
    until = None if override.ended_by_injection else override.ended_at
    breach = f"given against the override “{override.reason}”"
    written = f"the {'order' if date else 'override'} was written"
    refusal = Restriction(
        override.placed_at, until, breach, written, first_date=override.first_date
    )
    if date is None or dose is None:
        return refusal
    return refusal._replace(
        breach=f"not as the physician ordered, which was {dose_text(dose)} on {short_date(date)}",
        allows=lambda new: (
            new.date >= date and math.isclose(new.value, dose, rel_tol=DOSE_TOLERANCE)
        ),
    )

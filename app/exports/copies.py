"""What other systems already hold of a patient's plans, going by the audited downloads.

Importing a file removes nothing, so each new file must update or cancel what the last ones said.
Only what was downloaded counts: cancelling something that nobody has is clutter.
"""

import datetime as dt
import json
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from app import clock
from app.audit.tables import AuditEntry
from app.exports.document import EarlierPlan
from app.exports.schedules import SCHEDULE
from app.plans.tables import Plan

# Two revisions a second from here fit a calendar's 32-bit SEQUENCE until 2059.
_EPOCH = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)


@dataclass(frozen=True)
class Copy:
    """One download."""

    plan_id: str
    state: str
    revision: int


def copies_of(session: Session, plan: Plan, file_format: str) -> list[Copy]:
    """Of any plan of the same patient, oldest first. For a plan outside a study, only its own."""
    query = select(AuditEntry.target, AuditEntry.at, AuditEntry.new).where(
        AuditEntry.study == (plan.study.code if plan.study else None),
        AuditEntry.subject_id == plan.subject_id,
        AuditEntry.action == "plan.exported",
    )
    if plan.patient_id is None:
        query = query.where(AuditEntry.target == f"plan:{plan.id}")
    copies = []
    for target, at, details in session.execute(query.order_by(AuditEntry.id)):
        if target and details and (noted := json.loads(details))["format"] == file_format:
            number = noted.get("revision", _revision_at(at))
            copies.append(Copy(target.removeprefix("plan:"), noted["advice"], number))
    return copies


def earlier_plans(session: Session, plan: Plan, copies: list[Copy]) -> tuple[EarlierPlan, ...]:
    """The copied plans that came before this one, oldest first."""
    query = select(Plan.id, SCHEDULE).where(
        Plan.id.in_({copy.plan_id for copy in copies}),
        Plan.sequence < plan.sequence,
        Plan.other_date == plan.other_date,
    )
    return tuple(EarlierPlan(*row) for row in session.execute(query.order_by(Plan.sequence)))


def next_revision(
    plan: Plan, state: str, copies: list[Copy], earlier: tuple[EarlierPlan, ...]
) -> int:
    """The number by which a calendar tells the newer of two files.

    It follows the clock, since a restore winds back whatever the database counts. Even numbers
    go to the newest plan. A superseded one takes the odd number after its own last copy, so it
    cancels that copy but never a later plan's.
    """
    if state == "superseded":
        before = {plan.id, *(old.id for old in earlier)}
        return max((copy.revision for copy in copies if copy.plan_id in before), default=0) | 1
    last = max((c for c in copies if c.revision % 2 == 0), key=lambda c: c.revision, default=None)
    if last is None:
        return _revision_at(clock.now())
    has_changed = (last.plan_id, last.state) != (plan.id, state)
    return max(_revision_at(clock.now()), last.revision + 2 * has_changed)


def _revision_at(moment: dt.datetime) -> int:
    return 2 * max(int((moment - _EPOCH).total_seconds()), 1)

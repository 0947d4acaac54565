"""A stored plan's calendar, which must undo what the patient's earlier calendars said."""

import json

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.audit.tables import AuditEntry
from app.exports.downloads import Download, audited_with, export_plan
from app.exports.ical import render_calendar
from app.exports.schedules import SCHEDULE
from app.planning.result import ScheduledInjection
from app.plans.service import get_plan
from app.plans.tables import Plan


def export_calendar(session: Session, actor: Actor, plan_id: str) -> Download:
    earlier = _in_earlier_calendars(session, get_plan(session, actor, plan_id))
    return export_plan(session, actor, plan_id, "ics", lambda plan: render_calendar(plan, earlier))


def _in_earlier_calendars(session: Session, plan: Plan) -> list[ScheduledInjection]:
    """Only plans that were downloaded count: cancelling an event that nobody has is clutter."""
    if plan.patient_id is None:
        return []
    exports = select(AuditEntry.target, AuditEntry.new).where(
        audited_with(plan), AuditEntry.action == "plan.exported"
    )
    downloaded = {
        target.removeprefix("plan:")
        for target, details in session.execute(exports.distinct())
        if target and details and json.loads(details)["format"] == "ics"
    }
    schedules = select(SCHEDULE).where(
        Plan.id.in_(downloaded), Plan.sequence < plan.sequence, Plan.other_date == plan.other_date
    )
    found = session.scalars(schedules.order_by(Plan.sequence))
    return [injection for schedule in found for injection in schedule]

"""How many plans there are in each status, at a cost that does not grow with their history."""

from collections import Counter

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.database import lock
from app.jobs.tables import EndedPlans
from app.plans.tables import Plan


def count_ending(session: Session, plan: Plan) -> None:
    """Call this in the transaction that ends the plan."""
    lock(session, "ended plans")
    if ended := session.get(EndedPlans, plan.status, populate_existing=True):
        ended.count += 1
    else:
        session.add(EndedPlans(status=plan.status, count=1))


def plans_by_status(session: Session) -> Counter[str]:
    waiting = select(Plan.status, func.count()).where(Plan.finished_at.is_(None))
    both = waiting.group_by(Plan.status).union_all(select(EndedPlans.status, EndedPlans.count))
    return Counter(dict(session.execute(both).all()))

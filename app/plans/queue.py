"""A plan's place in the queue. The stored plan is the job, so none is lost on the way there."""

from enum import IntEnum

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.actor import Actor
from app.errors import QueueFull
from app.plans.tables import Plan

MAX_WAITING = 2_000
FAIR_SHARE = 3
"""The plans that one asker may have at the front, so that a script delays nobody else."""


class Priority(IntEnum):
    PROMPT = 1
    BACKLOG = 2
    """Asked for by someone whose fair share is taken."""
    COHORT = 3
    """After an import or a change to a study's settings."""
    REFRESH = 4


def priority_for(session: Session, actor: Actor) -> Priority:
    _, own = _asked_and_waiting(session, actor)
    return Priority.PROMPT if own < FAIR_SHARE else Priority.BACKLOG


def require_room(session: Session, actor: Actor) -> None:
    """Refuse a plan when the queue is full, unless the actor has nothing waiting."""
    waiting, own = _asked_and_waiting(session, actor)
    if own and waiting >= MAX_WAITING:
        raise QueueFull(
            f"The queue is full: {waiting:,} plans are waiting, and the limit is {MAX_WAITING:,}. "
            "This one was not stored. Ask again shortly."
        )


def _asked_and_waiting(session: Session, actor: Actor) -> tuple[int, int]:
    query = select(func.count(), func.count().filter(Plan.requester == actor.key)).where(
        Plan.finished_at.is_(None), Plan.priority <= Priority.BACKLOG.value
    )
    waiting, own = session.connection().execute(query).one()  # Of every site.
    return waiting, own

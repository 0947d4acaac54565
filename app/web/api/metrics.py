"""Prometheus metrics. They hold counts and times, and nothing about any patient."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from sqlalchemy import func, select

from app import clock
from app.jobs.heartbeats import count_working
from app.plans.tables import Plan
from app.web.dependencies import DbSession

router = APIRouter()


@router.get("/metrics", include_in_schema=False)
def read_metrics(session: DbSession) -> Response:
    """This process's requests, and the state of the queue that all processes share."""
    shared = CollectorRegistry()
    plans = Gauge("il7_plans", "Plans stored.", ["status"], registry=shared)
    counts = dict(session.execute(select(Plan.status, func.count()).group_by(Plan.status)).all())
    for status in ("queued", "running", "done", "failed"):
        plans.labels(status).set(counts.get(status, 0))
    waiting = Plan.status.in_(("queued", "running"))
    oldest = session.scalar(select(func.min(Plan.created_at)).where(waiting))
    wait = Gauge("il7_longest_wait_seconds", "Age of the oldest unfinished plan.", registry=shared)
    wait.set((clock.now() - oldest).total_seconds() if oldest else 0)
    Gauge("il7_workers", "Workers alive.", registry=shared).set(count_working(session))
    return Response(generate_latest() + generate_latest(shared), media_type=CONTENT_TYPE_LATEST)

"""The readiness check and Prometheus metrics. They hold nothing about any patient."""

from typing import Annotated, Literal

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app import clock
from app.jobs.heartbeats import count_working
from app.jobs.plans import plans_by_status
from app.plans.tables import Plan
from app.tasks.tables import Task
from app.web.context import Context

router = APIRouter(tags=["Operations"])


class Health(BaseModel):
    status: Literal["ok"]
    workers: Annotated[int, Field(description="With none, records can be changed but plans wait.")]


@router.get("/healthz", openapi_extra={"security": []})
def check_health(ctx: Context) -> Health:
    """Answer 200 if the server can read its database, and 503 if not. This needs no token."""
    return Health(status="ok", workers=count_working(ctx.session))


@router.get("/metrics", include_in_schema=False)
def read_metrics(ctx: Context) -> Response:
    """Report this process's requests, and the state of the queue that all processes share."""
    shared = CollectorRegistry()
    plans = Gauge("il7_plans", "Plans stored.", ["status"], registry=shared)
    counts = plans_by_status(ctx.session)
    for status in ("queued", "running", "done", "failed"):
        plans.labels(status).set(counts[status])
    oldest = ctx.session.scalar(select(func.min(Plan.created_at)).where(Plan.finished_at.is_(None)))
    wait = Gauge("il7_longest_wait_seconds", "Age of the oldest unfinished plan.", registry=shared)
    wait.set((clock.now() - oldest).total_seconds() if oldest else 0)
    tasks = ctx.session.scalars(select(func.count()).where(Task.finished_at.is_(None))).one()
    Gauge("il7_tasks", "Unfinished fits and simulations.", registry=shared).set(tasks)
    Gauge("il7_workers", "Workers alive.", registry=shared).set(count_working(ctx.session))
    return Response(generate_latest() + generate_latest(shared), media_type=CONTENT_TYPE_LATEST)

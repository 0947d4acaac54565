"""The readiness check."""

from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.jobs.heartbeats import count_working
from app.web.context import Context

router = APIRouter(tags=["Operations"])


class Health(BaseModel):
    status: Literal["ok"]
    workers: Annotated[int, Field(description="With none, records can be changed but plans wait.")]


@router.get("/healthz", openapi_extra={"security": []})
def check_health(ctx: Context) -> Health:
    """Open to all. 200 when the server can read its database, and 503 when it cannot."""
    return Health(status="ok", workers=count_working(ctx.session))

"""What a load balancer and a monitoring system ask."""

from fastapi import APIRouter
from sqlalchemy import select

from app.web.dependencies import DbSession

router = APIRouter(tags=["Operations"])


@router.get("/healthz")
def check_health(session: DbSession) -> dict[str, str]:
    """Open to all. 200 when the server can reach its database."""
    session.execute(select(1))
    return {"status": "ok"}

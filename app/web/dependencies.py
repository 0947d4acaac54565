"""What a route that takes no context may ask for."""

from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy.orm import Session

from app.actor import Actor
from app.web.context import PagingQuery, open_session

__all__ = ["CurrentActor", "DbSession", "PagingQuery"]


async def _actor(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


DbSession = Annotated[Session, Depends(open_session)]
CurrentActor = Annotated[Actor, Depends(_actor)]

"""What a route may ask for, in pages and in the API alike."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import Depends, Query, Request
from sqlalchemy.orm import Session

from app.actor import Actor
from app.paging import Paging
from app.web.site_reach import confine


def _session(request: Request) -> Iterator[Session]:
    with request.app.state.database.session() as session:
        if request.state.actor:
            confine(session, request.state.actor)
        yield session


async def _actor(request: Request) -> Actor:
    actor: Actor = request.state.actor
    return actor


async def _paging(
    limit: Annotated[int, Query(ge=1, le=500, description="Items in a page.")] = Paging.limit,
    offset: Annotated[int, Query(ge=0, le=10**9, description="Items to pass over.")] = 0,
) -> Paging:
    return Paging(limit, offset)


DbSession = Annotated[Session, Depends(_session)]
CurrentActor = Annotated[Actor, Depends(_actor)]
PagingQuery = Annotated[Paging, Depends(_paging)]

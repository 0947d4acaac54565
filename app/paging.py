"""Lists come a page at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Paging:
    limit: int = 50
    offset: int = 0


@dataclass(frozen=True)
class Page(Generic[T]):
    """Part of a list: `items` starts at `offset`, of `total` in all."""

    items: list[T]
    total: int
    limit: int
    offset: int

    @property
    def next_offset(self) -> int | None:
        following = self.offset + self.limit
        return following if following < self.total else None

    @property
    def previous_offset(self) -> int | None:
        return max(self.offset - self.limit, 0) if self.offset else None

    def map(self, convert: Callable[[T], U]) -> "Page[U]":
        return Page([convert(item) for item in self.items], self.total, self.limit, self.offset)


def page_of(items: list[T], paging: Paging) -> Page[T]:
    return Page(items[paging.offset :][: paging.limit], len(items), paging.limit, paging.offset)


def paginate(session: Session, query: Select[Any], paging: Paging) -> Page[Any]:
    """Return a page of an ordered query for one entity."""
    total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    items = session.scalars(query.limit(paging.limit).offset(paging.offset))
    return Page(list(items), total or 0, paging.limit, paging.offset)

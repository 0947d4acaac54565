"""A record's version in HTTP: it goes out as an ETag and comes back in If-Match."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Header, HTTPException, Response

from app.errors import Conflict, InvalidInput, NotFound, Stale


def set_etag(response: Response, version: int) -> None:
    response.headers["ETag"] = f'"{version}"'


@dataclass(frozen=True)
class _Preconditions:
    if_match: Annotated[
        str | None,
        Header(description="The ETag you last read, or * for any. Otherwise you get 412."),
    ] = None
    if_none_match: Annotated[
        str | None, Header(description="With *, you get 412 if the record exists already.")
    ] = None

    @contextmanager
    def on(self, read_version: Callable[[], int]) -> Iterator[int | None]:
        """Answer 412 unless the conditions hold, as RFC 9110 has them.

        Yield the version for which they held, which the change must check again under its lock.
        It is 0 if there was no record, and None if any version will do.
        """
        version = self._check(read_version) if self != _Preconditions() else None
        try:
            yield version
        except Conflict as conflict:
            if isinstance(conflict, Stale) or version == 0:
                raise HTTPException(412, str(conflict)) from None
            raise

    def _check(self, read_version: Callable[[], int]) -> int | None:
        try:
            version = read_version()
        except NotFound:
            version = 0
        if self.if_match is not None and not _matches("If-Match", self.if_match, version):
            cause = "has changed since you read it" if version else "does not exist"
            raise HTTPException(412, f"This record {cause}, so nothing was stored. Read it again.")
        unwanted = self.if_none_match
        if unwanted is not None and _matches("If-None-Match", unwanted, version):
            raise HTTPException(412, "This record exists already, so nothing was stored.")
        return None if self.if_match == "*" and not self.if_none_match else version


Preconditions = Annotated[_Preconditions, Depends()]


def _matches(name: str, header: str, version: int) -> bool:
    if header == "*":
        return version > 0
    # A proxy that compresses answers marks their ETags weak.
    tags = [re.fullmatch(r'\s*(?:W/)?"?([1-9][0-9]{0,8})"?\s*', tag) for tag in header.split(",")]
    if not all(tags):
        raise InvalidInput.at(name, 'Give the ETag that you last read, such as "3", or *.')
    return any(tag and int(tag[1]) == version for tag in tags)

"""A record's version in HTTP: it goes out as an ETag and comes back in If-Match."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import Header, HTTPException, Response

from app.errors import InvalidInput, Stale

IfMatch = Annotated[
    str | None,
    Header(description="The ETag you last read. If the record has changed since, you get 412."),
]


def set_etag(response: Response, version: int) -> None:
    response.headers["ETag"] = f'"{version}"'


@contextmanager
def precondition(if_match: str | None) -> Iterator[int | None]:
    """Gives the version that a change is based on, and answers 412 if that proves stale."""
    # A proxy that compresses answers marks their ETags weak.
    tag = re.fullmatch(r'(?:W/)?"?([1-9][0-9]{0,8})"?', if_match or "")
    if if_match is not None and not tag:
        raise InvalidInput.at("If-Match", 'Give the ETag that you last read, such as "3".')
    try:
        yield int(tag[1]) if tag else None
    except Stale as stale:
        raise HTTPException(412, str(stale)) from None

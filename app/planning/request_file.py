"""Plan requests from the bytes of a JSON or JSON Lines file."""

import datetime as dt
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from app.errors import InvalidInput, Refusal, TooLarge
from app.planning.fields import validated
from app.planning.request import PlanRequest

_MOST_CHARACTERS = 1_000_000
_SPACE = re.compile(r"[\s\ufeff\x1a]*")


def read_requests(content: bytes, today: dt.date) -> list[PlanRequest]:
    """Return every request, checked and dated, so that a bad one is found before any is solved."""
    documents = list(_documents(_decoded(content)))
    if not documents:
        raise Refusal("The file is empty. It should hold a plan request as JSON.")
    requests = []
    for line, document in documents:
        try:
            requests.append(validated(PlanRequest, document).dated(today))
        except InvalidInput as error:
            if len(documents) == 1:
                raise
            raise Refusal(f"Line {line}: {error}") from None
    return requests


def read_document(content: bytes) -> object:
    """Return the JSON value of a file that must hold just one."""
    documents = [document for _, document in islice(_documents(_decoded(content)), 2)]
    if len(documents) != 1:
        raise Refusal(
            f"The file must hold one JSON object, and has {'more' if documents else 'none'}."
        )
    return documents[0]


def _decoded(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Outside the label JSON is ASCII, so a wrong code page cannot change a plan.
        return content.decode("cp1252", errors="replace")


def _documents(text: str) -> Iterator[tuple[int, object]]:
    """Yield each JSON value, with the line on which it starts."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    end, line, counted = 0, 1, 0
    while (start := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, start), start
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise Refusal(
                f"Line {error.lineno}, column {error.colno} is not JSON: {error.msg}."
            ) from None
        except (RecursionError, ValueError):
            raise Refusal(f"Line {line}: nested too deeply, or a number is too long.") from None
        if end - start > _MOST_CHARACTERS:
            raise TooLarge(f"Line {line}: a request may be at most 1 MB.")
        yield line, document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InvalidInput.at(key, "This key appears twice. Keep one.")
        members[key] = value
    return members

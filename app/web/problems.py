"""Every failure as an answer: an RFC 9457 problem document for programs, a page for people."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy import exc
from sqlalchemy.orm.exc import StaleDataError
from starlette.exceptions import HTTPException

from app import errors
from app.accounts.passwords import Throttled
from app.database.postgres import CommitUnknown
from app.errors import FieldError, InvalidInput, Refusal
from app.web.responses import render

MEDIA_TYPE = "application/problem+json"
_PROGRAM_PATHS = ("/api/v1", "/cds-services", "/healthz", "/metrics", "/openapi.json")
_RETRY_SECONDS = 10

_STATUSES: dict[type[Refusal], int] = {
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.InvalidInput: 422,
    errors.QueueFull: 429,
    Throttled: 429,
    errors.Unavailable: 503,
}
_BARE_DETAILS = {
    "Not Found": "There is nothing at this address. Check its spelling.",
    "Method Not Allowed": "This address does not take that method. See the Allow header.",
}


class ProblemDetails(BaseModel, title="Problem"):
    """Why a request was refused, and how to correct it (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: Sequence[FieldError] = ()
    """The fields at fault, each as a dotted path."""


def is_for_a_program(request: Request) -> bool:
    """Return whether to answer in JSON. A person who follows a link into the API gets a page."""
    if request.headers.get("sec-fetch-mode") == "navigate":
        return False
    path: str = request.scope["path"]
    return path.startswith(_PROGRAM_PATHS) or "json" in request.headers.get("accept", "")


def problem_response(
    request: Request,
    status: int,
    detail: str,
    fields: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    problem = ProblemDetails(title=title, status=status, detail=detail, errors=fields)
    if is_for_a_program(request):
        response = Response(problem.model_dump_json(), status, media_type=MEDIA_TYPE)
    else:
        response = render(request, "errors/error.html", status_code=status, problem=problem)
    response.headers.update(headers or {})
    return response


def status_of(refusal: Refusal) -> int:
    return next((code for kind, code in _STATUSES.items() if isinstance(refusal, kind)), 400)


def explain(request: Request, error: Exception) -> Response:
    if not isinstance(error, EXPLAINED):
        detail = "The planner had an internal error. An administrator can find it in the log."
        return problem_response(request, 500, detail)
    if isinstance(error, HTTPException):
        detail = _BARE_DETAILS.get(error.detail, error.detail)
        return problem_response(request, error.status_code, detail, headers=error.headers)
    refusal = _as_refusal(error)
    status = status_of(refusal)
    wait = refusal.seconds if isinstance(refusal, Throttled) else _RETRY_SECONDS
    return problem_response(
        request,
        status,
        str(refusal),
        refusal.errors if isinstance(refusal, InvalidInput) else (),
        {"Retry-After": str(wait)} if status in (429, 503) else None,
    )


EXPLAINED = (
    Refusal,
    HTTPException,
    RequestValidationError,
    StaleDataError,
    exc.IntegrityError,
    exc.DataError,
    exc.OperationalError,
    exc.TimeoutError,
)


def _as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case RequestValidationError():
            return _invalid_request(error.errors())
        case StaleDataError() | exc.IntegrityError():
            return errors.Stale(
                "Someone else changed this record at the same moment, so your change was not "
                "saved. Open the record again, then repeat your change."
            )
        case exc.DataError():
            return InvalidInput.at("request", "A value is too large or holds a NUL character.")
    return errors.Unavailable(_outage_reason(error))


def _outage_reason(error: Exception) -> str:
    original = getattr(error, "orig", "")
    cause = str(original).lower()
    if isinstance(original, CommitUnknown):
        return (
            "The connection to the database was lost, so the change may or may not have been "
            "stored. Check the record before you enter the change again."
        )
    if "full" in cause or "no space" in cause:
        return "The database's disk is full, so nothing was stored. Tell an administrator."
    if "lock" in cause or isinstance(error, exc.TimeoutError):
        return "The database is locked by other work, so nothing was stored. Try again soon."
    return "The database is not available. Try again soon, or tell an administrator."


def _invalid_request(details: Sequence[Any]) -> InvalidInput:
    first = details[0]
    if first["type"] == "json_invalid":
        where = f"{first['ctx']['error']}, at character {first['loc'][-1]}"
        return InvalidInput.at("request", f"This is not valid JSON: {where}.")
    if isinstance(first.get("input"), bytes):
        return InvalidInput.at("request", "Send JSON, with Content-Type: application/json.")
    # The first part of a location only says body, query, path or header.
    return InvalidInput.from_pydantic(detail | {"loc": detail["loc"][1:]} for detail in details)

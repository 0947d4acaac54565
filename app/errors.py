"""Refusals that a person can act on. Pages, the API and the command each render these."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self


class Refusal(Exception):
    """A request that we decline. The message names the cause and the remedy."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross to another process as a plain refusal, since subclasses take other arguments."""
        return Refusal, (str(self),)


class NotFound(Refusal):
    """There is no such record. Another study's record gets this too, so that nothing leaks."""


class Forbidden(Refusal):
    """The role or scope does not allow this."""


class Conflict(Refusal):
    """The record's present state does not allow this."""


class Stale(Conflict):
    """Someone else changed the record since it was read."""


class TooLarge(Refusal):
    """The input is larger than a stated limit."""


class QueueFull(Refusal):
    """Too many plans are waiting."""


class Unavailable(Refusal):
    """The database cannot take the change now."""


@dataclass(frozen=True)
class FieldError:
    field: str
    """A dotted path such as `parameters.rho` or `history.injections.2.dose`."""
    message: str


class InvalidInput(Refusal):
    def __init__(self, *errors: FieldError) -> None:
        super().__init__(" ".join(f"{e.field}: {e.message}" for e in errors))
        self.errors = errors

    @classmethod
    def at(cls, field: str, message: str) -> Self:
        return cls(FieldError(field, message))

    @classmethod
    def from_pydantic(cls, details: Iterable[Mapping[str, Any]]) -> Self:
        return cls(*map(_field_error, details))


class FieldValueError(ValueError):
    """A validator's error about one field, whose path starts at the validator's own model."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


_PLAIN_MESSAGES = {
    "extra_forbidden": "Unknown key. Check its spelling, or remove it.",
    "missing": "This is required.",
    "finite_number": "Must be a finite number.",
    "float_type": "Must be a number.",
    "int_type": "Must be a whole number.",
    "model_type": "Must be a JSON object.",
}


def _field_error(detail: Mapping[str, Any]) -> FieldError:
    path = [str(part) for part in detail["loc"]]
    message = _PLAIN_MESSAGES.get(detail["type"], detail["msg"])
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, ValueError):
        message = str(cause)
    if isinstance(cause, FieldValueError):
        path.append(cause.field)
    return FieldError(".".join(path) or "request", message)

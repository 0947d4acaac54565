"""The OpenAPI document, with what the middleware adds to every route and FastAPI cannot see."""

import re
from collections import Counter
from typing import Any

from fastapi import FastAPI

from app.planning.wording import DISCLAIMER
from app.web.problems import MEDIA_TYPE, ProblemDetails

DESCRIPTION = (
    "Plans interleukin-7 injections that keep CD4 above a threshold. "
    f"Send `Authorization: Bearer TOKEN`, with a token from `il7 token create`. {DISCLAIMER}"
)
REFUSALS = {
    "400": "The request cannot be read.",
    "401": "No token, or one that is unknown, expired or revoked.",
    "403": "The token's role does not allow this.",
    "404": "There is no such record, or the token has no access to its study.",
    "409": "The record's present state does not allow this, or someone else has changed it.",
    "413": "The body is larger than its limit.",
    "422": "A value is wrong. `errors` names each field and says how to correct it.",
    "429": "The queue is full. Try again after `Retry-After` seconds.",
    "503": "The database is locked, full or not answering. Try again after `Retry-After` seconds.",
}
_FIRST_TAGS = ("Studies", "Patients", "Plans", "Import", "Exports")
"""A reference lists these groups of routes before the others."""
_ONLY_WHEN_WRITING = ("403", "413", "429")


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        if "security" not in document:
            _add_shared_parts(document)
        return document


def _add_shared_parts(document: dict[str, Any]) -> None:
    document["security"] = [{"token": []}]
    document["tags"] = [{"name": name} for name in _FIRST_TAGS]
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}

    problem = ProblemDetails.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas = components["schemas"] | problem.pop("$defs") | {"Problem": problem}
    replaced = ("HTTPValidationError", "ValidationError")
    components["schemas"] = {
        name: schemas[name] for name in sorted(schemas) if name not in replaced
    }
    # Generators name a class after its title, and pydantic gives every `Page[...]` the same one.
    titles = Counter(schema["title"] for schema in schemas.values())
    for name, schema in schemas.items():
        if titles[schema["title"]] > 1:
            schema["title"] = re.sub(r"[\W_]", "", name)
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    components["responses"] = {
        status: {"description": meaning, "content": content} for status, meaning in REFUSALS.items()
    }

    for operations in document["paths"].values():
        for method, operation in operations.items():
            _complete(method, operation)


def _complete(method: str, operation: dict[str, Any]) -> None:
    operation["summary"] = operation["summary"].capitalize()
    for body in operation.get("requestBody", {}).get("content", {}).values():
        # An optional body is left out. Called "or null", it breaks generated clients.
        if {"type": "null"} in body["schema"].get("anyOf", ()):
            body["schema"] = body["schema"]["anyOf"][0]
    for answer in operation["responses"].values():
        if pdf := answer.get("content", {}).get("application/pdf"):
            pdf["schema"]["format"] = "binary"
    for status in _possible_refusals(method, operation):
        operation["responses"][status] = {"$ref": f"#/components/responses/{status}"}


def _possible_refusals(method: str, operation: dict[str, Any]) -> list[str]:
    if operation.get("security") == []:
        return ["503"]
    return [status for status in REFUSALS if method != "get" or status not in _ONLY_WHEN_WRITING]

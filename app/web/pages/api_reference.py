"""The API's reference page, rendered here from the OpenAPI document.

Swagger UI and ReDoc would each be a megabyte of vendored script outside the product's design.
This page needs no script at all.
"""

import json
from typing import Any

from fastapi import APIRouter, Response

from app.web.context import Context
from app.web.openapi import REFUSALS

router = APIRouter()


@router.get("/docs")
def show_api_reference(ctx: Context) -> Response:
    document = ctx.request.app.openapi()
    schemas = document["components"]["schemas"]
    groups: dict[str, list[dict[str, Any]]] = {tag["name"]: [] for tag in document["tags"]}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            examples = _examples(operation, schemas)
            shown = {"method": method.upper(), "path": path, "examples": examples}
            groups.setdefault(operation["tags"][0], []).append(operation | shown)
    page = "reference/api.html"
    return ctx.render(page, document=document, groups=groups, schemas=schemas, refusals=REFUSALS)


def _examples(operation: dict[str, Any], schemas: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the titled examples of a JSON body, from its route or else from its model."""
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    schema = body.get("schema", {})
    model = schemas.get(schema.get("$ref", "").rpartition("/")[2], {})
    titled = [(e.get("summary", name), e["value"]) for name, e in body.get("examples", {}).items()]
    plain = [("Example", value) for value in schema.get("examples") or model.get("examples", [])]
    return [
        (title, json.dumps(value, indent=2, ensure_ascii=False)) for title, value in titled or plain
    ]

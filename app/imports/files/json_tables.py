"""Tables in JSON: CDISC Dataset-JSON, and the flat records that REDCap's API returns."""

import json
import re
from collections.abc import Iterator
from typing import Any

from app.imports.files.sheet import Allowance, Sheet, table_sheet, unreadable
from app.imports.findings import refuse_past_row_limit

_SPACE = re.compile(r"[\s\ufeff]*")
_NO_TABLE = (
    "This JSON is not Dataset-JSON, a list of flat records, or FHIR: it has no resourceType. "
    "Send the table as CSV."
)


def json_values(text: str, decoder: json.JSONDecoder) -> Iterator[Any]:
    """Yield the one value of a JSON file, or each line's of NDJSON."""
    position = 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise unreadable(f"This is not valid JSON: see {place}.") from None
        except RecursionError:
            raise unreadable("This JSON is nested too deeply to be a table or FHIR.") from None
        yield value


def read_json_table(text: str, allowance: Allowance) -> Sheet:
    allowance.spend(cells=text.count(","))
    values = list(json_values(text, json.JSONDecoder(parse_int=float, strict=False)))
    try:
        names, rows = _table(values)
        if len(names) < 2 or not all(isinstance(row, list) for row in rows):
            raise unreadable(_NO_TABLE)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise unreadable(_NO_TABLE) from None
    refuse_past_row_limit(len(rows))
    return table_sheet(names, lambda: rows)


def _table(values: list[Any]) -> tuple[list[Any], list[Any]]:
    head = values[0]
    if isinstance(head, dict) and "clinicalData" in head:  # Dataset-JSON 1.0
        [group] = head["clinicalData"]["itemGroupData"].values()
        head = {"columns": group["items"], "rows": group["itemData"], "records": group["records"]}
    if isinstance(head, dict) and "columns" in head:
        rows = head.get("rows", values[1:])
        if head.get("records", len(rows)) != len(rows):
            raise unreadable("This Dataset-JSON file has not as many rows as it declares.")
        return [column["name"] for column in head["columns"]], rows
    records = head if isinstance(head, list) else values
    names = list(dict.fromkeys(name for record in records for name in record))
    Allowance().spend(cells=len(names) * len(records))
    if any(isinstance(value, dict | list) for record in records for value in record.values()):
        raise ValueError
    return names, [[record.get(name) for name in names] for record in records]

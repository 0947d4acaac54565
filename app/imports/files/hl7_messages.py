"""HL7 v2 messages as a table: a row for each result (OBX) and each drug given (RXA)."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import hl7  # type: ignore[import-untyped]

from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import Cell, refuse_past_row_limit

START = re.compile(r"[\s\x0b]*(?:MSH|FHS|BHS)[|^#!$][^\w\s]{3,5}")
_HEADINGS = (
    *("date", "test", "value", "unit", "drug"),
    *("result status", "specimen", "comment", "date of death"),
)
_STATUSES = {
    "OBX": {"C": "corrected", "D": "deleted", "W": "entered in error", "X": "cancelled"}
    | dict.fromkeys("FUVAB", "final")
    | dict.fromkeys("PR", "preliminary")
    | dict.fromkeys("INO", "due"),
    "RXA": {
        "CP": "given",
        "RE": "refused",
        "NA": "not given",
        "PA": "partly given",
        "D": "deleted",
    },
}
_REPLACING = ("corrected", "deleted", "entered in error", "cancelled")
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)[\d.]*([+-]\d{4})?")

Row = dict[str, Cell]


def read_messages(text: str) -> Sheet:
    refuse_past_row_limit(text.count("OBX") + text.count("RXA"))
    lines = re.sub(r"[\r\n\x0b\x1c]+", "\r", text).strip()
    try:
        rows = [row for message in hl7.split_file(lines) for row in _rows(message)]
    except (hl7.ParseException, LookupError, ValueError, AssertionError):
        raise unreadable("This HL7 message is damaged. Export it again.") from None
    if not rows:
        raise unreadable("These HL7 messages hold no result (OBX) and no drug given (RXA).")
    _drop_the_replaced(rows)
    ids = list(dict.fromkeys(name for row in rows for name in row if name.startswith("PID")))
    headings = [*ids, *_HEADINGS]

    def cells() -> Iterator[Sequence[Cell]]:
        yield ["subject", *_HEADINGS] if len(ids) == 1 else headings
        for row in rows:
            yield [row.get(name, "") for name in headings]

    return Sheet(cells, format_name="HL7 v2")


def _rows(text: str) -> list[Row]:
    message = hl7.parse(text)
    is_real = _text(message[0], 11) not in ("T", "D")  # Training and debugging.
    rows: list[Row] = []
    patient: Row = {}
    order: Row = {}
    first_of_order, noted = 0, None
    for segment in message:
        kind = str(segment[0])
        if kind == "PID":
            patient, order, noted = _patient(segment), {}, None
            if patient["date of death"]:
                rows.append(dict(patient))
        elif kind == "OBR":
            order = {"date": _date(segment, 7), "specimen": _name(segment, 15)}
            order |= {"order": _text(segment, 3) or _text(segment, 2)}
            first_of_order, noted = len(rows), order
        elif kind in _STATUSES:
            own = _result(segment) if kind == "OBX" else _drug(segment)
            # OBX-14 is often the time of the analysis, and OBR-7 that of the sample.
            date = (kind == "OBX" and order.get("date")) or own["date"]
            noted = patient | order | own | {"date": date, "date of death": ""}
            rows.append(noted if is_real else noted | {"result status": "a test message"})
        elif kind == "NTE" and noted is not None:
            noted["comment"] = f"{noted.get('comment', '')} {_text(segment, 3)}".strip()
        elif kind == "SPM":
            for row in rows[first_of_order:]:
                row.update(
                    specimen=_name(segment, 4), date=_date(segment, 17) or row.get("date", "")
                )
            order |= {
                "specimen": _name(segment, 4),
                "date": _date(segment, 17) or order.get("date", ""),
            }
    return rows


def _patient(segment: Any) -> Row:
    ids: Row = {}
    for repeat in range(1, len(segment[3]) + 1):
        issuer = " ".join(filter(None, (_text(segment, 3, part, repeat) for part in (4, 5))))
        ids[f"PID-3 {issuer or repeat}"] = _text(segment, 3, 1, repeat)
    return ids | {"date of death": _date(segment, 29) or "yes" * (_text(segment, 30) == "Y")}


def _result(segment: Any) -> Row:
    is_loinc = [part for part in (1, 4) if _text(segment, 3, part + 2) == "LN"]
    parts = range(1, 5) if _text(segment, 2) == "SN" else (1,)
    return {
        "date": _date(segment, 14),
        "test": _text(segment, 3, is_loinc[0]) if is_loinc else _name(segment, 3),
        "value": "".join(_text(segment, 5, part) for part in parts).removeprefix("="),
        "unit": _unit(segment, 6),
        "result status": _STATUSES["OBX"].get(status := _text(segment, 11), status),
    }


def _drug(segment: Any) -> Row:
    status = "D" if _text(segment, 21) == "D" else _text(segment, 20)
    return {
        "date": _date(segment, 3),
        "test": "dose",
        "drug": _name(segment, 5) or "no name",
        "value": _text(segment, 6),
        "unit": _unit(segment, 7),
        "result status": _STATUSES["RXA"].get(status, status),
    }


def _drop_the_replaced(rows: list[Row]) -> None:
    """A later message corrects or deletes what an earlier one said of the same order and test."""
    replaced = set()
    for row in reversed(rows):
        ids = (value for name, value in row.items() if name.startswith("PID"))
        key = (*ids, *(row.get(name) for name in ("order", "date", "test", "drug")))
        if key in replaced:
            row["result status"] = "void"
        elif row.get("result status") in _REPLACING:
            replaced.add(key)


def _text(segment: Any, field: int, component: int = 1, repeat: int = 1) -> str:
    try:
        text = str(segment.extract_field(1, field, repeat, component)).strip()
    except IndexError:
        return ""
    return "" if text == '""' else text


def _name(segment: Any, field: int) -> str:
    return _text(segment, field, 2) or _text(segment, field)


def _unit(segment: Any, field: int) -> str:
    """Senders often leave the ^ of 10^9/L unescaped, which splits it in two."""
    code, rest = _text(segment, field), _text(segment, field, 2)
    return f"{code}^{rest}" if code.endswith("10") else code or rest


def _date(segment: Any, field: int) -> str:
    match = _TIMESTAMP.fullmatch(text := _text(segment, field))
    return "-".join(match.groups()[:3]) if match else text

"""HL7 v2 messages as a table: a row for each result (OBX) and each drug given (RXA)."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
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
_ESCAPES = ("F", "R", "S", "T", "E")
_REPLACING = ("corrected", "deleted", "entered in error", "cancelled")
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)[\d.]*([+-]\d{4})?")

Row = dict[str, Cell]


class _Segment:
    """One line, split only where it is read: parsing every field takes five times as long."""

    def __init__(self, line: str, header: str) -> None:
        self.message = _delimited_as(header)
        _, mark, self.repeat_mark, self.part_mark, self.subpart_mark = self.message.separators
        self.fields = line.split(mark)
        self.kind = self.fields[0]

    def repeats(self, field: int) -> list[str]:
        return self.fields[field].split(self.repeat_mark) if field < len(self.fields) else []

    def text(self, field: int, component: int = 1, repeat: int = 1) -> str:
        try:
            part = self.repeats(field)[repeat - 1].split(self.part_mark)[component - 1]
        except IndexError:
            return ""
        text = part.partition(self.subpart_mark)[0].strip()
        if (escape := self.message.esc) in text:
            # Delimiters only: the library would log any other field whole, or repeat it at will.
            pieces = text.split(escape)
            pieces[1::2] = [
                self.message.unescape(escape + code + escape) if code in _ESCAPES else " "
                for code in pieces[1::2]
            ]
            text = "".join(pieces)
        return "" if text == '""' else text


@lru_cache(maxsize=8)
def _delimited_as(header: str) -> Any:
    return hl7.parse(header)


def read_messages(text: str) -> Sheet:
    refuse_past_row_limit(text.count("OBX") + text.count("RXA"))
    lines = "\r".join(map(str.strip, text.splitlines()))
    try:
        rows = [row for message in f"\r{lines}".split("\rMSH")[1:] for row in _rows(message)]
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
    """Of one message, less its first three letters."""
    header = "MSH" + text[: text.index(text[0], 1) + 1]
    message = [_Segment(line, header) for line in text.split("\r")]
    is_real = message[0].text(10) not in ("T", "D")  # MSH-11: training, debugging.
    rows: list[Row] = []
    patient: Row = {}
    order: Row = {}
    first_of_order, noted = 0, None
    for segment in message:
        kind = segment.kind
        if kind == "PID":
            patient, order, noted = _patient(segment), {}, None
            if patient["date of death"]:
                rows.append(dict(patient))
        elif kind == "OBR":
            order = {"date": _date(segment, 7), "specimen": _name(segment, 15)}
            order |= {"order": segment.text(3) or segment.text(2)}
            order |= {"result status": "cancelled"} if segment.text(25) == "X" else {}
            first_of_order, noted = len(rows), order
        elif kind in _STATUSES:
            own = _result(segment) if kind == "OBX" else _drug(segment)
            # OBX-14 is often the time of the analysis, and OBR-7 that of the sample.
            date = (kind == "OBX" and order.get("date")) or own["date"]
            noted = patient | own | order | {"date": date, "date of death": ""}
            rows.append(noted if is_real else noted | {"result status": "a test message"})
        elif kind == "NTE" and noted is not None:
            noted["comment"] = f"{noted.get('comment', '')} {segment.text(3)}".strip()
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


def _patient(segment: _Segment) -> Row:
    ids: Row = {}
    for repeat in range(1, len(segment.repeats(3)) + 1):
        issuer = " ".join(filter(None, (segment.text(3, part, repeat) for part in (4, 5))))
        ids[f"PID-3 {issuer or repeat}"] = segment.text(3, 1, repeat)
    return ids | {"date of death": _date(segment, 29) or "yes" * (segment.text(30) == "Y")}


def _result(segment: _Segment) -> Row:
    is_loinc = [part for part in (1, 4) if segment.text(3, part + 2) == "LN"]
    parts = range(1, 5) if segment.text(2) == "SN" else (1,)
    return {
        "date": _date(segment, 14),
        "test": segment.text(3, is_loinc[0]) if is_loinc else _name(segment, 3),
        "value": "".join(segment.text(5, part) for part in parts).removeprefix("="),
        "unit": _unit(segment, 6),
        "result status": _STATUSES["OBX"].get(status := segment.text(11), status),
    }


def _drug(segment: _Segment) -> Row:
    status = "D" if segment.text(21) == "D" else segment.text(20)
    return {
        "date": _date(segment, 3),
        "test": "dose",
        "drug": _name(segment, 5) or "no name",
        "value": segment.text(6),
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


def _name(segment: _Segment, field: int) -> str:
    return segment.text(field, 2) or segment.text(field)


def _unit(segment: _Segment, field: int) -> str:
    """Senders often leave the ^ of 10^9/L unescaped, which splits it in two."""
    code, rest = segment.text(field), segment.text(field, 2)
    return f"{code}^{rest}" if code.endswith("10") else code or rest


def _date(segment: _Segment, field: int) -> str:
    match = _TIMESTAMP.fullmatch(text := segment.text(field))
    return "-".join(match.groups()[:3]) if match else text

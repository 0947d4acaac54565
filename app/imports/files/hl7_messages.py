"""HL7 v2 messages as a table: a row for each result (OBX) and each drug given (RXA).

The latest word on an order wins, whatever date it gives. The codes are those of HL7 2.5.1's
tables, whose numbers are given beside them.
"""

import hashlib
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any

import hl7  # type: ignore[import-untyped]

from app.imports.files.sheet import Sheet, table_sheet, unreadable
from app.imports.findings import refuse_past_row_limit

START = re.compile(r"[\s\x0b]*(?:MSH|FHS|BHS)[|^#!$][^\w\s]{3,5}")
_FIELDS = ("date", "test", "value", "unit", "drug", "status", "specimen", "comment", "died")
_cells_of = attrgetter(*_FIELDS)
_HEADINGS = [{"status": "result status", "died": "date of death"}.get(n, n) for n in _FIELDS]
_RESULT_STATUSES = (  # Tables 0085 and 0123.
    {"C": "corrected", "D": "deleted", "W": "entered in error", "X": "cancelled"}
    | dict.fromkeys("FUVAB", "final")
    | dict.fromkeys("PR", "preliminary")
    | dict.fromkeys("INO", "due")
)
_DRUG_STATUSES = {"CP": "given", "RE": "refused", "NA": "not given", "PA": "partly given"}  # 0322
_SPOILT = {"CLOT": "clotted", "HEM": "haemolysed", "AUT": "invalid", "CON": "invalid"}  # 0493
_CANCELLING = ("CA", "CR", "OC")  # 0119
_ESCAPES = ("F", "R", "S", "T", "E")
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)[\d.]*([+-]\d{4})?")

_WITHDRAWN = ("deleted", "entered in error", "cancelled", "rejected")
_RANKS = {"due": -2, "preliminary": -1, "corrected": 1} | dict.fromkeys(_WITHDRAWN, 1)
_KEPT = ("date", "test", "value", "unit", "drug", "status")

Orders = dict[str, list[dict[str, str]]]
"""The standing observations of each order, by a digest of its patient and number."""


@dataclass(slots=True, eq=False)
class Observation:
    ids: dict[str, str]
    order: str = ""
    date: str = ""
    test: str = ""
    value: str = ""
    unit: str = ""
    drug: str = ""
    status: str = ""
    specimen: str = ""
    comment: str = ""
    died: str = ""
    is_stored: bool = False
    """It came in an earlier file."""

    @property
    def rank(self) -> int:
        return _RANKS.get(self.status, 0)

    @property
    def key(self) -> str:
        return hashlib.sha256(repr([*self.ids.values(), self.order]).encode()).hexdigest()[:20]

    def replaces(self, known: list["Observation"]) -> list["Observation"]:
        """Return the earlier observations of its order that this one speaks of."""
        if not self.test or not (self.value or self.status in _WITHDRAWN):
            return list(known) if self.status == "cancelled" and self.order else []
        alike = [old for old in known if (old.test, old.drug) == (self.test, self.drug)]
        # One order may have several injections, and a sender may use one number for many samples.
        is_revision = self.rank > 0 or any(old.rank != self.rank for old in alike if not self.drug)
        if same_date := [old for old in alike if old.date == self.date]:
            return same_date if is_revision or (self.order and not self.drug) else []
        is_completion = any(old.rank < 0 <= self.rank for old in alike[-1:])
        may_move = self.status == "corrected" if self.drug else self.rank > 0 or is_completion
        return alike[-1:] if may_move and self.order else []


class _Segment:
    """One line, split only where it is read: parsing every field takes five times as long."""

    def __init__(self, line: str, header: str) -> None:
        self.message = _delimited_as(header)
        _, mark, self.repeat_mark, self.part_mark, self.subpart_mark = self.message.separators
        self.fields = line.split(mark)
        self.kind = self.fields[0]

    def repeats(self, position: int) -> list[str]:
        return self.fields[position].split(self.repeat_mark) if position < len(self.fields) else []

    def text(self, position: int, component: int = 1, repeat: int = 1) -> str:
        if position >= len(self.fields) or not self.fields[position]:
            return ""  # Most fields are empty.
        try:
            part = self.repeats(position)[repeat - 1].split(self.part_mark)[component - 1]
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

    def name(self, position: int) -> str:
        return self.text(position, 2) or self.text(position)

    def unit(self, position: int) -> str:
        """Return a unit, whole even if its sender left the ^ of 10^9/L unescaped."""
        code, rest = self.text(position), self.text(position, 2)
        return f"{code}^{rest}" if code.endswith("10") else code or rest

    def date(self, position: int) -> str:
        match = _TIMESTAMP.fullmatch(text := self.text(position))
        return "-".join(match.groups()[:3]) if match else text


@lru_cache(maxsize=8)
def _delimited_as(header: str) -> Any:
    return hl7.parse(header)


@dataclass
class _Order:
    """An order group: what its ORC, OBR and SPM say holds for all its observations."""

    common: Observation
    specimens: list[_Segment]
    rows: list[Observation] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)

    def read(self, segment: _Segment) -> None:
        common, is_request = self.common, segment.kind == "OBR"
        self.kinds.add(segment.kind)
        common.order = segment.text(3) or common.order or segment.text(2)
        if is_request:
            common.date, common.specimen = segment.date(7), segment.name(15)
            common.status = common.status or _RESULT_STATUSES.get(segment.text(25), "")
        elif segment.text(1) in _CANCELLING:
            common.status = "cancelled"

    def observations(self) -> list[Observation]:
        # An order with a rejected specimen and a good one was measured on the good one.
        specimen = min(self.specimens, key=lambda each: bool(each.name(21)), default=None)
        common, is_cancelled = self.common, self.common.status == "cancelled"
        for row in self.rows:
            row.order, row.specimen = common.order, common.specimen
            row.status = "cancelled" if is_cancelled else row.status or common.status
            # OBX-14 is often the time of the analysis, and OBR-7 that of the sample.
            row.date = row.date if row.drug else common.date or row.date
            spoilt = _SPOILT.get(specimen.text(24), "") if specimen else ""
            row.comment = " ".join(filter(None, (common.comment, row.comment, spoilt))).strip()
            if specimen:
                row.date, row.specimen = specimen.date(17) or row.date, specimen.name(4)
                row.status = "rejected" if specimen.name(21) else row.status
        return self.rows or [common] * bool(is_cancelled or common.died)


def read_messages(text: str, earlier: Orders, orders: Orders) -> Sheet:
    """Return the table. `earlier` is what earlier files said; `orders` gets what stands now."""
    refuse_past_row_limit(text.count("OBX") + text.count("RXA"))
    lines = "\r".join(map(str.strip, text.splitlines()))
    try:
        messages = [_message(message) for message in f"\r{lines}".split("\rMSH")[1:]]
    except (hl7.ParseException, LookupError, ValueError, AssertionError):
        raise unreadable("This HL7 message is damaged. Export it again.") from None
    if not (rows := [row for _, message in messages for row in message]):
        raise unreadable("These HL7 messages hold no result (OBX) and no drug given (RXA).")
    rows += _supersede([own for _, own in sorted(messages, key=itemgetter(0))], earlier, orders)
    ids = list(dict.fromkeys(name for row in rows for name in row.ids))
    return table_sheet(
        [*(["subject"] if len(ids) == 1 else ids), *_HEADINGS],
        lambda: ([*(row.ids.get(name, "") for name in ids), *_cells_of(row)] for row in rows),
        format_name="HL7 v2",
    )


def _message(text: str) -> tuple[str, list[Observation]]:
    """Return when a message was sent, and its rows. `text` lacks the first three letters."""
    header = "MSH" + text[: text.index(text[0], 1) + 1]
    first, *segments = (_Segment(line, header) for line in text.split("\r"))
    # In OUL^R22 and R23 a specimen heads its orders. Elsewhere it stands inside its order.
    is_specimen_first = next((s.kind for s in segments if s.kind in ("SPM", "OBR")), "") == "SPM"
    orders = [_Order(noted := Observation({}), [])]
    for segment in segments:
        kind, order, ids = segment.kind, orders[-1], orders[-1].common.ids
        if kind == "PID":
            patient, noted = _patient(segment), Observation({})
            orders += _Order(patient, []), _Order(Observation(patient.ids), [])
        elif kind == "SPM" and is_specimen_first:
            orders.append(_Order(Observation(ids), [segment]))
        elif kind == "SPM":
            order.specimens.append(segment)
        elif kind in ("ORC", "OBR"):
            if order.rows or kind in order.kinds:
                orders.append(_Order(Observation(ids), order.specimens * is_specimen_first))
            orders[-1].read(segment)
            noted = orders[-1].common
        elif kind in ("OBX", "RXA"):
            noted = (_result if kind == "OBX" else _drug)(segment, Observation(ids))
            order.rows.append(noted)
        elif kind == "NTE":
            noted.comment = f"{noted.comment} {segment.text(3)}".strip()
    rows = [row for order in orders for row in order.observations()]
    for row in rows if first.text(10) in ("T", "D") else ():  # MSH-11, table 0103.
        row.status = row.status if row.status in _WITHDRAWN else "a test message"
    return first.text(6), rows


def _patient(segment: _Segment) -> Observation:
    ids, died = {}, segment.date(29)
    for repeat in range(1, len(segment.repeats(3)) + 1):
        issuer = " ".join(filter(None, (segment.text(3, part, repeat) for part in (4, 5))))
        ids[f"PID-3 {issuer or repeat}"] = segment.text(3, 1, repeat)
    is_flagged = segment.text(30) == "Y" and not died[:1].isdigit()
    return Observation(ids, died="yes" if is_flagged else died)


def _result(segment: _Segment, row: Observation) -> Observation:
    loinc = [segment.text(3, part) for part in (1, 4) if segment.text(3, part + 2) == "LN"]
    parts = range(1, 5) if segment.text(2) == "SN" else (1,)
    row.value = "".join(segment.text(5, part) for part in parts).removeprefix("=")
    flags = {segment.text(8, 1, repeat + 1) for repeat in range(len(segment.repeats(8)))}
    for off_scale in flags & {"<", ">"}:  # Table 0078.
        row.value = off_scale + row.value.lstrip("<>")
    row.date, row.test, row.unit = segment.date(14), [*loinc, segment.name(3)][0], segment.unit(6)
    row.status = _status(_RESULT_STATUSES, segment.text(11))
    return row


def _drug(segment: _Segment, row: Observation) -> Observation:
    row.date, row.test, row.drug = segment.date(3), "dose", segment.name(5) or "no name"
    row.value, row.unit, action = segment.text(6), segment.unit(7), segment.text(21)
    row.status = _status(_DRUG_STATUSES, segment.text(20) or "RE" * bool(segment.name(18)))
    if action == "D" or (action == "U" and row.status in ("given", "")):  # Table 0323.
        row.status = "deleted" if action == "D" else "corrected"
    return row


def _status(table: dict[str, str], code: str) -> str:
    return table.get(code, code and f"unknown status {code}")


def _supersede(
    messages: list[list[Observation]], earlier: Orders, orders: Orders
) -> list[Observation]:
    """Mark what later messages replace, and put what stands in `orders`.

    Return the observations of `earlier` files that are taken back.
    """
    standing, taken_back = dict[str, list[Observation]](), []
    for message in messages:
        keys = [row.key for row in message]
        for key, row in zip(keys, message, strict=True):
            stored = (replace(row, is_stored=True, **old) for old in earlier.get(key, ()))  # type: ignore[arg-type]
            for old in row.replaces(known := standing.setdefault(key, list(stored))):
                if row.rank < old.rank and (old.is_stored or old.status not in _WITHDRAWN):
                    row.status = "sent again"  # It is older news, whenever it was sent.
                    continue
                known.remove(old)
                is_same = (old.date, old.value) == (row.date, row.value)
                old.status = "sent again" if is_same and row.status not in _WITHDRAWN else "void"
                taken_back += [old] if old.is_stored and not is_same else []
        for key, row in zip(keys, message, strict=True):
            standing[key] += [row] if row.test and row.status not in ("sent again", "due") else []
    for key, rows in standing.items():
        orders[key] = [{name: getattr(row, name) for name in _KEPT} for row in rows if row.order]
    return taken_back

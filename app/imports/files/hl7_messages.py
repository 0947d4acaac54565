"""HL7 v2 messages as a table: a row for each result (OBX) and each drug given (RXA).

An observation is known by its order, not by its date, and the latest word on it stands. The codes
are those of HL7 2.5.1's tables, whose numbers are given beside them.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import hl7  # type: ignore[import-untyped]

from app.imports.files.sheet import Sheet, unreadable
from app.imports.findings import Cell, refuse_past_row_limit

START = re.compile(r"[\s\x0b]*(?:MSH|FHS|BHS)[|^#!$][^\w\s]{3,5}")
_STATUS = "result status"
_HEADINGS = (
    "date",
    "test",
    "value",
    "unit",
    "drug",
    _STATUS,
    "specimen",
    "comment",
    "date of death",
)
_RESULT_STATUSES = (  # Tables 0085 and 0123.
    {"C": "corrected", "D": "deleted", "W": "entered in error", "X": "cancelled"}
    | dict.fromkeys("FUVAB", "final")
    | dict.fromkeys("PR", "preliminary")
    | dict.fromkeys("INO", "due")
)
_DRUG_STATUSES = {"CP": "given", "RE": "refused", "NA": "not given", "PA": "partly given"}  # 0322
_SPOILT = {"CLOT": "clotted", "HEM": "haemolysed", "AUT": "invalid", "CON": "invalid"}  # 0493
_CANCELLING = ("CA", "CR", "OC")  # 0119
_WITHDRAWN = ("deleted", "entered in error", "cancelled", "rejected")
_RANKS = {"due": -2, "preliminary": -1, "corrected": 1} | dict.fromkeys(_WITHDRAWN, 1)
_ESCAPES = ("F", "R", "S", "T", "E")
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)[\d.]*([+-]\d{4})?")

Observation = dict[str, str]
Orders = dict[str, list[Observation]]
"""The standing observations of each order, by a digest of its patient and number."""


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


@lru_cache(maxsize=8)
def _delimited_as(header: str) -> Any:
    return hl7.parse(header)


@dataclass
class _Order:
    """An order group: what its ORC, OBR and SPM say holds for all its observations."""

    patient: Observation
    specimens: list[_Segment]
    common: Observation = field(default_factory=dict)
    rows: list[Observation] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)

    def observations(self) -> Iterator[Observation]:
        # An order with a rejected specimen and a good one was measured on the good one.
        specimen = min(self.specimens, key=lambda each: bool(each.text(21)), default=None)
        is_cancelled = self.common.get(_STATUS) == "cancelled"
        for own in self.rows or [{"test": ""}] * is_cancelled:
            row = self.patient | self.common | {name: text for name, text in own.items() if text}
            if not own.get("drug"):
                # OBX-14 is often the time of the analysis, and OBR-7 that of the sample.
                row["date"] = (
                    (specimen and _date(specimen, 17))
                    or self.common.get("date")
                    or row.get("date", "")
                )
            if specimen:
                row["specimen"] = _name(specimen, 4)
                row["comment"] = (
                    f"{row.get('comment', '')} {_SPOILT.get(specimen.text(24), '')}".strip()
                )
                row |= {_STATUS: "rejected"} if specimen.text(21) or specimen.text(21, 2) else {}
            yield row | ({_STATUS: "cancelled"} if is_cancelled else {})


def read_messages(text: str, earlier: Orders, orders: Orders) -> Sheet:
    """Return the table. `earlier` is what earlier files said; `orders` gets what stands now."""
    refuse_past_row_limit(text.count("OBX") + text.count("RXA"))
    lines = "\r".join(map(str.strip, text.splitlines()))
    try:
        messages = [_message(message) for message in f"\r{lines}".split("\rMSH")[1:]]
    except (hl7.ParseException, LookupError, ValueError, AssertionError):
        raise unreadable("This HL7 message is damaged. Export it again.") from None
    rows = [row for _, message in messages for row in message]
    if not rows:
        raise unreadable("These HL7 messages hold no result (OBX) and no drug given (RXA).")
    rows += _supersede(
        [own for _, own in sorted(messages, key=lambda each: each[0])], earlier, orders
    )
    ids = list(dict.fromkeys(name for row in rows for name in row if name.startswith("PID")))

    def cells() -> Iterator[Sequence[Cell]]:
        yield [*(["subject"] if len(ids) == 1 else ids), *_HEADINGS]
        for row in rows:
            yield [row.get(name, "") for name in (*ids, *_HEADINGS)]

    return Sheet(cells, format_name="HL7 v2")


def _message(text: str) -> tuple[str, list[Observation]]:
    """Return when a message was sent, and its rows. `text` lacks the first three letters."""
    header = "MSH" + text[: text.index(text[0], 1) + 1]
    first, *segments = (_Segment(line, header) for line in text.split("\r"))
    # In OUL^R22 and R23 a specimen heads its orders. Elsewhere it stands inside its order.
    is_specimen_first = next((s.kind for s in segments if s.kind in ("SPM", "OBR")), "") == "SPM"
    orders, deaths, noted = [_Order({}, [])], [], {}
    for segment in segments:
        kind, order = segment.kind, orders[-1]
        if kind == "PID":
            orders.append(_Order(_patient(segment), []))
            if (
                died := _date(segment, 29)
                if segment.text(30) != "Y" or segment.text(29).isdigit()
                else "yes"
            ):
                deaths.append(orders[-1].patient | {"date of death": died})
            noted = {}
        elif kind == "SPM" and is_specimen_first:
            orders.append(_Order(order.patient, [segment]))
        elif kind == "SPM":
            order.specimens.append(segment)
        elif kind in ("ORC", "OBR"):
            if order.rows or kind in order.kinds:
                orders.append(
                    order := _Order(order.patient, order.specimens if is_specimen_first else [])
                )
            order.kinds.add(kind)
            order.common |= {name: text for name, text in _common(segment).items() if text}
            noted = order.common
        elif kind in ("OBX", "RXA"):
            order.rows.append(noted := _result(segment) if kind == "OBX" else _drug(segment))
        elif kind == "NTE":
            noted["comment"] = f"{noted.get('comment', '')} {segment.text(3)}".strip()
    rows = [row for order in orders for row in order.observations()]
    for row in rows if first.text(10) in ("T", "D") else ():  # MSH-11, table 0103.
        row[_STATUS] = row[_STATUS] if row.get(_STATUS) in _WITHDRAWN else "a test message"
    return first.text(6), deaths + rows


def _patient(segment: _Segment) -> Observation:
    ids = {}
    for repeat in range(1, len(segment.repeats(3)) + 1):
        issuer = " ".join(filter(None, (segment.text(3, part, repeat) for part in (4, 5))))
        ids[f"PID-3 {issuer or repeat}"] = segment.text(3, 1, repeat)
    return ids


def _common(segment: _Segment) -> Observation:
    number = {"order": segment.text(3) or segment.text(2)}
    if segment.kind == "ORC":
        return number | {_STATUS: "cancelled" * (segment.text(1) in _CANCELLING)}
    status = _RESULT_STATUSES.get(segment.text(25), "")
    return number | {"date": _date(segment, 7), "specimen": _name(segment, 15), _STATUS: status}


def _result(segment: _Segment) -> Observation:
    is_loinc = [part for part in (1, 4) if segment.text(3, part + 2) == "LN"]
    parts = range(1, 5) if segment.text(2) == "SN" else (1,)
    value = "".join(segment.text(5, part) for part in parts).removeprefix("=")
    flags = (segment.text(8, 1, repeat + 1) for repeat in range(len(segment.repeats(8))))
    off_scale = next((flag for flag in flags if flag in ("<", ">")), "")  # Table 0078.
    return {
        "date": _date(segment, 14),
        "test": segment.text(3, is_loinc[0]) if is_loinc else _name(segment, 3),
        "value": off_scale + value.lstrip("<>") if off_scale else value,
        "unit": _unit(segment, 6),
        _STATUS: _status(_RESULT_STATUSES, segment.text(11)),
    }


def _drug(segment: _Segment) -> Observation:
    status = _status(_DRUG_STATUSES, segment.text(20) or "RE" * bool(segment.text(18)))
    action = segment.text(21)  # Table 0323.
    is_update = action == "U" and status in ("given", "")
    return {
        "date": _date(segment, 3),
        "test": "dose",
        "drug": _name(segment, 5) or "no name",
        "value": segment.text(6),
        "unit": _unit(segment, 7),
        _STATUS: "deleted" if action == "D" else "corrected" if is_update else status,
    }


def _status(table: dict[str, str], code: str) -> str:
    return table.get(code, code and f"unknown status {code}")


def _supersede(
    messages: list[list[Observation]], earlier: Orders, orders: Orders
) -> list[Observation]:
    """Mark what later messages replace. Return rows that take back what earlier files stored."""
    standing, taken_back = dict[str, list[Observation]](), []
    for message in messages:
        keys = [
            repr([*(v for n, v in row.items() if n.startswith("PID")), row.get("order")])
            for row in message
        ]
        keys = [
            hashlib.sha256(key.encode()).hexdigest()[:20] if "order" in row else key
            for key, row in zip(keys, message, strict=True)
        ]
        for key, row in zip(keys, message, strict=True):
            known = standing.setdefault(
                key, [each | {"stored": "yes", "order": key} for each in earlier.get(key, ())]
            )
            for old in _replaced_by(row, known):
                is_same = all(old.get(name) == row.get(name) for name in ("date", "value"))
                if _rank(row) < _rank(old) and (
                    old.get(_STATUS) not in _WITHDRAWN or "stored" in old
                ):
                    row[_STATUS] = "sent again"  # It is older news, whenever it was sent.
                    continue
                known.remove(old)
                old[_STATUS] = (
                    "sent again" if is_same and row.get(_STATUS) not in _WITHDRAWN else "void"
                )
                if "stored" in old and not is_same:
                    taken_back.append(row | old)
        for key, row in zip(keys, message, strict=True):
            if "test" in row and row.get(_STATUS) not in ("sent again", "due"):
                standing[key].append(row)
    for key, rows in standing.items():
        orders[key] = [
            {name: row.get(name, "") for name in _HEADINGS[:6]} for row in rows if "order" in row
        ]
    return taken_back


def _replaced_by(row: Observation, known: list[Observation]) -> list[Observation]:
    status, is_drug = row.get(_STATUS), "drug" in row
    if "test" not in row or not (row.get("value") or status in _WITHDRAWN):
        return list(known) if status == "cancelled" and "order" in row else []
    alike = [
        old for old in known if all(old.get(n, "") == row.get(n, "") for n in ("test", "drug"))
    ]
    # One order may have several injections, and a sender may use one number for many samples.
    is_revision = _rank(row) > 0 or (not is_drug and any(_rank(old) != _rank(row) for old in alike))
    if same_date := [old for old in alike if old.get("date") == row.get("date")]:
        return same_date if is_revision or ("order" in row and not is_drug) else []
    may_move = status == "corrected" or (
        not is_drug
        and (
            status in _WITHDRAWN or (any(_rank(old) < 0 for old in alike[-1:]) and _rank(row) >= 0)
        )
    )
    return alike[-1:] if may_move and "order" in row else []


def _rank(row: Observation) -> int:
    return _RANKS.get(row.get(_STATUS, ""), 0)


def _name(segment: _Segment, position: int) -> str:
    return segment.text(position, 2) or segment.text(position)


def _unit(segment: _Segment, position: int) -> str:
    """Senders often leave the ^ of 10^9/L unescaped, which splits it in two."""
    code, rest = segment.text(position), segment.text(position, 2)
    return f"{code}^{rest}" if code.endswith("10") else code or rest


def _date(segment: _Segment, position: int) -> str:
    match = _TIMESTAMP.fullmatch(text := segment.text(position))
    return "-".join(match.groups()[:3]) if match else text

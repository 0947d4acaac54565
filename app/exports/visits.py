"""The patient's own calendar: one page, in plain words, with dates only as firm as they are.

It names no dose, diagnosis or reason, since it leaves the clinic.
"""

import calendar
import datetime as dt
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

from app.advice.facts import next_count_date
from app.exports.document import PlanDocument
from app.exports.pdf import Paper, page_frame
from app.exports.typesetting import typeset
from app.planning.result import NextDecision
from app.planning.wording import MONTH_NAMES, WEEKDAY_NAMES

DatePrecision = Literal["planned", "likely", "week", "month"]

MOST_VISITS = 6
_NEAR = dt.timedelta(days=21)
"""Further off than this, a count to come may well move a date, so no day is given."""

_NOTES: dict[DatePrecision, str] = {
    "planned": "Planned",
    "likely": "May change",
    "week": "The clinic will give you the day",
    "month": "A rough guess",
}
_NO_VISITS = "No visit is planned at present. Please ask your clinic what happens next."


@dataclass(frozen=True)
class HandoutVisit:
    date: dt.date
    precision: DatePrecision
    purpose: str

    @property
    def has_day(self) -> bool:
        return self.precision in ("planned", "likely")

    @property
    def when(self) -> str:
        if self.has_day:
            return f"{WEEKDAY_NAMES[self.date.weekday()]} {_date_words(self.date)}"
        if self.precision == "week":
            monday = self.date - dt.timedelta(days=self.date.weekday())
            return f"Around the week of {_date_words(monday)}"
        return f"Around {_month_words(self.date)}"


def render_visits(document: PlanDocument, paper: Paper = "a4") -> bytes:
    coming = visits(document)[:MOST_VISITS]
    dated = [visit for visit in coming if visit.has_day]
    data = page_frame(document, paper) | {
        "study": document.subject and f"Study {document.subject.study_code}",
        "printed": _date_words(document.today),
        "visits": [
            {"when": v.when, "purpose": v.purpose, "kind": v.precision, "note": _NOTES[v.precision]}
            for v in coming
        ],
        "no_visits": _NO_VISITS,
        "months": [
            _month(first, dated) for first in sorted({v.date.replace(day=1) for v in dated})
        ],
    }
    return typeset("visits.typ", data, document.exported_at)


def visits(document: PlanDocument) -> list[HandoutVisit]:
    """Return the visits by date. Withheld advice gives at most the count that it waits for."""
    decision, step = document.advice.decision, document.advice.next_step
    if order := document.advice.order:
        if order.date < document.today:
            late = f"Injection, overdue since {_date_words(order.date)}. Please call your clinic"
            return [HandoutVisit(document.today, "likely", late)]
        return [HandoutVisit(order.date, "planned", "Injection")]
    if decision is None:
        if step.action != "count" or step.date is None:
            return []
        return [HandoutVisit(max(step.date, document.today), "planned", "Blood test")]
    by_date = {visit.date: visit for visit in _injections(document, decision)}
    if count_on := next_count_date(step, decision):
        date = max(count_on, document.today)
        is_first = all(date <= other for other in by_date)
        precision: DatePrecision = "planned" if is_first else "likely"
        purpose = "Blood test"
        if date == decision.date and step.action == "inject":
            purpose += ", then an injection"
        elif date in by_date or (date == decision.date and step.action == "count"):
            purpose += ", and perhaps an injection"
        by_date[date] = HandoutVisit(
            date, precision if _is_near(document, date) else "week", purpose
        )
    return [by_date[date] for date in sorted(by_date)]


def _injections(document: PlanDocument, decision: NextDecision) -> list[HandoutVisit]:
    """Return a visit for each injection of a near cycle, and a single one for a later cycle."""
    is_fragile = decision.firmness is not None and decision.firmness.level == "fragile"
    is_settled = document.advice.next_step.action == "inject" and not is_fragile
    found = []
    for _, of_cycle in groupby(document.result.schedule, key=lambda injection: injection.cycle):
        dates = [injection.date for injection in of_cycle]
        is_next = dates[0] == decision.date
        if _is_near(document, dates[0]):
            found += [
                HandoutVisit(date, "planned", "Injection")
                if is_settled and date == decision.date
                else HandoutVisit(date, "likely", "Injection, if you need it")
                for date in dates
            ]
        else:
            several = f"Perhaps {len(dates)} injections, a week or two apart"
            purpose = several if len(dates) > 1 else "Perhaps an injection"
            found.append(HandoutVisit(dates[0], "week" if is_next else "month", purpose))
    return found


def _is_near(document: PlanDocument, date: dt.date) -> bool:
    return date - document.today <= _NEAR


def _month(first: dt.date, dated: list[HandoutVisit]) -> dict[str, Any]:
    marks = {v.date.day: v.precision for v in dated if v.date.replace(day=1) == first}
    days = calendar.Calendar().itermonthdays(first.year, first.month)
    return {"name": _month_words(first), "days": [(day, marks.get(day)) for day in days]}


def _month_words(date: dt.date) -> str:
    return f"{MONTH_NAMES[date.month - 1]} {date.year}"


def _date_words(date: dt.date) -> str:
    return f"{date.day} {_month_words(date)}"

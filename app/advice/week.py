"""The clinic's week: who comes on which day, for what, and how much drug that takes."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from sqlalchemy import or_, select

from app.advice.current import current_advice
from app.advice.facts import Order, next_count_date
from app.advice.states import Advice
from app.database import Session
from app.patients.sites import local_today
from app.patients.tables import Patient
from app.planning.result import NextDecision
from app.studies.service import get_site
from app.studies.tables import Study

_DAYS = 7


class Booking(NamedTuple):
    subject_id: str
    has_count: bool
    awaits_result: bool
    injection: NextDecision | Order | None
    is_provisional: bool
    """A count comes first, and may change or cancel the injection."""
    is_ordered: bool


class Drug(NamedTuple):
    injections: int
    mg: float
    provisional_mg: float
    """The part of `mg` that waits for a count."""
    without_weight: int
    """Injections that are in neither amount."""


@dataclass(frozen=True)
class Week:
    today: dt.date
    days: dict[dt.date, list[Booking]]
    """Today and the next six days. A site in another time zone can add a day at either end."""

    def drug(self, date: dt.date | None = None) -> Drug:
        """Return the drug needed on one day, or on them all."""
        visits = self.days[date] if date else chain(*self.days.values())
        doses = [(each.injection.dose_ug, each.is_provisional) for each in visits if each.injection]
        return Drug(
            injections=len(doses),
            mg=sum(micrograms or 0 for micrograms, _ in doses) / 1000,
            provisional_mg=sum(micrograms or 0 for micrograms, waits in doses if waits) / 1000,
            without_weight=sum(micrograms is None for micrograms, _ in doses),
        )


def clinic_week(session: Session, study: Study, site: str = "") -> Week:
    """Return each patient's own next seven days. A stopped injection is never among them."""
    place = get_site(study, site) if site else study.sites[0] if len(study.sites) == 1 else None
    today = (place or study).today()
    end = local_today(study, _DAYS)
    dates = (Patient.due_on, Patient.count_due_on, Patient.result_due_on)
    may_come = or_(*(date < end for date in dates), Patient.plan_id.is_(None))
    query = select(Patient).where(Patient.study_id == study.id, Patient.participation == "active")
    if place and site:
        query = query.where(Patient.site_id == place.id)
    days: dict[dt.date, list[Booking]] = {today + dt.timedelta(days=n): [] for n in range(_DAYS)}
    for patient in session.scalars(query.where(may_come).order_by(Patient.subject_id)):
        for date, visit in _visits(patient.subject_id, current_advice(patient), patient.today()):
            if (date - patient.today()).days < _DAYS:
                days.setdefault(date, []).append(visit)
    return Week(today, dict(sorted(days.items())))


def _visits(subject_id: str, advice: Advice, today: dt.date) -> Iterator[tuple[dt.date, Booking]]:
    """Yield the next count, result and injection. One that is late is wanted today."""
    step, injection = advice.next_step, advice.injection
    count_on, result_on, inject_on = (
        date and max(date, today)
        for date in (
            next_count_date(step, advice.decision),
            step.date if step.action == "wait" else None,
            injection.date if injection else None,
        )
    )
    for date in filter(None, {count_on, result_on, inject_on}):
        wanted = (date == count_on, date == result_on, injection if date == inject_on else None)
        booking = Booking(subject_id, *wanted, advice.is_count_first, advice.order is not None)
        yield date, booking

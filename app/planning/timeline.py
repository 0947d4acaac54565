"""Dates to study days and back, and a history's place in the protocol."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import solver
from app.planning.fields import DOSE_TOLERANCE
from app.planning.request import (
    WEEKDAYS,
    Absence,
    EarlierProtocol,
    Injection,
    PlanRequest,
    Protocol,
)
from app.planning.result import GivenInjection
from app.planning.wording import days_text, dose_text
from solver.model import WEEK, Bar, Calendar, Limit, bars_on

_FARTHEST_START_DAYS = 1_461


@dataclass(frozen=True)
class StudyDays:
    """Dates as study days, and back."""

    day_one: dt.date

    def day(self, date: dt.date) -> int:
        return (date - self.day_one).days + 1

    def date(self, day: int) -> dt.date:
        return self.day_one + dt.timedelta(days=int(day) - 1)


def first_day_one(request: PlanRequest, as_of: dt.date) -> dt.date:
    """Return the date of the first recorded injection or, with none, the first open date."""
    if request.history.injections:
        return min(injection.date for injection in request.history.injections)
    wanted = StudyDays(max(request.start_date or as_of, as_of))
    clinic = clinic_calendar(request.protocol, wanted, request.absences)
    return wanted.date(clinic.first_open(range(1, _FARTHEST_START_DAYS)) or 1)


def clinic_calendar(
    protocol: Protocol, calendar: StudyDays, absences: Iterable[Absence] = ()
) -> Calendar:
    weekdays = protocol.clinic_weekdays or WEEKDAYS
    open_days = [day for day in range(WEEK) if WEEKDAYS[calendar.date(day).weekday()] in weekdays]
    closed = bars_on(Limit.CLOSED_DATE, map(calendar.day, protocol.closed_dates))
    away = [Bar(Limit.ABSENCE, calendar.day(a.first), calendar.day(a.last)) for a in absences]
    return Calendar(tuple(open_days), (*closed, *away))


def solver_protocol(
    protocol: Protocol, calendar: StudyDays, absences: Iterable[Absence] = ()
) -> solver.Protocol:
    clinic = clinic_calendar(protocol, calendar, absences)
    return solver.Protocol(
        doses=tuple(map(float, protocol.doses)),
        slots=protocol.injections_per_cycle,
        gap=protocol.min_cycle_gap_days,
        horizon=protocol.horizon_days,
        threshold=protocol.threshold,
        start_risk=protocol.start_risk,
        visit_window=protocol.visit_window_days,
        open_days=clinic.open_days,
        cycle_limits=tuple((limit.cycles, limit.days) for limit in protocol.cycle_limits),
        max_cd4=protocol.max_cd4,
        bars=clinic.bars,
    )


def in_slots(
    protocol: Protocol, calendar: StudyDays, injections: Iterable[Injection]
) -> list[solver.Injection]:
    given = [(calendar.day(injection.date), injection.dose) for injection in injections]
    return solver.place_injections(solver_protocol(protocol, calendar), given)


def describe_injections(
    protocol: Protocol,
    injections: Sequence[Injection],
    earlier: Sequence[EarlierProtocol] = (),
) -> list[GivenInjection]:
    """Return each injection's cycle and slot, and how it departs from the protocol of its date."""
    if not injections:
        return []
    calendar = StudyDays(min(injection.date for injection in injections))
    versions = [*sorted(earlier, key=lambda e: e.until), None]
    described: list[GivenInjection] = []
    for version in versions:
        in_force = version.protocol if version else protocol
        until_then = [i for i in injections if version is None or i.date <= version.until]
        if len(until_then) == len(described):
            continue
        placed = in_slots(in_force, calendar, until_then)
        described += [
            GivenInjection(
                day=injection.day,
                date=calendar.date(injection.day),
                cycle=injection.cycle,
                slot=injection.slot,
                dose=injection.dose,
                deviations=_deviations(in_force, injection, placed[:index]),
            )
            for index, injection in enumerate(placed)
            if index >= len(described)
        ]
    return described


def _deviations(
    protocol: Protocol, injection: solver.Injection, before: Sequence[solver.Injection]
) -> list[str]:
    found, previous = [], before[-1] if before else None
    if not any(abs(injection.dose / dose - 1) <= DOSE_TOLERANCE for dose in protocol.doses):
        found.append(f"{dose_text(injection.dose)} is not a protocol dose")
    if injection.day >= protocol.horizon_days:
        found.append("given after the protocol's last day for injections")
    if previous is None:
        return found

    if injection.day - previous.day < WEEK:
        found.append(f"only {days_text(injection.day - previous.day)} after the last injection")
    since_start = injection.day - previous.cycle_start
    if injection.cycle > previous.cycle:
        if since_start < protocol.min_cycle_gap_days:
            found.append(
                f"a new cycle {days_text(since_start)} after the last began, "
                f"inside the {protocol.min_cycle_gap_days}-day gap"
            )
        starts = {earlier.cycle_start for earlier in before}
        found += [
            f"past the limit of {limit.cycles} in {days_text(limit.days)}"
            for limit in protocol.cycle_limits
            if sum(injection.day - start < limit.days for start in starts) >= limit.cycles
        ]
    elif injection.slot == previous.slot:
        found.append("one more injection than a cycle has room for")
    else:
        late = since_start - WEEK * (injection.slot - 1)
        # Keeping a week after a late injection is no second deviation.
        if late and not (late > 0 and injection.day - previous.day == WEEK):
            found.append(f"{days_text(abs(late))} {'late' if late > 0 else 'early'}")
    return found

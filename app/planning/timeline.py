"""Dates to study days and back, and a history's place in the protocol."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import solver
from app.planning.request import WEEKDAYS, Injection, PlanRequest, Protocol
from app.planning.result import GivenInjection
from app.planning.wording import days_text, dose_text
from solver.model import WEEK, start_day


@dataclass(frozen=True)
class Calendar:
    day_one: dt.date

    def day(self, date: dt.date) -> int:
        return (date - self.day_one).days + 1

    def date(self, day: int) -> dt.date:
        return self.day_one + dt.timedelta(days=int(day) - 1)


def calendar_for(request: PlanRequest, as_of: dt.date) -> Calendar:
    """Day 1 is the first recorded injection. One that nobody recorded was not given."""
    if request.history.injections:
        return Calendar(min(injection.date for injection in request.history.injections))
    wanted = Calendar(max(request.start_date or as_of, as_of))
    rules = solver_protocol(request.protocol, wanted).rules(solver.Objective())
    return Calendar(wanted.date(start_day(rules, 1, wanted.day(as_of))))


def solver_protocol(protocol: Protocol, calendar: Calendar) -> solver.Protocol:
    weekdays = protocol.clinic_weekdays or WEEKDAYS
    return solver.Protocol(
        doses=tuple(map(float, protocol.doses)),
        slots=protocol.injections_per_cycle,
        gap=protocol.min_cycle_gap_days,
        horizon=protocol.horizon_days,
        threshold=protocol.threshold,
        start_risk=protocol.start_risk,
        visit_window=protocol.visit_window_days,
        open_days=tuple(d for d in range(WEEK) if WEEKDAYS[calendar.date(d).weekday()] in weekdays),
    )


def place(
    protocol: Protocol, calendar: Calendar, injections: Iterable[Injection]
) -> list[solver.Injection]:
    given = [(calendar.day(injection.date), injection.dose) for injection in injections]
    return solver.place_injections(solver_protocol(protocol, calendar), given)


def describe_injections(
    protocol: Protocol, injections: Sequence[Injection]
) -> list[GivenInjection]:
    """Each injection's cycle and slot, and how it departs from the protocol, in order of date."""
    if not injections:
        return []
    calendar = Calendar(min(injection.date for injection in injections))
    placed = place(protocol, calendar, injections)
    return [
        GivenInjection(
            day=injection.day,
            date=calendar.date(injection.day),
            cycle=injection.cycle,
            slot=injection.slot,
            dose=injection.dose,
            deviations=_deviations(protocol, injection, previous),
        )
        for injection, previous in zip(placed, [None, *placed], strict=False)
    ]


def _deviations(
    protocol: Protocol, injection: solver.Injection, previous: solver.Injection | None
) -> list[str]:
    found = []
    if injection.dose not in protocol.doses:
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
    elif injection.slot == previous.slot:
        found.append("one more injection than a cycle has room for")
    else:
        late = since_start - WEEK * (injection.slot - 1)
        # Keeping a week after a late injection is no second deviation.
        if late and not (late > 0 and injection.day - previous.day == WEEK):
            found.append(f"{days_text(abs(late))} {'late' if late > 0 else 'early'}")
    return found

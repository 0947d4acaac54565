"""A simulated clinic that follows the INSPIRE trials' rule, within a protocol's limits."""

from collections.abc import Iterable, Iterator

import solver
from app.planning.request import WEEKDAYS, Protocol
from app.planning.timeline import solver_protocol
from app.planning.translation import CEILING_DAYS
from app.trial.design import BASELINE_CD4, CALENDAR, SCREENING_DAY
from app.trial.patient import VirtualPatient
from solver.model import WEEK, soonest_start
from solver.simulation import VISIT_INTERVAL, VISIT_MARGIN


def follow_quarterly(patient: VirtualPatient, protocol: Protocol) -> list[solver.Count]:
    """Give a full cycle at each visit that calls for one and allows it, and return the counts."""
    rules = solver_protocol(protocol, CALENDAR).rules(solver.Objective())
    counts = [patient.count(SCREENING_DAY)]
    for number, visit in enumerate(_visits(protocol)):
        in_time = range(visit - protocol.result_delay_days, patient.truth.day - 1, -1)
        if day := _first_open(protocol, in_time):
            counts.append(patient.count(day))
        elif number:  # Only the first visit can go by the screening count.
            continue
        is_low_by_enrolment = number == 0 and protocol.threshold >= BASELINE_CD4[1]
        is_low = is_low_by_enrolment or (counts[-1].cd4 or 0) < protocol.threshold + VISIT_MARGIN
        starts = [injection.day for injection in patient.given if injection.slot == 1]
        is_barred = visit < soonest_start(rules, starts) or _bars(counts[-1], protocol, visit)
        if is_low and not is_barred:
            _give_cycle(patient, protocol, visit)
    return counts


def _visits(protocol: Protocol) -> Iterator[int]:
    """The first clinic day of each quarter, once the screening count is back."""
    soonest, horizon = SCREENING_DAY + protocol.result_delay_days, protocol.horizon_days
    for due in range(1, horizon, VISIT_INTERVAL):
        quarter = range(max(due, soonest), min(due + VISIT_INTERVAL, horizon))
        if day := _first_open(protocol, quarter):
            yield day


def _give_cycle(patient: VirtualPatient, protocol: Protocol, start: int) -> None:
    """A slot whose whole window is closed is missed."""
    dose = max(protocol.doses)
    patient.inject(start, dose)
    for slot in range(1, protocol.injections_per_cycle):
        due = max(start + WEEK * slot, patient.given[-1].day + WEEK)
        closed_from = min(due + protocol.visit_window_days + 1, protocol.horizon_days)
        if day := _first_open(protocol, range(due, closed_from)):
            patient.inject(day, dose)


def _bars(count: solver.Count, protocol: Protocol, day: int) -> bool:
    is_over = protocol.max_cd4 is not None and (count.cd4 or 0) > protocol.max_cd4
    return is_over and day - count.day < CEILING_DAYS


def _first_open(protocol: Protocol, days: Iterable[int]) -> int | None:
    weekdays = protocol.clinic_weekdays or WEEKDAYS
    for day in days:
        date = CALENDAR.date(day)
        if WEEKDAYS[date.weekday()] in weekdays and date not in protocol.closed_dates:
            return day
    return None

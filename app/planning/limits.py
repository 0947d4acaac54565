"""One sentence for each limit that can set a date or a dose."""

import datetime as dt
from collections.abc import Iterable

from app.planning.request import WEEKDAYS, PlanRequest
from app.planning.timeline import StudyDays, clinic_calendar
from app.planning.wording import WEEKDAY_NAMES, cells_text, days_text, dose_text, listed, short_date
from solver.model import WEEK, Bar, Limit, Scope


def why_closed(request: PlanRequest, date: dt.date) -> str | None:
    """Return why no visit can fall on a date, or None if one can."""
    calendar = StudyDays(date)
    bar = clinic_calendar(request.protocol, calendar, request.absences).bar_on(1, Scope.VISIT)
    return explain_limits(request, calendar, [bar]) if bar else None


def explain_limits(request: PlanRequest, calendar: StudyDays, bars: Iterable[Bar]) -> str:
    """Return one sentence for each kind of limit among these bars."""
    kinds: dict[Limit, list[Bar]] = {}
    for bar in bars:
        kinds.setdefault(bar.limit, []).append(bar)
    if kinds.keys() & {Limit.CLOSED_DATE, Limit.ABSENCE, Limit.CEILING}:
        kinds.pop(Limit.CLOSED_WEEKDAY, None)  # Beside these, a weekend goes without saying.
    return " ".join(_sentence(request, calendar, same) for same in kinds.values())


def _sentence(request: PlanRequest, calendar: StudyDays, bars: list[Bar]) -> str:
    protocol = request.protocol
    match bars[0].limit:
        case Limit.CLOSED_WEEKDAY:
            open_days = {WEEKDAYS.index(day) for day in protocol.clinic_weekdays or WEEKDAYS}
            if len(open_days) < 4:
                return f"The clinic is open only on {_weekdays(open_days)}."
            return f"The clinic is closed on {_weekdays(set(range(WEEK)) - open_days)}."
        case Limit.CLOSED_DATE:
            return f"The clinic is closed {_periods(calendar, bars)}."
        case Limit.ABSENCE:
            return f"The patient is away {_periods(calendar, bars)}."
        case Limit.PLAN_END:
            return f"The plan ends on {short_date(calendar.date(protocol.horizon_days))}."
        case Limit.CEILING:
            return (
                "The protocol allows no injection until CD4 is known to be under its ceiling of "
                f"{cells_text(protocol.max_cd4 or 0)}."
            )
        case Limit.AWAITED_RESULT:
            return "The injection must wait for the result of a count."
        case Limit.GAP:
            gap = days_text(protocol.min_cycle_gap_days)
            return f"The protocol requires a gap of {gap} from the start of the last cycle."
        case Limit.CYCLE_LIMIT:
            limits = [
                f"{limit.cycles} in {days_text(limit.days)}" for limit in protocol.cycle_limits
            ]
            return (
                f"The protocol's limit on cycles ({listed(limits)}) allows no new cycle before "
                f"{short_date(calendar.date(bars[-1].last + 1))}."
            )
        case Limit.LAST_DAYS:
            days = days_text(bars[0].last - bars[0].first)
            return f"No cycle starts in the last {days} of the plan."
        case Limit.LATER_INJECTIONS:
            return (
                f"A cycle that starts on {short_date(calendar.date(bars[0].first))} will miss one "
                "of its later injections."
            )
        case Limit.DOSE_CAP:
            return f"The patient's cap of {dose_text(request.max_dose or 0)} allows no higher dose."


def _weekdays(days: set[int]) -> str:
    return listed([f"{WEEKDAY_NAMES[day]}s" for day in sorted(days)], most=7)


def _periods(calendar: StudyDays, bars: list[Bar]) -> str:
    periods = sorted({(calendar.date(bar.first), calendar.date(bar.last)) for bar in bars})
    return listed(
        [
            f"on {short_date(first)}"
            if first == last
            else f"from {short_date(first)} to {short_date(last)}"
            for first, last in periods
        ]
    )

"""The next decision in words: what to do, and why, for this patient.

Every level, date and risk here is read from the draws that made the decision, which the chart
also shows. "Expected" means their median.
"""

import datetime as dt
import math

import numpy as np

from app.planning.case import Case, total_dose
from app.planning.limits import explain_limits
from app.planning.wording import cells_text, dose_text, listed, long_date, percent_text, short_date
from solver.model import Bar, Limit

_NOTABLE_DAYS = 21


def summary(date: dt.date, dose: float, dose_ug: float | None) -> str:
    if dose:
        return f"Inject {dose_text(dose, dose_ug)} on {long_date(date)}"
    return f"Skip the injection on {long_date(date)}"


def no_injection_summary(horizon_date: dt.date) -> str:
    return f"No further injection before the plan ends on {long_date(horizon_date)}"


def headline(case: Case) -> str:
    now, horizon_date = case.situation, case.calendar.date(case.protocol.horizon)
    if now.day and now.dose is not None:
        return summary(case.calendar.date(now.day), now.dose, total_dose(case.request, now.dose))
    if now.is_past_horizon:
        return f"No further injection: the plan ended on {long_date(horizon_date)}"
    if case.request.on_hold:
        return "Do not inject: the patient is on hold"
    if not case.request.doses_within_cap:
        return "Do not inject: every protocol dose is above this patient's cap"
    return no_injection_summary(horizon_date) if now.may_inject else "No cycle is due"


def reason_for(case: Case) -> str:
    """Return what CD4 is expected to do, and each limit that set the date or the dose."""
    now = case.situation
    limits = explain_limits(case.request, case.calendar, now.limits)
    if now.day is None:
        return (
            f"No injection is possible before the plan ends. {limits}"
            if limits
            else _why_none(case)
        )
    if now.dose:
        stays = Bar(Limit.LATER_INJECTIONS, now.day, now.day) in now.limits
        anyway = " Start anyway: no date near it is better." if stays else ""
        return f"{_why_inject(case, now.day)} {limits}{anyway}".strip()
    if not now.calendar.may_inject(now.day):
        return f"No day is left on which this injection can be given. {limits}"
    if ceiling := Bar(Limit.CEILING, now.day, now.day) in now.limits and case.problem.rules.ceiling:
        chance = percent_text(float((now.cd4_on(now.day) > ceiling).mean()))
        return (
            f"The chance is {chance} that the true CD4 level is above the protocol's ceiling of "
            f"{cells_text(ceiling)} on that day."
        )
    return f"{_why_skip(case, now.day)} {limits}".strip()


def _why_none(case: Case) -> str:
    now, protocol = case.situation, case.protocol
    if now.is_past_horizon:
        return f"The plan ends on study day {protocol.horizon}. Extend it to continue treatment."
    if case.request.on_hold:
        return "No injection is advised until the hold is ended, and the forecast assumes none."
    if cap := None if case.request.doses_within_cap else case.request.max_dose:
        lowest = dose_text(protocol.doses[0])
        return f"The cap is {dose_text(cap)}, and the lowest dose is {lowest}."
    if not now.may_inject:
        return why_not_due(case)
    if now.opening.earliest >= protocol.horizon:
        return "The protocol allows no further injection before the plan ends."
    risk = percent_text(protocol.start_risk)
    return (
        f"No new cycle is due. The risk that CD4 is {protocol.threshold:,.0f} or less stays under "
        f"{risk} until the plan ends."
        if not now.belief.is_certain
        else f"No new cycle is due. CD4 is expected to stay above {protocol.threshold:,.0f}."
    )


def why_not_due(case: Case) -> str:
    """Return why an untreated patient above the threshold gets no first cycle."""
    threshold, level = case.protocol.threshold, _level(case, case.belief.day)
    if level > threshold:
        return f"The true CD4 level is probably above {cells_text(threshold)}, so no cycle is due."
    counts = listed([f"{cd4:,.0f}" for cd4 in case.situation.recent_cd4])
    return (
        f"Taken together, the latest counts ({counts}) are above {cells_text(threshold)}, so no "
        f"cycle is due. The true level may be nearer to {level:,.0f}."
    )


def _level(case: Case, day: int) -> float:
    """Return the median CD4 on a day, to the nearest ten on its own side of the threshold."""
    level, threshold = float(np.median(case.situation.cd4_on(day))), case.protocol.threshold
    if (round(level, -1) - threshold) * (level - threshold) > 0:
        return round(level, -1)
    return math.floor(level) if level < threshold else math.ceil(level)


def _crossing(case: Case, day: int) -> int | None:
    """Return the first later day on which the untreated median is across the threshold."""
    daily = case.situation.untreated.daily[:, day - case.belief.day :]
    is_below = (daily < case.protocol.threshold).mean(axis=0) > 0.5
    crossed = np.flatnonzero(is_below != is_below[0])
    return day + int(crossed[0]) if len(crossed) else None


def _expected(case: Case, day: int) -> str:
    level = cells_text(_level(case, day))
    if day == case.today:
        return f"The true CD4 level is probably about {level}."
    return f"CD4 is expected to be about {level} on that day."


def _why_inject(case: Case, day: int) -> str:
    now, threshold = case.situation, case.protocol.threshold
    expected, crossing = _expected(case, day), _crossing(case, day)
    if _level(case, day) < threshold:
        if crossing:
            return f"{expected} That is below {threshold:,.0f}."
        return f"{expected} Without this injection, it is expected to stay below {threshold:,.0f}."
    if now.opening.slot == 1 and (crossing or math.inf) - day > _NOTABLE_DAYS:
        when = max(now.due, day)
        risk = f"risk is {percent_text(now.risk_on(when))} that it is {threshold:,.0f} or less"
        if not now.belief.is_certain:
            by = f"By {short_date(case.calendar.date(when))}, the" if when > day else "But the"
            rule = f"A cycle is due when this risk reaches {now.context.protocol.start_risk:.0%}."
            return f"{expected} {by} {risk}. {rule}"
    if crossing is None:
        risk = percent_text(now.risk_on(case.protocol.horizon))
        return (
            f"{expected} Without this injection, the risk is {risk} that it is below "
            f"{threshold:,.0f} when the plan ends."
        )
    return (
        f"{expected} Without this injection, it is expected to fall below {threshold:,.0f} around "
        f"{short_date(case.calendar.date(crossing))}."
    )


def _why_skip(case: Case, day: int) -> str:
    protocol = case.protocol
    if _level(case, day) < protocol.threshold:
        return (
            f"{_expected(case, day)} Another injection would add too little time "
            f"above {protocol.threshold:,.0f}."
        )
    crossing = _crossing(case, day)
    until = f"about {short_date(case.calendar.date(crossing))}" if crossing else "the plan ends"
    return (
        f"Without this injection, CD4 is expected to stay above {protocol.threshold:,.0f} from "
        f"that day until {until}."
    )

"""The next decision in words: what to do, and one sentence on why, for this patient."""

import datetime as dt

import numpy as np

from app.planning.case import Case, total_dose
from app.planning.translation import CEILING_DAYS, days_over_ceiling, doses_within_cap
from app.planning.wording import cells_text, dose_text, long_date, percent_text, short_date
from solver.simulation import Shot, forecast

_NOTABLE_DAYS = 21


def summary(date: dt.date, dose: float, dose_ug: float | None) -> str:
    if dose:
        return f"Inject {dose_text(dose, dose_ug)} on {long_date(date)}"
    return f"Skip the injection on {long_date(date)}"


def no_injection_summary(horizon_date: dt.date) -> str:
    return f"No further injection before the plan ends on {long_date(horizon_date)}"


def headline(case: Case) -> str:
    horizon_date = case.calendar.date(case.problem.protocol.horizon)
    if case.decision_day and (dose := case.dose) is not None:
        return summary(case.calendar.date(case.decision_day), dose, total_dose(case.request, dose))
    if case.is_past_horizon:
        return f"No further injection: the plan ended on {long_date(horizon_date)}"
    if case.request.on_hold:
        return "Do not inject: the patient is on hold"
    if not doses_within_cap(case.request):
        return "Do not inject: every protocol dose is above this patient's cap"
    return no_injection_summary(horizon_date) if case.may_inject else "No cycle is due"


def surprise(case: Case) -> str:
    """How the last count departs from its prediction."""
    last = case.fit.last
    assert last is not None
    return (
        f"CD4 was {cells_text(last.cd4)} on {short_date(case.calendar.date(last.day))}, where "
        f"about {round(last.median, -1):,.0f} was expected"
    )


def reason_for(case: Case) -> str:
    day = case.decision_day
    if day is None:
        return _why_none(case)
    if not case.dose:
        return _why_barred(case, day) or _why_skip(case, day)
    return _why_inject(case, day, case.dose)


def _why_none(case: Case) -> str:
    protocol = case.problem.protocol
    threshold = cells_text(protocol.threshold)
    if case.is_past_horizon:
        return f"The protocol plans up to study day {protocol.horizon}; lengthen it to go on."
    if case.request.on_hold:
        return "No injection is advised until the hold is lifted, and the forecast assumes none."
    if cap := None if doses_within_cap(case.request) else case.request.max_dose:
        return f"The cap is {dose_text(cap)}, and the lowest dose {dose_text(protocol.doses[0])}."
    if not case.may_inject:
        return why_not_due(case)
    if case.opening.earliest >= protocol.horizon:
        return "The protocol allows no further injection before the plan ends."
    if _course(case, case.opening.earliest)[1] is None:
        return f"No new cycle falls due: CD4 is expected to stay above {threshold} until the end."
    return "A new cycle would fall due only when no clinic day is left in the plan."


def why_not_due(case: Case) -> str:
    """Of an untreated patient above the threshold."""
    threshold, level = case.problem.protocol.threshold, case.belief.central.draws.states.sum()
    if level > threshold:
        return f"CD4 is above {cells_text(threshold)} without treatment, so no cycle is due."
    return (
        f"The latest counts are above {cells_text(threshold)}, so no cycle is due, though the true "
        f"level may be nearer {round(level, -1):,.0f}."
    )


def _course(case: Case, day: int, shots: tuple[Shot, ...] = ()) -> tuple[float, int | None]:
    """The median patient's CD4 on a day, and the day from which it stays below the threshold."""
    protocol = case.problem.protocol
    daily = forecast(case.problem, case.belief.central, protocol.horizon, shots).daily[0]
    daily = daily[day - case.belief.day :]
    above = np.flatnonzero(daily >= protocol.threshold)
    falls = day + (int(above[-1]) + 1 if len(above) else 0)
    return round(float(daily[0]), -1), falls if falls <= protocol.horizon else None


def _why_inject(case: Case, day: int, dose: float) -> str:
    protocol, (level, falls) = case.problem.protocol, _course(case, day)
    threshold = f"{protocol.threshold:,.0f}"
    if falls == day:
        when = "is probably" if day == case.today else "will probably be"
        where = f"about {cells_text(level)}" if level < protocol.threshold else "just under that"
        return f"Without it, CD4 stays below {threshold}: its true level {when} {where}."
    if falls is None:
        states = forecast(case.problem, case.belief, day, is_traced=False).states
        risk = percent_text(float((states.sum(axis=1) <= protocol.threshold).mean()))
        return (
            f"CD4 is likely to be about {cells_text(level)}, but the risk that it is "
            f"{threshold} or less is {risk}."
        )
    without = (
        f"Without it, CD4 falls below {threshold} around {short_date(case.calendar.date(falls))}"
    )
    if case.opening.slot == 1:
        if falls - day <= _NOTABLE_DAYS or case.belief.is_certain:
            return f"{without}."
        at_risk = case.could_wait_until or day
        soonest = (
            "already" if at_risk == case.today else f"by {short_date(case.calendar.date(at_risk))}"
        )
        return f"{without}, but could be there {soonest}."
    later = _course(case, day, ((day, case.opening.slot, dose),))[1]
    when = f"around {short_date(case.calendar.date(later))}" if later else "after the plan ends"
    return f"{without}; with it, {when}."


def _why_skip(case: Case, day: int) -> str:
    threshold, (level, falls) = f"{case.problem.protocol.threshold:,.0f}", _course(case, day)
    if falls == day:
        return (
            f"CD4 is about {cells_text(level)}, and another injection now would spare too few days "
            f"below {threshold} to be worth it."
        )
    until = f"about {short_date(case.calendar.date(falls))}" if falls else "the plan ends"
    return f"Without it, CD4 stays above {threshold} until {until}."


def _why_barred(case: Case, day: int) -> str | None:
    protocol = case.problem.protocol
    if protocol.max_cd4 is not None:
        ceiling = f"the protocol's ceiling of {cells_text(protocol.max_cd4)}"
        if day in (barred := days_over_ceiling(case.request, case.calendar)):
            counted_on = short_date(case.calendar.date(barred.start))
            return f"A count of {counted_on} is above {ceiling}, and under {CEILING_DAYS} days old."
        if _course(case, day)[0] >= round(protocol.max_cd4, -1):
            return f"CD4 is expected to be above {ceiling}."
    if protocol.closed_days and not case.is_clinic_day(day):
        return "The clinic is closed, or the patient away, on each day left for this injection."
    return None

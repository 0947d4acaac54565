"""How firm the next decision is, and the rule for the slot after it, in a clinician's words."""

import math
from collections.abc import Iterator
from typing import Literal

import solver
from app.planning.case import LAST_DAYS, Case
from app.planning.provenance import json_name, parameter_phrase
from app.planning.result import Firmness, Flip, Option, RuleRange, SlotRule
from app.planning.sections import rounded_cost
from app.planning.wording import cells_text, days_text, dose_text, long_date, percent_text
from solver.advice import (
    DoseRange,
    ParameterFlip,
    Sensitivity,
    Visit,
    later_start,
    nearby_visits,
    sensitivity,
    slot_rule,
)

_CLOSE_MARGIN = 0.1
"""The extra burden, on the day of the decision, under which another choice is close."""
_NO_MARGIN = 0.005
_STANDARD_ERRORS = 4
"""A margin of so many survives another seed."""
_FRAGILE_AGREEMENT, _CLOSE_AGREEMENT = 0.5, 0.8
_NOTABLE_LOSS = 0.2
_NO_CREDIT = "This model does not value a rise that stays below the threshold."
_NOTABLE_SHIFT_DAYS = 3


def firmness(case: Case, advice: solver.Advice, choices: list[Option]) -> Firmness:
    """Return one verdict on the whole step, with its weightiest reason.

    A posterior with futures of its own already spans far more than a nudge of 1%.
    """
    step = advice.course[0]
    found = Sensitivity((), 0) if case.belief.has_futures else sensitivity(advice, case.posterior)
    rivals = {dose: cost for dose, cost in advice.costs.items() if dose != step.dose}
    margin = max(min(rivals.values()) - advice.expected_cost, 0.0) if rivals else None
    level, reason = next(_verdicts(case, advice, found, choices))
    flips = [
        Flip(
            parameter=json_name(flip.parameter),
            change_percent=100 * flip.change,
            date=case.calendar.date(flip.planned.day),
            day=flip.planned.day,
            planned_dose=flip.planned.dose,
            dose=flip.dose,
        )
        for flip in found.flips
    ]
    return Firmness(
        level=level,
        margin=None if margin is None else rounded_cost(margin),
        flips=flips,
        summary=reason,
    )


def _verdicts(
    case: Case, advice: solver.Advice, found: Sensitivity, choices: list[Option]
) -> Iterator[tuple[Literal["firm", "close", "fragile"], str]]:
    """Yield each verdict that applies, the weightiest first."""
    now, step, choice = case.situation, advice.course[0], case.situation.choice
    assert choice is not None
    share = 1.0 if choice.agreement is None else choice.agreement
    if now.is_in_doubt:
        yield "fragile", "The last count does not agree with the model."
    if case.visit.withholds:
        yield "fragile", "This decision is only a guess until the next step is done."
    if flips := [flip for flip in found.flips if flip.planned.day == step.day]:
        yield "fragile", f"The choice changes with {_causes(flips)}."
    if share < _FRAGILE_AGREEMENT:
        yield "fragile", "Most estimates of this patient favour another dose, but not by much."
    nearby = list(nearby_visits(case.visit))
    if any(other.situation.day is None for other in nearby):
        yield "fragile", "With a slightly higher CD4 count, no injection would be due."

    if now.loss_risk >= _NOTABLE_LOSS:
        risk = percent_text(now.loss_risk)
        yield "close", f"The risk that this patient no longer responds is {risk}."
    if now.dating.is_early and (later := later_start(now, now.dating)):
        until = long_date(case.calendar.date(later))
        yield "close", f"The cycle could wait until {until}. Starting today spares that visit."
    if step.slot == 1 and step.day >= case.protocol.horizon - LAST_DAYS:
        yield "close", "The plan ends too soon for this cycle to make much difference."
    if step.slot == 1 and any(other.situation.is_surprised for other in nearby):
        yield "close", "The last count was far from the forecast, so it may be misleading."
    least = max(_CLOSE_MARGIN, _STANDARD_ERRORS * choice.standard_error)
    to_the_day = math.exp(case.problem.objective.discount * step.day)
    caveat = "" if case.problem.objective.shortfall_weight else f" {_NO_CREDIT}"
    for option in choices[1:]:
        if option.dose in choice.extra_costs and option.wait_until is None:
            if choice.extra_costs[option.dose] < least or option.extra_cost < _NO_MARGIN:
                rival = dose_text(option.dose) if option.dose else "skipping"
                yield "close", f"The next best choice, {rival}, is nearly as good."
        elif option.extra_cost * to_the_day < -_CLOSE_MARGIN:
            other = "waiting" if option.wait_until else "giving no more injections"
            yield (
                "close",
                f"The protocol starts this cycle, but {other} would be less burden.{caveat}",
            )
    if share < _CLOSE_AGREEMENT:
        yield "close", "Most estimates of this patient favour it, but some favour another choice."
    if found.largest_shift >= _NOTABLE_SHIFT_DAYS:
        shift = days_text(found.largest_shift)
        yield "close", f"The dose holds, but a 1% change moves the date by up to {shift}."
    if now.dating.margin is not None and now.dating.margin * to_the_day < _CLOSE_MARGIN:
        yield "close", "The dose holds, but another date near it is nearly as good."
    if any(other.situation.day != now.day for other in nearby):
        yield "close", "The dose holds, but the date can move with each new count."
    if any(_step_of(other) != _step_of(case.visit) for other in nearby):
        yield "close", "A slightly different CD4 count could change this advice."

    if len(choices) == 1:
        yield "firm", "The protocol leaves no other choice."
    if case.belief.has_futures:
        yield "firm", "The choice is the same for a weaker or a stronger response."
    yield "firm", "The choice holds when any one parameter moves by 1%."


def _step_of(visit: Visit) -> tuple[object, ...]:
    return visit.action, visit.day, visit.withholds, {bar.limit for bar in visit.situation.limits}


def _causes(flips: list[ParameterFlip]) -> str:
    names = list(dict.fromkeys(f"the {parameter_phrase(flip.parameter)}" for flip in flips))
    if len(names) > 2:
        return f"a 1% change in any of {len(names)} parameters"
    return f"a 1% change in {' or '.join(names)}"


def rule_for_next_slot(case: Case) -> SlotRule | None:
    """Return a rule for supplied parameters only: otherwise that day's count would change it."""
    advice = case.situation.advice
    if advice is None or case.posterior.estimated:
        return None
    ranges = slot_rule(advice)
    if not ranges:
        return None
    slot = advice.course[1]
    date = case.calendar.date(slot.day)
    covered = f"{ranges[0].cd4_from:,.0f} to {cells_text(ranges[-1].cd4_below)}"
    hopeless = ""
    if ranges[0].dose == 0 and ranges[0].cd4_below <= case.protocol.threshold:
        hopeless = (
            f" Below {cells_text(ranges[0].cd4_below)}, one more injection would prevent too few "
            "days below the threshold to be worth it."
        )
    return SlotRule(
        date=date,
        day=slot.day,
        slot=slot.slot,
        ranges=[RuleRange(**part._asdict()) for part in ranges],
        summary=(
            f"On {long_date(date)}, {_rule_text(ranges)}.{hopeless} "
            f"This holds for a true CD4 of {covered}; one count can differ much from it."
        ),
    )


def _rule_text(ranges: list[DoseRange]) -> str:
    if len(ranges) == 1:
        dose = ranges[0].dose
        return f"inject {dose_text(dose)} again" if dose else "skip the injection"
    clauses = []
    for part in ranges:
        if part is ranges[0]:
            condition = f"below {cells_text(part.cd4_below)}"
        elif part is ranges[-1]:
            condition = f"{cells_text(part.cd4_from)} or more"
        else:
            condition = f"from {part.cd4_from:,.0f} to below {cells_text(part.cd4_below)}"
        if part.dose:
            clauses.append(f"inject {dose_text(part.dose)} again if CD4 is {condition}")
    if any(part.dose == 0 for part in ranges):
        clauses.append("otherwise skip")
    return "; ".join(clauses)

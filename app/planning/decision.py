"""The next decision: what the other choices would change, how firm it is, and the slot after it."""

import math
from collections.abc import Iterator
from typing import Literal

import solver
from app.planning.case import LAST_DAYS, Case, total_dose
from app.planning.next_step import next_count_for
from app.planning.provenance import json_name, parameter_phrase
from app.planning.reasons import headline, reason_for
from app.planning.result import (
    CAUTION,
    Firmness,
    Flip,
    NextDecision,
    NextStep,
    Option,
    RuleRange,
    SlotRule,
)
from app.planning.sections import rounded_cost
from app.planning.wording import (
    action_for,
    cells_text,
    days_text,
    dose_text,
    long_date,
    percent_text,
)
from solver.advice import (
    DoseRange,
    Effects,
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


def options(costs: dict[float, float], chosen: float) -> list[Option]:
    """Return the chosen dose first, and the others from the cheapest."""
    return [
        Option(
            action=action_for(dose),
            dose=dose,
            expected_cost=rounded_cost(costs[dose]),
            extra_cost=rounded_cost(max(costs[dose] - costs[chosen], 0)),
        )
        for dose in sorted(costs, key=lambda dose: (dose != chosen, costs[dose]))
    ]


def next_decision(case: Case, step: NextStep, assess: bool) -> NextDecision:
    """Return the decision. With `assess`, it also says how sure it is, which takes longer."""
    # A program that reads only the decision must still meet the doubt.
    caution = f"{CAUTION} do not follow this yet. {step.reason} " if step.withholds else ""
    summary, reason = headline(case), caution + reason_for(case)
    now, advice = case.situation, case.situation.advice
    if now.is_past_horizon:
        return NextDecision(action="none", summary=summary, reason=reason)
    risk, count = _risk_below(case, now.day or case.protocol.horizon), next_count_for(case)
    if advice is None or not advice.course:
        return NextDecision(
            action="none", summary=summary, reason=reason, risk_below=risk, next_count=count
        )

    first, opening = advice.course[0], advice.opening
    doses = options(advice.costs, first.dose)
    doses, alternatives = _with_effects(case, doses) if assess else (doses, [])
    return NextDecision(
        action=action_for(first.dose),
        date=case.calendar.date(first.day),
        day=first.day,
        dose=first.dose,
        dose_ug=total_dose(case.request, first.dose),
        cycle=opening.cycle,
        slot=first.slot,
        open_until=case.calendar.date(opening.closes) if opening.closes else None,
        summary=summary,
        reason=reason,
        options=doses,
        alternatives=alternatives,
        firmness=_firmness(case, advice, doses + alternatives) if assess else None,
        agreement=None if advice.agreement is None else round(advice.agreement, 2),
        risk_below=risk,
        next_count=count,
    )


def _with_effects(case: Case, doses: list[Option]) -> tuple[list[Option], list[Option]]:
    """Return the doses with what each changes and, at a start, waiting and giving no more."""
    now, comparison = case.situation, case.situation.comparison
    assert comparison is not None
    advised, chosen = doses[0], comparison.effects(doses[0].dose)

    def described(option: Option, effects: Effects) -> Option:
        extra = {
            f"extra_{name}": round(value - getattr(chosen, name), 2)
            for name, value in effects._asdict().items()
            if name != "cost"
        }
        return option.model_copy(update=extra)

    def no_injection(effects: Effects, day: int | None) -> Option:
        option = Option(
            action="skip" if day else "none",
            dose=0,
            wait_until=case.calendar.date(day) if day else None,
            expected_cost=rounded_cost(advised.expected_cost + effects.cost - chosen.cost),
            extra_cost=rounded_cost(effects.cost - chosen.cost),
        )
        return described(option, effects)

    alternatives = []
    if now.opening.slot == 1:
        if later := later_start(now, now.dated):
            alternatives.append(no_injection(comparison.effects(advised.dose, later), later))
        alternatives.append(no_injection(comparison.effects(None), None))
    return [described(option, comparison.effects(option.dose)) for option in doses], alternatives


def _risk_below(case: Case, until: int) -> float | None:
    """Return None when repeated counts contradict the model, whose risk then means nothing."""
    if case.situation.fit.is_contradicted:
        return None
    daily = case.situation.untreated.daily[:, : until - case.belief.day + 1]
    return round(float((daily.min(axis=1) < case.protocol.threshold).mean()), 3)


def _firmness(case: Case, advice: solver.Advice, choices: list[Option]) -> Firmness:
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
    if now.dated.is_early and (later := later_start(now, now.dated)):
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
    if now.dated.margin is not None and now.dated.margin * to_the_day < _CLOSE_MARGIN:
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

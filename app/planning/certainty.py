"""How firm the next decision is, and the rule for the slot after it, in a clinician's words."""

import math
from typing import Literal

import solver
from app.planning.case import Case
from app.planning.provenance import json_name, parameter_phrase
from app.planning.result import Firmness, Flip, RuleRange, SlotRule
from app.planning.sections import rounded_cost
from app.planning.wording import (
    cells_text,
    choice_text,
    days_text,
    dose_text,
    long_date,
    percent_text,
)
from solver.advice import DoseRange, ParameterFlip, Sensitivity, sensitivity, slot_rule
from solver.model import WEEK

_CLOSE_MARGIN = 0.1
"""In injections, on the day of the decision."""
_NO_MARGIN = 0.005
_FRAGILE_AGREEMENT, _CLOSE_AGREEMENT = 0.5, 0.8
_NOTABLE_LOSS = 0.2
_NOTABLE_SHIFT_DAYS = 3


def firmness(case: Case, advice: solver.Advice) -> Firmness:
    """One verdict on the next decision, with its weightiest reason.

    A posterior with futures of its own already spans far more than a nudge of 1%.
    """
    step = advice.course[0]
    found = Sensitivity((), 0) if case.belief.has_futures else sensitivity(advice, case.posterior)
    rivals = {dose: cost for dose, cost in advice.costs.items() if dose != step.dose}
    margin = max(min(rivals.values()) - advice.expected_cost, 0.0) if rivals else None
    level, reason = _verdict(case, advice, found, margin)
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


def _verdict(
    case: Case, advice: solver.Advice, found: Sensitivity, margin: float | None
) -> tuple[Literal["firm", "close", "fragile"], str]:
    step, share = advice.course[0], 1.0 if advice.agreement is None else advice.agreement
    if case.is_in_doubt:
        return "fragile", "The last count disagrees with the model on which this rests."
    if now := [flip for flip in found.flips if flip.planned.day == step.day]:
        return "fragile", f"The choice changes with {_causes(now)}."
    if share < _FRAGILE_AGREEMENT:
        return "fragile", "It is best on average, but most estimates favour another choice."

    if (risk := case.posterior.risk_of_lost_response) >= _NOTABLE_LOSS:
        return "close", f"The risk that this patient no longer responds is {percent_text(risk)}."
    if due := case.could_wait_until:
        until = long_date(case.calendar.date(due))
        return "close", f"It could wait until {until}. Starting today spares that visit."

    to_the_day = math.exp(case.problem.objective.discount * step.day)
    if margin is not None and (margin * to_the_day < _CLOSE_MARGIN or margin < _NO_MARGIN):
        runner_up = min((d for d in advice.costs if d != step.dose), key=advice.costs.__getitem__)
        return "close", f"The next best choice, {choice_text(runner_up)}, is nearly as good."
    if share < _CLOSE_AGREEMENT:
        return "close", "Most estimates of this patient favour it, but some favour another choice."
    if found.largest_shift >= _NOTABLE_SHIFT_DAYS:
        shift = days_text(found.largest_shift)
        return "close", f"The dose holds, but a 1% change moves the date by up to {shift}."
    if case.belief.has_futures and step.slot == 1 and step.day > advice.opening.earliest + WEEK:
        return "close", "The dose holds, but the date can move by weeks with each new count."
    if margin is None:
        return "firm", "The protocol leaves no other choice."
    if case.belief.has_futures:
        return "firm", "The choice holds over this patient's likely range of responses."
    return "firm", "The choice holds when any one parameter moves by 1%."


def _causes(flips: list[ParameterFlip]) -> str:
    names = list(dict.fromkeys(f"the {parameter_phrase(flip.parameter)}" for flip in flips))
    if len(names) > 2:
        return f"a 1% change in any of {len(names)} parameters"
    return f"a 1% change in {' or '.join(names)}"


def rule_for_next_slot(case: Case) -> SlotRule | None:
    """Only for supplied parameters: otherwise that day's count would change the rule itself."""
    if case.advice is None or case.posterior.estimated:
        return None
    ranges = slot_rule(case.advice)
    if not ranges:
        return None
    slot = case.advice.course[1]
    date = case.calendar.date(slot.day)
    covered = f"{ranges[0].cd4_from:,.0f} to {cells_text(ranges[-1].cd4_below)}"
    hopeless = ""
    if ranges[0].dose == 0 and ranges[0].cd4_below <= case.problem.protocol.threshold:
        hopeless = (
            f" Below {cells_text(ranges[0].cd4_below)}, one more injection would spare too few "
            "days below the threshold to be worth it."
        )
    return SlotRule(
        date=date,
        day=slot.day,
        slot=slot.slot,
        ranges=[RuleRange(**part._asdict()) for part in ranges],
        summary=(
            f"On {long_date(date)}, {_rule_text(ranges)}.{hopeless} "
            f"This holds for a true CD4 of {covered}; a single count can be well off it."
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

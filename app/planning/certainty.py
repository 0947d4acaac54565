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
    listed,
    long_date,
    short_date,
)
from solver.advice import DoseRange, ParameterFlip, sensitivity, slot_rule

_CLOSE_MARGIN = 0.1
"""In injections, on the day of the decision."""
_NO_MARGIN = 0.005
_FRAGILE_AGREEMENT, _CLOSE_AGREEMENT = 0.5, 0.8
_NOTABLE_SHIFT_DAYS = 3


def firmness(case: Case, advice: solver.Advice) -> Firmness:
    step, found = advice.course[0], sensitivity(advice, case.posterior)
    rivals = {dose: cost for dose, cost in advice.costs.items() if dose != step.dose}
    margin, is_close, sentences = None, False, []
    if rivals:
        runner_up = min(rivals, key=lambda dose: rivals[dose])
        margin = max(rivals[runner_up] - advice.expected_cost, 0.0)
        on_the_day = margin * math.exp(case.problem.objective.discount * step.day)
        is_close = on_the_day < _CLOSE_MARGIN or margin < _NO_MARGIN
        extra = (
            f"the burden of {margin:.2f} injections" if margin >= _NO_MARGIN else "almost no burden"
        )
        sentences.append(f"The next best choice, {choice_text(runner_up)}, would add {extra}.")

    now = [flip for flip in found.flips if flip.planned.day == step.day]
    later = [flip for flip in found.flips if flip.planned.day != step.day]
    if now:
        sentences.append(f"The choice changes with {_causes(now)}.")
    elif rivals:
        sentences.append("The choice holds when any one parameter moves by 1%.")
    if later:
        dates = sorted({case.calendar.date(flip.planned.day) for flip in later})
        when = listed([short_date(date) for date in dates])
        sentences.append(f"The choice on {when} changes with {_causes(later)}.")
    is_date_loose = found.largest_shift >= _NOTABLE_SHIFT_DAYS
    if is_date_loose:
        shift = days_text(found.largest_shift)
        sentences.append(f"A 1% change in one parameter moves the date by up to {shift}.")

    share = 1.0 if advice.agreement is None else advice.agreement
    level: Literal["firm", "close", "fragile"] = "firm"
    if share < _FRAGILE_AGREEMENT:
        sentences.insert(0, "It is best on average, but most estimates favour another choice.")
    if case.fit.ends_in_outlier:
        sentences.insert(0, "The last count disagrees with the model on which this rests.")
    if now or share < _FRAGILE_AGREEMENT or case.fit.ends_in_outlier:
        level = "fragile"
    elif is_close or is_date_loose or share < _CLOSE_AGREEMENT:
        level = "close"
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
        summary=" ".join(sentences) or "The protocol leaves no other choice.",
    )


def _causes(flips: list[ParameterFlip]) -> str:
    names = list(dict.fromkeys(f"the {parameter_phrase(flip.parameter)}" for flip in flips))
    if len(names) > 2:
        return f"a 1% change in any of {len(names)} parameters"
    return f"a 1% change in {' or '.join(names)}"


def rule_for_next_slot(case: Case) -> SlotRule | None:
    """Only for supplied parameters: otherwise that day's count would change the rule itself."""
    if case.advice is None or case.posterior.prior.random:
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

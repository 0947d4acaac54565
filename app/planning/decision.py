"""The next decision, with what the other choices would change."""

from app.planning.case import Case, total_dose
from app.planning.certainty import firmness
from app.planning.next_step import next_count_for
from app.planning.reasons import headline, reason_for
from app.planning.result import CAUTION, NextDecision, NextStep, Option
from app.planning.sections import rounded_cost
from app.planning.wording import action_for
from solver.advice import Effects, later_start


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
        firmness=firmness(case, advice, doses + alternatives) if assess else None,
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
        if later := later_start(now, now.dating):
            alternatives.append(no_injection(comparison.effects(advised.dose, later), later))
        alternatives.append(no_injection(comparison.effects(None), None))
    return [described(option, comparison.effects(option.dose)) for option in doses], alternatives


def _risk_below(case: Case, until: int) -> float | None:
    """Return None when repeated counts contradict the model, whose risk then means nothing."""
    if case.situation.fit.is_contradicted:
        return None
    daily = case.situation.untreated.daily[:, : until - case.belief.day + 1]
    return round(float((daily.min(axis=1) < case.protocol.threshold).mean()), 3)

"""The next decision, with what the other choices would change."""

import solver
from app.planning.case import Case, total_dose
from app.planning.certainty import firmness
from app.planning.next_count import next_count_for
from app.planning.reasons import headline, reason_for
from app.planning.result import CAUTION, NextDecision, NextStep, Option
from app.planning.sections import rounded_cost
from app.planning.wording import action_for
from solver.simulation import forecast

_OPTION_RUNS = 2_400


def options(costs: dict[float, float], chosen: float) -> list[Option]:
    """The chosen one first, and the others from the cheapest."""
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
    """With `assess`, it also says how sure it is, which takes many more solves."""
    # A program that reads only the decision must still meet the doubt.
    caution = f"{CAUTION} do not follow this yet. {step.reason} " if step.withholds else ""
    words = {"summary": headline(case), "reason": caution + reason_for(case)}
    advice = case.advice
    if case.is_past_horizon:
        return NextDecision.model_validate({"action": "none"} | words)
    if advice is None or not advice.course:
        risk = _risk_below(case, case.problem.protocol.horizon)
        facts = {"action": "none", "risk_below": risk, "next_count": next_count_for(case)}
        return NextDecision.model_validate(facts | words)

    first, opening = advice.course[0], advice.opening
    choices = options(advice.costs, first.dose)
    return NextDecision(
        action=action_for(first.dose),
        date=case.calendar.date(first.day),
        day=first.day,
        dose=first.dose,
        dose_ug=total_dose(case.request, first.dose),
        cycle=opening.cycle,
        slot=first.slot,
        open_until=case.calendar.date(opening.closes) if opening.closes else None,
        summary=words["summary"],
        reason=words["reason"],
        options=_with_consequences(case, advice, choices) if assess else choices,
        firmness=firmness(case, advice) if assess else None,
        agreement=None if advice.agreement is None else round(advice.agreement, 2),
        risk_below=_risk_below(case, first.day),
        next_count=next_count_for(case),
    )


def _with_consequences(case: Case, advice: solver.Advice, choices: list[Option]) -> list[Option]:
    runs, seed = min(case.request.simulation.runs, _OPTION_RUNS), case.request.simulation.seed
    played = [solver.simulate(advice, runs=runs, seed=seed, dose=each.dose) for each in choices]
    return [
        choice.model_copy(
            update={
                f"extra_{name}": round(getattr(outcomes, name) - getattr(played[0], name), 2)
                for name in ("injections", "days_below", "visits")
            }
        )
        for choice, outcomes in zip(choices, played, strict=True)
    ]


def _risk_below(case: Case, until: int) -> float | None:
    """None when repeated counts contradict the model, whose risk then means nothing."""
    if case.fit.is_contradicted:
        return None
    daily = forecast(case.problem, case.belief, until).daily
    return round(float((daily.min(axis=1) < case.problem.protocol.threshold).mean()), 3)

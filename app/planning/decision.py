"""The next decision: what to do, why, and what the other choices would cost."""

import datetime as dt

import solver
from app.planning.case import Case, total_dose
from app.planning.certainty import firmness
from app.planning.next_count import next_count_for
from app.planning.result import Action, NextCount, NextDecision, Option
from app.planning.sections import rounded_cost
from app.planning.wording import cells_text, dose_text, long_date, percent_text, short_date
from solver.simulation import forecast


def action_for(dose: float) -> Action:
    return "inject" if dose else "skip"


def summary(date: dt.date, dose: float, dose_ug: float | None) -> str:
    if dose:
        return f"Inject {dose_text(dose, dose_ug)} on {long_date(date)}"
    return f"Skip the injection on {long_date(date)}"


def no_injection_summary(horizon_date: dt.date) -> str:
    return f"No further injection before the plan ends on {long_date(horizon_date)}"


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


def next_decision(case: Case, assess: bool) -> NextDecision:
    """With `assess`, it also says how sure it is, which takes many more solves."""
    advice = case.advice
    if advice is None or not advice.course:
        return _no_injection(case)

    step, opening = advice.course[0], advice.opening
    date, dose_ug = case.calendar.date(step.day), total_dose(case.request, step.dose)
    count = next_count_for(case)
    reasons = [*_doubt(case), _timing(case, advice), _choice(advice), *_proviso(case, date, count)]
    return NextDecision(
        action=action_for(step.dose),
        date=date,
        day=step.day,
        dose=step.dose,
        dose_ug=dose_ug,
        cycle=opening.cycle,
        slot=step.slot,
        open_until=case.calendar.date(opening.closes) if opening.closes else None,
        summary=summary(date, step.dose, dose_ug),
        reason=" ".join(reasons),
        options=options(advice.costs, step.dose),
        firmness=firmness(case, advice) if assess else None,
        agreement=None if advice.agreement is None else round(advice.agreement, 2),
        risk_below=_risk_below(case, step.day),
        next_count=count,
    )


def _no_injection(case: Case) -> NextDecision:
    horizon = case.problem.protocol.horizon
    horizon_date = case.calendar.date(horizon)
    if case.is_past_horizon:
        return NextDecision(
            action="none",
            summary=f"No further injection: the plan ended on {long_date(horizon_date)}",
            reason=f"The protocol plans up to study day {horizon}. Lengthen it to plan further.",
        )
    headline = no_injection_summary(horizon_date)
    if case.advice is None:
        headline = "Do not inject: the patient is on hold"
        reason = "No injection is advised until the hold is lifted. The forecast assumes none."
    elif case.advice.opening.earliest >= horizon:
        reason = "The protocol allows no further injection before then."
    else:
        threshold = cells_text(case.problem.protocol.threshold)
        reason = f"No new cycle falls due: CD4 is expected to stay above {threshold} until the end."
        if case.full_response.daily[0, case.advice.opening.earliest - case.belief.day :].min() < (
            case.problem.protocol.threshold
        ):
            reason = "A new cycle would fall due only when no clinic day is left before the end."
    return NextDecision(
        action="none",
        summary=headline,
        reason=" ".join([*_doubt(case), reason]),
        risk_below=_risk_below(case, horizon),
        next_count=next_count_for(case),
    )


def _doubt(case: Case) -> list[str]:
    if not (case.may_inject and case.fit.ends_in_outlier):
        return []
    last = case.fit.counts[-1]
    return [
        f"Caution: the last count was {cells_text(last.cd4)}, where the model expected about "
        f"{round(last.median, -1):,.0f}. If that count is right, do not follow this."
    ]


def _risk_below(case: Case, until: int) -> float | None:
    """None when repeated counts contradict the model, whose risk then means nothing."""
    if case.fit.is_contradicted:
        return None
    daily = forecast(case.problem, case.belief, until).daily
    return round(float((daily.min(axis=1) < case.problem.protocol.threshold).mean()), 3)


def _timing(case: Case, advice: solver.Advice) -> str:
    step, opening, protocol = advice.course[0], advice.opening, case.problem.protocol
    level = f"CD4 is expected to be about {cells_text(round(step.state.cd4, -1))}"
    threshold = cells_text(protocol.threshold)
    if step.slot > 1:
        return f"This is injection {step.slot} of up to {protocol.slots} in the cycle; {level}."
    if opening.cycle == 1:
        return f"This starts the first cycle; {level}, and the aim is to stay above {threshold}."

    cd4 = forecast(case.problem, case.belief, step.day).daily[:, -1]
    risk = float((cd4 <= protocol.threshold).mean())
    if risk < protocol.start_risk:
        return f"This is the last clinic day before a new cycle falls due; {level}."
    state = f"{level}, with the threshold at {threshold}"
    if not case.belief.is_certain:
        state = (
            f"{level}, and the risk that it is at or below {threshold} is {percent_text(risk)} "
            f"(a cycle starts at {protocol.start_risk:.0%})"
        )
    if step.day == opening.due:
        return f"The {protocol.gap}-day gap between cycles ends on that day; {state}."
    return f"A new cycle falls due then: {state}."


def _choice(advice: solver.Advice) -> str:
    dose = advice.course[0].dose
    if len(advice.costs) == 1:
        return "The protocol offers one dose."
    if dose == 0:
        return "Another injection now would spare too few days below the threshold to be worth it."
    if sum(cost - advice.costs[dose] < 1e-6 for cost in advice.costs.values()) > 1:
        return "A higher dose would do no better, so the lower is taken."
    return "Of the choices, this dose leads to the least burden of injections and days below."


def _proviso(case: Case, date: dt.date, count: NextCount | None) -> list[str]:
    if case.belief.is_certain or count is None or count.date > date:
        return []
    if count.date == date:
        return ["Take that day's count first: it may change this."]
    return [f"This is provisional: the count on {short_date(count.date)} may change it."]

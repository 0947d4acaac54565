"""What an export may say of a patient's advice. It asks the advice, and never the result."""

from app.advice.states import STATES, Advice
from app.planning.request import PlanRequest
from app.planning.result import Firmness, NextDecision, PlanWarning, ScheduledInjection
from app.planning.wording import long_date

FORECAST_NOTE = (
    "Only the next decision is advice. Later injections are a forecast, which assumes that every "
    "effect lasts its week; they will move as counts come in."
)
GIVEN_NOTE = "This injection is in the record."
DROPPED_NOTE = "An earlier plan had this injection; this plan does not."

_STATUS_WORDS = {str(state): row.label for state, row in STATES.items()}


def injection_status(advice: Advice, injection: ScheduledInjection) -> str:
    """`advice` or `provisional` for the next injection, `forecast` for later ones, or else the
    state that withholds them all."""
    decision = advice.decision
    if decision is None:
        return advice.state
    if decision.action != "inject" or decision.date != injection.date:
        return "forecast"
    return "provisional" if advice.next_step.action == "count" else "advice"


def status_words(status: str) -> str:
    """On hold"""
    return _STATUS_WORDS.get(status, status.capitalize())


def shows_schedule(advice: Advice) -> bool:
    """Whether a reader is shown the doses: as advice, or as a record of what once was.

    While a person or a doubt stops the treatment, a dose on the page would only tempt.
    """
    return advice.decision is not None or advice.state in ("superseded", "outdated", "other_date")


def decision_beneath(advice: Advice) -> NextDecision | None:
    """The decision, when a count takes its place in the headline."""
    return advice.decision if advice.next_step.action == "count" else None


def verdict(advice: Advice, firmness: Firmness) -> str:
    """One word for how sure a decision is. None is called firm while a count may change it."""
    is_open = advice.next_step.provisional and firmness.level == "firm"
    return "provisional" if is_open else firmness.level


def other_stops(advice: Advice) -> list[str]:
    """The holds, overrides and queries that stand beside those that the headline gives."""
    stops = (stop for stop in advice.stops if stop.kind != advice.stops[0].kind)
    return [f"{stop.title}. {stop.reason}" for stop in stops]


def cautions(advice: Advice, warnings: list[PlanWarning]) -> list[str]:
    """What must follow the headline and its reason, where there is room only for paragraphs."""
    decision = advice.decision
    if decision is None:
        return other_stops(advice)
    paragraphs = []
    if decision_beneath(advice):
        lead = "Provisional, until that count" if advice.next_step.provisional else "Then"
        paragraphs.append(f"{lead}: {decision.summary}. {decision.reason}")
    elif count := decision.next_count:
        paragraphs.append(f"Next count: {long_date(count.date)}. {count.reason}")
    if firmness := decision.firmness:
        paragraphs.append(f"This decision is {verdict(advice, firmness)}. {firmness.summary}")
    return paragraphs + [f"Warning: {warning.message}" for warning in warnings]


def model_words(request: PlanRequest) -> str:
    """Extended, fitted to 128 patients"""
    name = "Extended" if request.model == "extended" else "Paper (Pasin 2018)"
    if fitted := request.population.fitted_to:
        return f"{name}, fitted to {fitted:,} patient{'s' * (fitted > 1)}"
    return name

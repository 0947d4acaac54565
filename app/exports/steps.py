"""What an export may say of a patient's advice. It asks the advice, and never the result."""

from app.advice.facts import Order
from app.advice.states import STATES, Advice
from app.planning.request import PlanRequest
from app.planning.result import Firmness, GivenInjection, PlanWarning, ScheduledInjection
from app.planning.wording import counted, long_date

Planned = ScheduledInjection | Order
Exported = Planned | GivenInjection

FORECAST_NOTE = (
    "Only the next decision is advice. Later injections are a forecast, which assumes that each "
    "injection has its full effect. Their dates and doses will change with new counts."
)
GIVEN_NOTE = "This injection is in the record."
DROPPED_NOTE = "This injection was planned earlier, and is no longer planned."

_STATUS_WORDS = {str(state): row.label for state, row in STATES.items()}


def injection_status(advice: Advice, injection: Planned) -> str:
    """Return `advice`, `provisional`, `ordered`, `forecast`, or the state that withholds all."""
    if advice.order:
        return "ordered"
    if advice.decision is None:
        return advice.state
    if advice.injection is None or advice.injection.date != injection.date:
        return "forecast"
    return "provisional" if advice.is_count_first else "advice"


def status_words(status: str) -> str:
    """Return an injection's status in words, such as "On hold"."""
    return _STATUS_WORDS.get(status, status.capitalize())


def shows_schedule(advice: Advice) -> bool:
    """Return whether a reader is shown the plan's doses: as advice, or as what once was.

    While a person or a doubt stops the treatment, a dose on the page would only tempt.
    """
    return advice.decision is not None or advice.state in ("superseded", "outdated", "other_date")


def later_lead(advice: Advice) -> str:
    """Return the words that introduce a decision which comes after a count or its result."""
    return "Provisional, until that count" if advice.next_step.provisional else "Then"


def verdict(advice: Advice, firmness: Firmness) -> str:
    """Return one word for how sure a decision is: never firm while a count may change it."""
    is_open = advice.next_step.provisional and firmness.level == "firm"
    return "provisional" if is_open else firmness.level


def other_stops(advice: Advice) -> list[str]:
    """Return the holds, overrides, orders and queries that the headline does not give."""
    shown = next((stop.kind for stop in advice.stops if stop.title == advice.headline), None)
    return [f"{stop.title}. {stop.reason}" for stop in advice.stops if stop.kind != shown]


def cautions(advice: Advice, warnings: list[PlanWarning]) -> list[str]:
    """Return what must follow the headline and its reason, as paragraphs."""
    checks = [f"Check before the dose: {check}" for check in advice.checks if advice.injection]
    if advice.order:
        warned = [f"Warning: {warning.message}" for warning in advice.order.warnings]
        return [f"Reason for the order: {advice.order.reason}", *checks, *warned]
    if (decision := advice.decision) is None:
        return other_stops(advice)
    paragraphs = []
    if advice.is_count_first:
        paragraphs.append(f"{later_lead(advice)}: {decision.summary}. {decision.reason}")
    elif count := decision.next_count:
        paragraphs.append(f"Next count: {long_date(count.date)}. {count.reason}")
    if firmness := decision.firmness:
        paragraphs.append(f"This decision is {verdict(advice, firmness)}. {firmness.summary}")
    return paragraphs + checks + [f"Warning: {warning.message}" for warning in warnings]


def model_words(request: PlanRequest) -> str:
    """Name the model, as in "Extended, fitted to 128 patients"."""
    name = "Extended" if request.model == "extended" else "Paper (Pasin 2018)"
    if fitted := request.population.fitted_to:
        return f"{name}, fitted to {counted(fitted, 'patient')}"
    return name

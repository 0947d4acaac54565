"""What a fit could not tell, and what else its reader should know, in words."""

from itertools import pairwise

from app.display import counted
from app.learning.request import FitRequest
from app.learning.result import FittedValue
from app.learning.scores import Share
from app.planning.wording import listed
from solver.population import ENROLMENT_WINDOW, PopulationFit

_FEW_PATIENTS = 20
_MANY_WILD = 0.03


def untold(request: FitRequest, intervals: dict[str, FittedValue]) -> list[str]:
    followed = [
        injection
        for record in request.records
        for injection in record.given
        if injection.day < max(count.day for count in record.counts)
    ]
    sentences = []
    if not followed:
        sentences.append("No count follows an injection, so nothing is known of IL-7's effect.")
    elif "loss_risk" in intervals and all(injection.cycle == 1 for injection in followed):
        sentences.append("No count follows a second cycle, so nothing is known of later cycles.")
    if all(count.ki67 is None for record in request.records for count in record.counts):
        sentences.append("Without Ki67⁺ counts, λ and ρ are hard to tell apart.")
    weak = [value.label for value in intervals.values() if not value.is_told]
    if weak:
        names = listed([f"“{label}”" for label in weak], most=len(weak))
        sentences.append(f"Still more assumed than fitted: {names}.")
    return sentences


def notes(request: FitRequest, fit: PopulationFit) -> list[str]:
    sentences = [
        f"Left out: {counted(patients, 'patient')} {reason}."
        for reason, patients in request.left_out.items()
    ]
    if len(request.records) < _FEW_PATIENTS:
        sentences.append(f"With under {_FEW_PATIENTS} patients, the intervals are rough.")
    if fit.enrolment != "anyone":
        low, high = ENROLMENT_WINDOW
        sentences.append(
            f"The baselines look chosen to lie from {low:g} to {high:g} cells/µL. The fit allows "
            "for that, so its values describe patients before they are screened."
        )
    if (wild := fit.values.wild_share) > _MANY_WILD:
        sentences.append(
            f"About {wild:.0%} of counts fit no course of the model, and were given no weight. "
            "Check the records for slips, and for injections that are missing."
        )
    pairs = (pair for record in request.records for pair in pairwise(record.given))
    if extra := sum((a.cycle, a.slot) == (b.cycle, b.slot) for a, b in pairs):
        slots = len(request.population.beta)
        mend = " To fit one more, add it to the population's beta." if slots < 3 else ""
        sentences.append(
            f"{counted(extra, 'injection')} came after a cycle's {counted(slots, 'slot')}, and "
            f"had the last slot's effect.{mend}"
        )
    spreads = request.population.log_sd
    if spreads.pi or spreads.mu_r or spreads.mu_p:
        sentences.append("The spreads of π₀, μR and μP become 0: those of λ and ρ now hold them.")
    sentences.append("π₀, μR, μP and η are not fitted. λ, ρ and β hold only together with them.")
    return sentences


def gain_text(gain: Share) -> str:
    if not gain.is_clear_of(0, strictness=1):
        return "On patients left out, the fit forecast neither clearly better nor clearly worse."
    outcome = "better" if gain.value > 0 else "worse"
    return f"On patients left out, the fit's forecasts scored {abs(gain.value):.1%} {outcome}."

"""A fit's findings in words: what its records contradict, what they cannot tell, and the rest."""

from itertools import pairwise

from app.learning.request import FitRequest
from app.learning.result import FittedValue
from app.learning.scores import Share
from app.planning.wording import counted, listed
from solver.population import ENROLMENT_WINDOW, PopulationFit

_FEW_PATIENTS = 20
_MANY_WILD = 0.02


def conflicts(fit: PopulationFit, intervals: dict[str, FittedValue]) -> list[str]:
    sentences = [
        f"“{value.label}” seems to be much {value.conflict} than its starting value of "
        f"{value.before:.3g}. "
        + (
            "The records cannot tell by how much, so it was not changed."
            if value.is_held
            else f"The fit moved it to {value.median:.3g}, and it may be {value.conflict} still."
        )
        for value in intervals.values()
        if value.conflict
    ]
    if fit.shows_no_effect:
        no_effect = (
            "The counts show no response to IL-7 at all. Any effect that remains in this fit comes "
            "from the starting values, not from the records. Do not plan with these values."
        )
        return [no_effect, *sentences]
    effects = (value for key, value in intervals.items() if key.startswith("beta"))
    if any(value.conflict == "lower" and not value.is_held for value in effects):
        sentences.append(
            "With this fit, plans may treat a poor response as normal. They may then advise "
            "injections where they now ask for a review."
        )
    return sentences


def limitations(request: FitRequest, intervals: dict[str, FittedValue]) -> list[str]:
    cycles = {
        injection.cycle
        for record in request.records
        for injection in record.given
        if injection.day < max(count.day for count in record.counts)
    }
    sentences = []
    if not cycles:
        sentences.append("No count follows an injection, so nothing is known of IL-7's effect.")
    elif "loss_risk" in intervals and cycles == {1}:
        sentences.append("No count follows a second cycle, so nothing is known of later cycles.")
    if all(count.ki67 is None for record in request.records for count in record.counts):
        sentences.append("Without Ki67⁺ counts, production and division are hard to tell apart.")
    if held := sum(value.is_held for value in intervals.values()):
        sentences.append(
            f"The records cannot determine {held} of the {len(intervals)} values. "
            "The fit does not change those."
        )
    return sentences


def notes(request: FitRequest, fit: PopulationFit) -> list[str]:
    sentences = [
        f"The fit leaves out {counted(len(subjects), 'patient')} {reason}: "
        f"{listed(subjects, most=len(subjects))}."
        for reason, subjects in request.excluded.items()
    ]
    if len(request.records) < _FEW_PATIENTS:
        sentences.append(f"With fewer than {_FEW_PATIENTS} patients, the intervals are rough.")
    if fit.enrolment != "anyone":
        low, high = ENROLMENT_WINDOW
        sentences.append(
            f"Only patients with a CD4 count of {low:g} to {high:g} seem to have been enrolled. "
            "The fit allows for this, so its values describe patients before screening."
        )
    if (wild := fit.estimates["wild_share"]).p05 > _MANY_WILD:
        sentences.append(
            f"About {wild.value:.0%} of the counts are too far from the model, and were ignored. "
            "Check the records for typing errors and for missing injections."
        )
    pairs = (pair for record in request.records for pair in pairwise(record.given))
    if extra := sum((a.cycle, a.slot) == (b.cycle, b.slot) for a, b in pairs):
        slots = len(request.population.beta)
        mend = " To fit one more effect, add it to the population's beta." if slots < 3 else ""
        sentences.append(
            f"A cycle has {counted(slots, 'injection')} here, but the records have {extra:,} more. "
            f"The fit gives each of those the effect of a cycle's last injection.{mend}"
        )
    spreads = request.population.log_sd
    if (spreads.pi or spreads.mu_r or spreads.mu_p) and "rho_sd" in fit.estimated:
        sentences.append("The spreads of π₀, μR and μP become 0. Those of λ and ρ include them.")
    sentences.append("π₀, μR, μP and η are never fitted. Use λ, ρ and β only together with them.")
    return sentences


def gain_text(gain: Share) -> str:
    who = "For patients left out of the fit, its forecasts"
    if not gain.excludes(0, widening=1):
        return f"{who} were neither clearly better nor clearly worse."
    return f"{who} scored {abs(gain.value):.1%} {'better' if gain.value > 0 else 'worse'}."

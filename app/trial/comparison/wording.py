"""A comparison in words, for its page, its report and the command."""

from typing import Any

from app.display import counted, figure
from app.trial.comparison.request import LETTERS, QUARTERLY, ComparisonRequest, Settings
from app.trial.comparison.result import ComparisonResult, Contrast
from app.trial.comparison.statistics import Mean, PatientsNeeded
from app.trial.scenarios import Scenario

FEW_PATIENTS = 30
"""With fewer, the spreads are too uncertain to size a trial."""

TRIAL_SIZES = (
    "Patients needed are for a randomised two-arm trial with that one outcome: 80% power in a "
    "two-sided t-test at 5%, with nobody lost. The range follows the difference's interval. Where"
    " that includes 0, no size is sure to show it. Days below are counted on each day's true CD4;"
    " a trial that sees only counts needs more patients. A very small size shows a difference "
    "that the protocols build in, and is no advice to run so small a trial."
)

_LARGEST_TRIAL = 10_000
_SETTINGS = {
    "model": "the {} model",
    "doses": "doses of {} µg/kg",
    "injections_per_cycle": "cycles of up to {}",
    "min_cycle_gap_days": "{} days between cycles",
    "threshold": "aims above {} cells/µL",
    "start_risk": "starts at a risk of {}",
    "visit_window_days": "a visit window of {} days",
    "clinic_weekdays": "other clinic days",
    "closed_dates": "other closed dates",
    "cycle_limits": "other cycle limits",
    "max_cd4": "another CD4 ceiling",
    "result_delay_days": "counts back after {} days",
    "days_per_injection": "an injection weighs {} days",
    "dose_penalty": "a dose costs {} per µg/kg",
    "discount": "a discount of {} a day",
    "shortfall_weight": "depth weighs {}",
    "visit_cost": "a visit costs {}",
    "population": "assumes another population",
}
_MORE_OR_LESS = {
    "injections": ("more injections", "fewer injections"),
    "days_below": ("more days below", "fewer days below"),
    "visits": ("more visits", "fewer visits"),
    "drug": ("µg/kg more drug", "µg/kg less drug"),
}


def short_name(arm: str) -> str:
    return "Quarterly rule" if arm == QUARTERLY else f"Protocol {arm}"


def description(request: ComparisonRequest, arm: str) -> str:
    """Its own name, and how it differs from the first arm."""
    if arm == QUARTERLY:
        return "Within the limits of A"
    settings = request.arms[LETTERS.index(arm)]
    if arm == LETTERS[0]:
        return settings.name
    own, first = _flat(settings), _flat(request.arms[0])
    changes = [
        _SETTINGS.get(name, f"another {name}").format(_text(value))
        for name, value in own.items()
        if value != first[name]
    ]
    difference = f"As A, but: {'; '.join(changes)}" if changes else "The same as A"
    return f"{settings.name}. {difference}" if settings.name else difference


def heading(request: ComparisonRequest) -> str:
    return (
        f"{_truth(request)}. Means of {counted(request.patients, 'virtual patient')} over "
        f"{counted(request.horizon_days, 'day')}, with 95% intervals. "
        f"Days are below {figure(request.threshold)} cells/µL."
    )


def _truth(request: ComparisonRequest) -> str:
    if isinstance(request.truth, Scenario):
        return request.truth.description
    fitted_to = request.population.fitted_to
    basis = f"fitted to {counted(fitted_to, 'patient')}" if fitted_to else "assumed"
    return f"Patients are drawn from the study's population, which is {basis}"


def finding(contrast: Contrast) -> str:
    """The differences whose intervals leave out 0."""
    parts = [
        f"{_amount(abs(mean.value))} {_MORE_OR_LESS[name][mean.value < 0]}"
        for name, mean in contrast.differences.items()
        if mean.excludes_zero
    ]
    if not parts:
        return "No clear difference."
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    rest = "" if len(parts) == len(contrast.differences) else " No other difference is clear."
    return f"{listed} for each patient.{rest}"


def contrast_title(contrast: Contrast) -> str:
    against = "the quarterly rule" if contrast.against == QUARTERLY else contrast.against
    return f"{short_name(contrast.arm)} against {against}"


def cautions(result: ComparisonResult) -> list[str]:
    request, found = result.request, []
    if request.patients < FEW_PATIENTS:
        found.append(
            f"With only {request.patients} virtual patients, the intervals and trial sizes are "
            f"rough. Use {FEW_PATIENTS} or more before you rely on them."
        )
    if any(arm.protocol.threshold != request.threshold for arm in request.arms):
        found.append(
            "The arms aim at different thresholds. Days below are counted against "
            f"{figure(request.threshold)} cells/µL, that of A, in all of them."
        )
    return found


def mean_text(mean: Mean, *, signed: bool = False) -> tuple[str, str]:
    """The value, and its interval."""
    value, low, high = (_amount(number, signed) for number in (mean.value, mean.low, mean.high))
    return value, f"{low} to {high}"


def needed_text(needed: PatientsNeeded) -> tuple[str, str]:
    """The number, and its range."""
    if needed.low is None:
        return "Unknown", "no difference seen"
    if needed.value is None or needed.high is None:
        return "Unknown", f"at least {min(needed.low, _LARGEST_TRIAL):,}"
    value, low, high = (
        f"{size:,}" if size <= _LARGEST_TRIAL else f"over {_LARGEST_TRIAL:,}"
        for size in (needed.value, needed.low, needed.high)
    )
    return value, f"{low} to {high}"


def duration_text(seconds: float) -> str:
    if seconds < 60:
        return "under a minute"
    if seconds < 90 * 60:
        return f"about {counted(round(seconds / 60), 'minute')}"
    return f"about {counted(round(seconds / 1_800) / 2, 'hour')}"


def _amount(number: float, signed: bool = False) -> str:
    digits = 2 if 0 < abs(number) < 0.1 else 1
    return f"{number:{'+' if signed and number else ''}z,.{digits}f}".replace("-", "−")


def _flat(settings: Settings) -> dict[str, Any]:
    """A model's own defaults are no further difference."""
    parts = {"model": settings.model, "population": settings.population}
    objective = {name: "its default" if v is None else v for name, v in settings.objective}
    return parts | dict(settings.protocol) | objective


def _text(value: object) -> str:
    if isinstance(value, list):
        return " or ".join(map(_text, value))
    return figure(value) if isinstance(value, int | float) else str(value)

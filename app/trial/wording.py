"""A comparison in words, for its page, its report and the command."""

from itertools import pairwise

from app.display import figure
from app.exports.plan_tables import TextTable, burden_units
from app.planning.settings import differences
from app.planning.wording import cells_text, counted, dose_text, listed
from app.trial.request import (
    BEST_RULE,
    PERFECT_KNOWLEDGE,
    QUARTERLY,
    TUNING_PATIENTS,
    ComparisonRequest,
    SimpleRule,
)
from app.trial.result import ArmResult, ComparisonResult, Contrast, Mean, PatientsNeeded
from app.trial.scenarios import Scenario

FEW_PATIENTS = 30
"""With fewer, the spreads are too uncertain to size a trial."""

TRIAL_SIZES = (
    "“Patients needed” is for a randomised trial with two arms and that one outcome. It gives 80% "
    "power in a two-sided t-test at 5%, if no patient drops out. If the difference may be 0, no "
    "size is sure to show it. A real trial needs more patients, because it does not see each "
    "day's true CD4. A very small number only shows that the protocols differ by design."
)

_LARGEST_TRIAL = 10_000
_NAMES = {
    QUARTERLY: "Quarterly rule",
    BEST_RULE: "Best simple rule",
    PERFECT_KNOWLEDGE: "Perfect knowledge",
}
_COVERED = {"lambda": "production λ", "rho": "division ρ", "next_count": "the next count"}
_MORE_OR_LESS = {
    "injections": ("more injections", "fewer injections"),
    "days_below": ("more days below the threshold", "fewer days below the threshold"),
    "visits": ("more visits", "fewer visits"),
    "drug": ("µg/kg more drug", "µg/kg less drug"),
}


def short_name(arm: str) -> str:
    return _NAMES.get(arm, f"Protocol {arm}")


def description(request: ComparisonRequest, arm: str) -> str:
    """Give an arm's own name, its rule, and how its settings differ from the first arm's."""
    if arm == PERFECT_KNOWLEDGE:
        return "It knows the patient's true response and each day's CD4."
    if arm in _NAMES:
        return "It keeps the limits of A."
    settings = request.settings_of(arm)
    parts = [settings.name.rstrip(".")]
    parts.append(rule_text(settings.rule).rstrip(".") if settings.rule else "The planner decides")
    if changes := differences(request.arms[0], settings):
        parts.append(f"Changed from A: {'; '.join(f'{c.label} ({c.after})' for c in changes)}")
    return " ".join(f"{part}." for part in parts if part)


def rule_text(rule: SimpleRule) -> str:
    """Say a rule in a sentence, with one more each for its first visit and its way to stop."""
    steps = [
        f"{number if place else counted(number, 'injection')} if it is under {figure(level)}"
        for place, (number, level) in enumerate(_steps(rule))
    ]
    text = (
        f"Count CD4 every {rule.every_days} days, and give {listed(steps)} cells/µL. "
        f"Injections are of {dose_text(rule.dose)}, a week apart."
    )
    if rule.first_injections:
        text += f" At the first visit, give {rule.first_injections}, whatever the count."
    if rule.stop_below:
        text += (
            " Give no more injections if two cycles in a row are each followed by a count under "
            f"{cells_text(rule.stop_below)}."
        )
    return text


def rule_table(rule: SimpleRule) -> TextTable:
    """Set out a rule for a protocol document."""

    def given(number: int) -> str:
        weekly = ", a week apart" if number > 1 else ""
        return f"{counted(number, 'injection')} of {dose_text(rule.dose)}{weekly}"

    numbers, levels = zip(*_steps(rule), strict=True)
    bands = [f"{figure(low)} to under {figure(high)}" for high, low in pairwise(levels)]
    bands.append(f"Under {figure(levels[-1])}")
    rows = [[f"{figure(levels[0])} or more", "No injection"]]
    rows += [[band, given(number)] for band, number in zip(bands, numbers, strict=True)]
    if rule.first_injections:
        rows.insert(0, ["Any count, at the first visit", given(rule.first_injections)])
    if rule.stop_below:
        failed = f"Under {figure(rule.stop_below)} after two cycles in a row"
        rows.append([failed, "No more injections"])
    note = (
        "A visit gives no cycle if the protocol's gap, cycle limits or CD4 ceiling forbid one. "
        f"The rule was chosen on {TUNING_PATIENTS:,} other virtual patients."
    )
    return TextTable(rows, note=note, head=[f"CD4 every {rule.every_days} days (cells/µL)", "Give"])


def _steps(rule: SimpleRule) -> list[tuple[int, float]]:
    """List each level from the highest, with the injections that a count under it gets."""
    levels = sorted(set(rule.inject_below), reverse=True)
    return [(sum(other >= level for other in rule.inject_below), level) for level in levels]


def planner_gains(result: ComparisonResult) -> list[Contrast]:
    """Return the contrasts of the planner's arms with the best rule."""
    return [
        contrast
        for contrast in result.contrasts
        if contrast.against == BEST_RULE and not result.request.settings_of(contrast.arm).rule
    ]


def coverage_text(name: str, arm: ArmResult) -> list[str]:
    """Say how often the planner's 90% intervals held the truth, if the planner treated this arm."""
    shares = [
        f"{held.as_percent} for {_COVERED[key]}"
        for key, held in arm.coverage.items()
        if held.value is not None
    ]
    lead = f"In protocol {name}, the planner's 90% intervals held the true value in"
    return [f"{lead} {listed(shares)} (± one standard error)."] if shares else []


def heading(request: ComparisonRequest) -> str:
    return (
        f"{_truth(request)}. These are the means of {counted(request.patients, 'virtual patient')}"
        f" over {counted(request.horizon_days, 'day')}, with 95% intervals. "
        + burden_units(request.yardstick)
    )


def _truth(request: ComparisonRequest) -> str:
    if isinstance(request.truth, Scenario):
        return request.truth.description
    fitted_to = request.population.fitted_to
    basis = f"fitted to {counted(fitted_to, 'patient')}" if fitted_to else "assumed"
    return f"Patients are drawn from the study's population, which is {basis}"


def finding(contrast: Contrast) -> str:
    """Give the change in burden, and the differences whose intervals leave out 0."""
    text, ratio = "", contrast.burden_ratio
    if ratio and ratio.value and ratio.standard_error:
        change = f"{abs(ratio.value - 1):.1%} {'higher' if ratio.value > 1 else 'lower'}"
        text = f"The burden is {change}, with a standard error of {ratio.standard_error:.1%}. "
        text += "This may be chance. " * (abs(ratio.value - 1) < 2 * ratio.standard_error)
    parts = [
        f"{_amount(abs(mean.value))} {_MORE_OR_LESS[name][mean.value < 0]}"
        for name, mean in contrast.differences.items()
        if mean.excludes_zero
    ]
    if not parts:
        return f"{text}There is no clear difference in any outcome."
    rest = "" if len(parts) == len(contrast.differences) else " No other difference is clear."
    return f"{text}On average, a patient has {listed(parts)}.{rest}"


def contrast_title(contrast: Contrast) -> str:
    against = _NAMES.get(contrast.against, "").lower() or contrast.against
    return f"{short_name(contrast.arm)} against {'the ' * against.endswith('rule')}{against}"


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
    value, low, high = (_amount(number, signed) for number in (mean.value, mean.low, mean.high))
    return value, f"{low} to {high}"


def needed_text(needed: PatientsNeeded) -> tuple[str, str]:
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

"""A virtual trial's figures, for a terminal."""

from rich.console import Console

from app.cli.summary import table_of
from app.trial.comparison import wording
from app.trial.comparison.result import OUTCOMES, ComparisonResult
from app.trial.summary import ARM_NAMES, CohortSummary


def print_cohort(summary: CohortSummary) -> None:
    title = f"{summary.scenario.description}: means of {summary.patients:,} simulated patients"
    table = table_of(title, "Arm", "Cost", "Days below", "Injections", "Counts", "Visits")
    for arm, means in summary.arms.items():
        tallies = (f"{tally:.1f}" for tally in (means.injections, means.counts, means.visits))
        table.add_row(ARM_NAMES[arm], f"{means.cost:.2f}", f"{means.days_below:.0f}", *tallies)
    _print(table, *(f"{name}: {figure}" for name, figure in summary.findings))


def print_comparison(result: ComparisonResult) -> None:
    request = result.request
    _print(wording.heading(request), *wording.cautions(result))
    for name, arm in result.arms.items():
        title = f"{wording.short_name(name)}: {wording.description(request, name)}"
        table = table_of("", "Outcome", "Mean", "95% interval")
        for key, mean in arm.outcomes.items():
            table.add_row(OUTCOMES[key], *wording.mean_text(mean))
        _print(title, table)
    for contrast in result.contrasts:
        table = table_of("", "Outcome", "Difference", "95% interval", "Patients an arm", "Range")
        for key, difference in contrast.differences.items():
            needed = wording.needed_text(difference.patients_per_arm)
            table.add_row(OUTCOMES[key], *wording.mean_text(difference, signed=True), *needed)
        _print(f"{wording.contrast_title(contrast)}: {wording.finding(contrast)}", table)
    _print(wording.TRIAL_SIZES)


def _print(*parts: object) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for part in (*parts, ""):
        console.print(part)

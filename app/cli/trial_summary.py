"""A comparison's figures, for a terminal or as JSON."""

import numpy as np
from pydantic_core import to_json
from rich.console import Console

from app.cli.summary import table_of
from app.trial import wording
from app.trial.request import PERFECT_KNOWLEDGE, QUARTERLY, PlannerTest
from app.trial.result import OUTCOMES, ComparisonResult, Followed
from app.trial.statistics import Ratio

_FIGURES = ("cost", "days_below", "injections", "counts", "visits", "drug")


def json_line(result: ComparisonResult, followed: Followed) -> bytes:
    """Return the result as JSON. A test of the planner has a shorter form of its own."""
    if not isinstance(request := result.request, PlannerTest):
        return result.model_dump_json().encode()
    figures = {
        arm: {
            n: [getattr(course, n) for run, course in followed if run.arm == arm] for n in _FIGURES
        }
        for arm in result.arms
    }
    planner = figures.pop("A")
    arms = {"planner": planner, PERFECT_KNOWLEDGE: figures[PERFECT_KNOWLEDGE]} | figures
    means = {arm: {n: round(np.mean(own[n]), 3) for n in _FIGURES} for arm, own in arms.items()}
    pairs = [("cost", arm) for arm in list(arms)[1:]]
    pairs += [("injections", QUARTERLY), ("days_below", QUARTERLY)]
    return to_json(
        {"scenario": request.truth, "patients": request.patients, "arms": means}
        | {f"{name}_over_{arm}": Ratio.of(planner[name], arms[arm][name]) for name, arm in pairs}
        | {"coverage": result.arms["A"].coverage}
        | result.model_dump(include={"best_rule"} if result.best_rule else set())
    )


def print_comparison(result: ComparisonResult) -> None:
    request = result.request
    _print(wording.heading(request), *wording.cautions(result))
    for name, arm in result.arms.items():
        table = table_of("", "Outcome", "Mean", "95% interval")
        for label, mean in arm.labelled.items():
            table.add_row(label, *wording.mean_text(mean))
        title = f"{wording.short_name(name)}: {wording.description(request, name)}"
        _print(title, table, *wording.coverage_text(name, arm))
    for contrast in result.contrasts:
        table = table_of("", "Outcome", "Difference", "95% interval", "Patients an arm", "Range")
        for key, difference in contrast.differences.items():
            needed = wording.needed_text(difference.patients_per_arm)
            table.add_row(OUTCOMES[key], *wording.mean_text(difference, signed=True), *needed)
        _print(f"{wording.contrast_title(contrast)}: {wording.finding(contrast)}", table)
    _print(wording.TRIAL_SIZES)
    if rule := result.best_rule:
        card = wording.rule_table(rule)
        table = table_of("", *card.head)
        for row in card.rows:
            table.add_row(*row)
        _print(f"The best simple rule: {wording.rule_text(rule)}", "", table, "", card.note)
        for gain in wording.planner_gains(result):
            _print(f"What the planner adds to it, in protocol {gain.arm}:", wording.finding(gain))


def _print(*parts: object) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for part in (*parts, ""):
        console.print(part)

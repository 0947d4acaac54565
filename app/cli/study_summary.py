"""A comparison or a fit, for reading in a terminal."""

import numpy as np
from pydantic_core import to_json

from app.cli.summary import number_table, show
from app.learning.result import FitResult
from app.planning.wording import DISCLAIMER, counted
from app.trial import wording
from app.trial.request import PERFECT_KNOWLEDGE, QUARTERLY, PlannerTest
from app.trial.result import OUTCOMES, ComparisonResult, Followed, Ratio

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
    show(wording.heading(request), *wording.cautions(result))
    for name, arm in result.arms.items():
        rows = [[label, *wording.mean_text(mean)] for label, mean in arm.labelled.items()]
        table = number_table("", ["Outcome", "Mean", "95% interval"], rows)
        title = f"{wording.short_name(name)}: {wording.description(request, name)}"
        show(title, table, *wording.coverage_text(name, arm))
    for contrast in result.contrasts:
        table = number_table(
            "", ["Outcome", "Difference", "95% interval", "Patients an arm", "Range"]
        )
        for key, difference in contrast.differences.items():
            needed = wording.needed_text(difference.patients_per_arm)
            table.add_row(OUTCOMES[key], *wording.mean_text(difference, signed=True), *needed)
        show(f"{wording.contrast_title(contrast)}: {wording.finding(contrast)}", table)
    show(wording.TRIAL_SIZES)
    if rule := result.best_rule:
        card = wording.rule_table(rule)
        table = number_table("", card.head, card.rows)
        show(f"The best simple rule: {wording.rule_text(rule)}", "", table, "", card.note)
        for gain in wording.planner_gains(result):
            show(f"What the planner adds to it, in protocol {gain.arm}:", wording.finding(gain))


def print_fit(result: FitResult) -> None:
    show(
        f"The {result.model} model, fitted to {counted(result.patients, 'patient')}: "
        f"{counted(result.counts, 'count')} and {counted(result.injections, 'injection')}."
    )
    if result.conflicts:
        show("The records contradict the starting values.", *result.conflicts)
    table = number_table("", ["Value", "Before", "Fitted", "90% interval"])
    for value in result.intervals.values():
        fitted = f"{value.median:.3g}", f"{value.p05:.3g} to {value.p95:.3g}"
        table.add_row(value.label, f"{value.before:.3g}", *(["held"] if value.is_held else fitted))
    show(table)
    if typical := result.typical:
        weeks = [
            f"  Week {week}: {old.median:g} before the fit, {new.median:g} after it"
            for week, old, new in zip(typical.weeks, typical.before, typical.fitted, strict=True)
        ]
        show(f"CD4 of a typical patient who starts one cycle at {typical.baseline:g}:", *weeks)
    checked = [result.held_out.summary] if result.held_out else []
    show(*checked, *result.untold, *result.notes, "", DISCLAIMER)

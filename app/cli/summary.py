"""A plan's result for reading in a terminal."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Column, Table

from app.advice.states import Advice, unsaved_advice
from app.exports import plan_tables, steps
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.planning.wording import DISCLAIMER, dose_text, long_date


def print_summary(request: PlanRequest, result: PlanResult) -> None:
    """Print the next step and, unless that withholds them, the schedule and its grounds."""
    console = _console()
    advice = unsaved_advice(request, result, result.as_of)
    if request.label:
        console.print(request.label)
    console.print(advice.headline, style="bold")
    console.print(advice.detail, *steps.cautions(advice, []), sep="\n")
    if advice.decision and result.slot_rule:
        console.print(result.slot_rule.summary)
    for warning in result.warnings:
        console.print(f"Warning ({warning.code}): {warning.message}", style="yellow")
    console.print()

    if advice.decision:
        others, fixed = plan_tables.choices(result), plan_tables.strategies(result)
        for table in (
            _schedule(result, advice),
            number_table("Other choices", others.head, others.rows, others.note),
            number_table("Against fixed protocols", fixed.head, fixed.rows, fixed.note),
        ):
            if table.row_count:
                console.print(table, "")
        units = plan_tables.burden_units(request)
        console.print(f"Expected cost: {result.expected_cost:.2f}. {units}")
    if result.model == "extended":
        console.print("", _parameters(result), "")
    console.print(f"Model: {steps.model_words(request)}.")
    console.print(result.assumptions, DISCLAIMER, sep="\n", style="dim", end="\n\n")


def _console() -> Console:
    """Return a console that never reads a user's text as markup."""
    return Console(markup=False, highlight=False, emoji=False)


def show(*parts: object) -> None:
    """Print a paragraph: each part on a line of its own, and then an empty line."""
    for part in (*parts, ""):
        _console().print(part)


def number_table(
    title: str, head: list[str], rows: Iterable[list[str]] = (), note: str = ""
) -> Table:
    numeric = (Column(heading, justify="right") for heading in head[1:])
    table = Table(*head[:1], *numeric, title=title, caption=note, box=None, pad_edge=False)
    table.title_justify = table.caption_justify = "left"
    for row in rows:
        table.add_row(*row)
    return table


def _schedule(result: PlanResult, advice: Advice) -> Table:
    title = "Schedule, if each injection has its full effect"
    table = number_table(title, ["Date", "Day", "Cycle/slot", "Dose", "CD4 before", "Status"])
    for row in result.schedule:
        place = long_date(row.date), str(row.day), f"{row.cycle}/{row.slot}"
        dose, level = dose_text(row.dose, row.dose_ug), f"{row.predicted_cd4:,.0f}/µL"
        table.add_row(*place, dose, level, steps.status_words(steps.injection_status(advice, row)))
    return table


def _parameters(result: PlanResult) -> Table:
    table = number_table("Parameters", ["Parameter", "Value", "90% range", "Source"])
    for row in result.parameters:
        spread = "" if row.p05 is None else f"{row.p05:.3g}–{row.p95:.3g}"
        source = row.standing if row.source == "population" else row.source
        table.add_row(row.label, f"{row.value:.3g} {row.unit}".rstrip(), spread, source)
    return table

"""A plan's result for reading in a terminal."""

from rich.console import Console
from rich.table import Table

from app.advice.states import Advice, unsaved_advice
from app.exports import comparisons, steps, text_table
from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.planning.wording import DISCLAIMER, dose_text, long_date


def print_summary(request: PlanRequest, result: PlanResult) -> None:
    """Prints the next step and, unless that withholds them, the schedule and its grounds."""
    console = Console(markup=False, highlight=False, emoji=False)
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
        for table in (
            _schedule(result, advice),
            _drawn("Other choices", comparisons.choices(result)),
            _drawn("Against fixed protocols", comparisons.strategies(result)),
        ):
            if table.row_count:
                console.print(table, "")
        units = comparisons.burden_units(request)
        console.print(f"Expected cost: {result.expected_cost:.2f}. {units}")
    if result.model == "extended":
        console.print("", _parameters(result), "")
    console.print(f"Model: {steps.model_words(request)}.")
    console.print(result.assumptions, DISCLAIMER, sep="\n", style="dim", end="\n\n")


def table_of(title: str, first: str, *numeric: str) -> Table:
    table = Table(first, title=title, title_justify="left", box=None, pad_edge=False)
    for heading in numeric:
        table.add_column(heading, justify="right")
    return table


def _drawn(title: str, text: text_table.Table) -> Table:
    table = table_of(title, *text.head or [""])
    table.caption, table.caption_justify = text.note, "left"
    for row in text.rows:
        table.add_row(*row)
    return table


def _schedule(result: PlanResult, advice: Advice) -> Table:
    title = "Schedule, if each injection has its full effect"
    table = table_of(title, "Date", "Day", "Cycle/slot", "Dose", "CD4 before", "Status")
    for row in result.schedule:
        table.add_row(
            long_date(row.date),
            str(row.day),
            f"{row.cycle}/{row.slot}",
            dose_text(row.dose, row.dose_ug),
            f"{row.predicted_cd4:,.0f}/µL",
            steps.status_words(steps.injection_status(advice, row)),
        )
    return table


def _parameters(result: PlanResult) -> Table:
    table = table_of("Parameters", "Parameter", "Value", "90% range", "Source")
    for row in result.parameters:
        spread = "" if row.p05 is None else f"{row.p05:.3g}–{row.p95:.3g}"
        source = row.standing if row.source == "population" else row.source
        table.add_row(row.label, f"{row.value:.3g} {row.unit}".rstrip(), spread, source)
    return table

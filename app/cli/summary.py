"""A plan's result for reading in a terminal."""

from rich.console import Console
from rich.table import Table

from app.planning.request import PlanRequest
from app.planning.result import PlanResult
from app.planning.wording import (
    DISCLAIMER,
    STRATEGY_NAMES,
    agreement_text,
    cells_text,
    dose_text,
    long_date,
)


def print_summary(request: PlanRequest, result: PlanResult) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    decision = result.next_decision
    if request.label:
        console.print(request.label)
    console.print(decision.summary, style="bold")
    console.print(decision.reason)
    if decision.firmness:
        console.print(f"{decision.firmness.level.capitalize()}. {decision.firmness.summary}")
    if decision.agreement is not None:
        console.print(f"Best for {agreement_text(decision.agreement)} of the estimates.")
    if result.slot_rule:
        console.print(result.slot_rule.summary)
    if count := decision.next_count:
        console.print(f"Next count: {long_date(count.date)}. {count.reason}")
    console.print(f"Expected cost: {result.expected_cost:.2f} (one injection costs 1)\n")

    if result.schedule:
        console.print(_schedule(result), "")
    if result.simulation:
        console.print(_comparison(result), "")
    for warning in result.warnings:
        console.print(f"Warning ({warning.code}): {warning.message}", style="yellow")
    console.print(result.assumptions, DISCLAIMER, sep="\n", style="dim", end="\n\n")


def table_of(title: str, first: str, *numeric: str) -> Table:
    table = Table(first, title=title, title_justify="left", box=None, pad_edge=False)
    for heading in numeric:
        table.add_column(heading, justify="right")
    return table


def _schedule(result: PlanResult) -> Table:
    title = "Schedule, if every effect lasts its week"
    table = table_of(title, "Date", "Day", "Cycle", "Slot", "Dose", "CD4 before")
    for row in result.schedule:
        table.add_row(
            long_date(row.date),
            *map(str, (row.day, row.cycle, row.slot)),
            dose_text(row.dose, row.dose_ug),
            cells_text(row.predicted_cd4),
        )
    return table


def _comparison(result: PlanResult) -> Table:
    title = f"Means over {result.method.runs:,} simulated courses"
    table = table_of(title, "Strategy", "Cost", "Injections", "Days below", "CD4 (/µL)")
    for name, outcomes in {"optimal": result.simulation, **result.comparators}.items():
        if outcomes:
            table.add_row(
                STRATEGY_NAMES[name],
                f"{outcomes.cost:.2f}",
                f"{outcomes.injections:.1f}",
                f"{outcomes.days_below:.0f}",
                f"{outcomes.mean_cd4:.0f}",
            )
    return table

"""A plan beside the other choices and beside fixed protocols, for the PDF and the terminal."""

from app.exports.text_table import Table
from app.planning.request import StudySettings
from app.planning.result import PlanResult
from app.planning.wording import STRATEGY_NAMES, cells_text, short_date


def choices(result: PlanResult) -> Table:
    """Tabulate what each other choice changes: as simulated or, with no simulation, in burden."""
    decision = result.next_decision
    others = [option for option in decision.options if option.dose != decision.dose]
    others += decision.alternatives
    figures = {
        "Injections": ([option.extra_injections for option in others], 1),
        f"Days below {result.threshold:,g}": ([option.extra_days_below for option in others], 0),
        "Visits": ([option.extra_visits for option in others], 1),
    }
    columns = {
        title: [_change(value, digits) for value in values if value is not None]
        for title, (values, digits) in figures.items()
        if None not in values
    } or {"Burden": [_change(option.extra_cost, 2) for option in others]}
    labels = [option.label for option in others]
    rows = [list(row) for row in zip(labels, *columns.values(), strict=True)]
    note = f"The expected change up to {short_date(result.horizon_date)}."
    return Table(rows, note=note, head=["Instead", *columns])


def strategies(result: PlanResult) -> Table:
    """Tabulate the plan beside fixed protocols. Burden is a difference, so a plan has only one."""
    own = result.simulation
    if own is None or not result.comparators:
        return Table([])
    visits = [] if own.visits is None else ["Visits"]
    head = ["Strategy", "Injections", "Days below", *visits, "Mean CD4/µL", "Extra burden"]
    rows = [
        [
            STRATEGY_NAMES[name],
            f"{outcomes.injections:.1f}",
            f"{outcomes.days_below:,.0f}",
            *(f"{outcomes.visits:.1f}" for _ in visits),
            f"{outcomes.mean_cd4:,.0f}",
            "" if name == "optimal" else _change(outcomes.cost - own.cost, 2),
        ]
        for name, outcomes in ({"optimal": own} | result.comparators).items()
    ]
    end = short_date(result.horizon_date)
    return Table(rows, [0], f"Means of {result.method.runs:,} simulated courses up to {end}.", head)


def burden_units(settings: StudySettings) -> str:
    """Say what the figure for burden counts."""
    objective = settings.objective.for_model(settings.model)
    threshold = cells_text(settings.protocol.threshold)
    below = f"{objective.days_per_injection:,g} days below {threshold} count as one injection."
    deeper = " A day far below counts more." if objective.shortfall_weight else ""
    visit = f" A visit counts as {objective.visit_cost:g}." if objective.visit_cost else ""
    return f"Burden is counted in injections: {below}{deeper}{visit}"


def _change(value: float, digits: int) -> str:
    """Write a change as +1.2, −3 or same."""
    if round(value, digits) == 0:
        return "same"
    return f"{value:+,.{digits}f}".replace("-", "−")

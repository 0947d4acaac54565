"""`il7 trial`: a virtual trial, with no server or database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.refusals import refuse
from app.trial.scenarios import DEFAULT_SCENARIOS, Scenario

if TYPE_CHECKING:
    from app.planning.parameters import LogSds
    from app.trial.summary import CohortSummary


def trial(
    patients: Annotated[int, typer.Option(min=2, max=10_000, help="In each scenario.")] = 200,
    scenario: Annotated[
        list[Scenario] | None,
        typer.Option(
            help="How the truth departs from the model. Repeatable. Default: the first 4."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the patients and their luck.")] = 0,
    ki67: Annotated[bool, typer.Option(help="Measure Ki67⁺ cells with each count.")] = True,
    log_sd: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=SD", help="A spread that the planner assumes. Repeatable."),
    ] = None,
    model: Annotated[Literal["paper", "extended"], typer.Option(help="The planner's.")] = "paper",
    report: Annotated[
        Path, typer.Option(dir_okay=False, help="The report to write: one HTML file, with plots.")
    ] = Path("trial.html"),
    as_json: Annotated[bool, typer.Option("--json", help="Print one scenario a line.")] = False,
) -> None:
    """Follow simulated patients through the planner, and compare it with two other ways."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from app.planning.planner import compile_kernels
    from app.trial.design import Design
    from app.trial.report import render_report
    from app.trial.run import run_trial
    from app.trial.summary import summarise

    scenarios = tuple(dict.fromkeys(scenario or DEFAULT_SCENARIOS))
    design = Design(patients, seed, scenarios, ki67, _spreads(log_sd or []), model)
    if not report.parent.is_dir():
        refuse(f"--report: There is no folder {report.parent}.")
    compile_kernels(lambda message: typer.echo(message, err=True))

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task("Simulated patients", total=patients * len(scenarios))
        cohorts = run_trial(design, lambda: progress.advance(task))

    for name, cohort in cohorts.items():
        summary = summarise(name, cohort)
        if as_json:
            typer.echo(summary.model_dump_json())
        else:
            _print(summary)
    try:
        report.write_text(render_report(design, cohorts), encoding="utf-8")
    except OSError as error:
        refuse(f"{report}: {error.strerror}.")
    typer.echo(f"This is simulation, not clinical evidence. The report is in {report}", err=True)


def _spreads(pairs: list[str]) -> "LogSds":
    from app.errors import InvalidInput
    from app.planning.fields import validated
    from app.planning.parameters import LogSds

    try:
        given = {name: float(sd) for name, sd in (pair.split("=") for pair in pairs)}
        return validated(LogSds, given)
    except InvalidInput as refusal:
        refuse(f"--log-sd {refusal}")
    except ValueError:
        refuse("--log-sd takes a name and a number, as in mu_r=0.02.")


def _print(summary: "CohortSummary") -> None:
    from rich.console import Console

    from app.cli.summary import table_of
    from app.trial.summary import ARM_NAMES

    title = f"{summary.scenario.description}: means of {summary.patients:,} simulated patients"
    table = table_of(title, "Arm", "Cost", "Days below", "Injections", "Counts")
    for arm, means in summary.arms.items():
        figures = (f"{means.days_below:.0f}", f"{means.injections:.1f}", f"{means.counts:.1f}")
        table.add_row(ARM_NAMES[arm], f"{means.cost:.2f}", *figures)
    findings = [f"{name}: {figure}" for name, figure in summary.findings]
    Console(markup=False, highlight=False).print(table, *findings, "", sep="\n")

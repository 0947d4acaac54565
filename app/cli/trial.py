"""`il7 trial`: a virtual trial, with no server or database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.cli.common import notify, read_settings, refuse, refusing
from app.errors import InvalidInput
from app.trial.scenarios import DEFAULT_SCENARIOS, Scenario

if TYPE_CHECKING:
    from app.planning.parameters import LogSds
    from app.trial.request import ComparisonRequest


def trial(
    patients: Annotated[
        int | None,
        typer.Option(
            min=2, max=10_000, help="In each scenario. Default: 200, or 50 with --settings."
        ),
    ] = None,
    scenario: Annotated[
        list[Scenario] | None,
        typer.Option(
            help="How the truth departs from the model. Repeatable. Default: the first 4 or, "
            "with --settings, the first file's population."
        ),
    ] = None,
    settings: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="JSON_FILE",
            help="One arm: a study's settings and, if wanted, a simple rule. Up to 4 times.",
        ),
    ] = None,
    trade_off_points: Annotated[
        int | None,
        typer.Option(metavar="1|3|5", help="With --settings: cost weights to try. Default: 3."),
    ] = None,
    best_rule: Annotated[
        bool, typer.Option("--best-rule", help="Find the best simple rule, and add it as an arm.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the patients and their luck.")] = 0,
    ki67: Annotated[bool, typer.Option(help="Measure Ki67⁺ cells with each count.")] = True,
    log_sd: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=SD", help="A spread that the planner assumes. Repeatable."),
    ] = None,
    model: Annotated[
        Literal["paper", "extended"] | None, typer.Option(help="The planner's. Default: paper.")
    ] = None,
    report: Annotated[
        Path, typer.Option(dir_okay=False, help="The report to write: one HTML file, with plots.")
    ] = Path("trial.html"),
    as_json: Annotated[bool, typer.Option("--json", help="Print one scenario a line.")] = False,
) -> None:
    """Follow simulated patients through the planner, and compare it with other ways."""
    scenarios = tuple(dict.fromkeys(scenario or ()))
    if not report.parent.is_dir():
        refuse(f"--report: There is no folder {report.parent}.")
    if settings and (model or log_sd):
        refuse("With --settings, give model and population.log_sd in each file, not as options.")
    if trade_off_points is not None and not settings:
        refuse("--trade-off-points needs --settings.")

    options = {"patients": patients, "seed": seed, "ki67": ki67, "best_rule": best_rule}
    options["trade_off_points"] = trade_off_points
    design = {name: value for name, value in options.items() if value is not None}
    if settings:
        requests = _requests(settings, [design | {"truth": t} for t in scenarios or ["population"]])
    else:
        from app.trial.request import PlannerTest

        spreads = _spreads(log_sd or [])
        requests = [
            PlannerTest.of(model or "paper", spreads, truth=truth, **design)
            for truth in scenarios or DEFAULT_SCENARIOS
        ]
    html = _run(requests, as_json)
    with refusing():
        report.write_text(html, encoding="utf-8")
    notify(f"This is simulation, not clinical evidence. The report is in {report}")


def _run(requests: "list[ComparisonRequest]", as_json: bool) -> str:
    """Make and print each comparison, and return the report."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from app.cli.study_summary import json_line, print_comparison
    from app.planning.planner import compile_kernels
    from app.tasks.kinds import every_core
    from app.trial.report import render_comparisons
    from app.trial.simulation import run_comparison
    from app.trial.wording import duration_text

    duration = duration_text(sum(request.estimated_seconds for request in requests))
    notify(f"This takes {duration} of one core, and uses every core.")
    compile_kernels(notify)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    total = sum(request.patients * len(request.runs) for request in requests)
    with refusing(), Progress(*columns, console=Console(stderr=True)) as bar, every_core() as each:
        task = bar.add_task("Simulated courses", total=total)
        found = [run_comparison(one, each, lambda: bar.advance(task)) for one in requests]
    for result, followed in found:
        if as_json:
            typer.echo(json_line(result, followed))
        else:
            print_comparison(result)
    return render_comparisons([result for result, _ in found])


def _requests(files: list[Path], designs: list[dict[str, Any]]) -> "list[ComparisonRequest]":
    """Return a request for each design. The first file stands for the study."""
    from app import clock
    from app.planning.fields import validated
    from app.trial.request import LETTERS, ArmSettings, ComparisonRequest

    if len(files) > len(LETTERS):
        refuse(f"--settings: At most {len(LETTERS)} files, one for each arm.")
    arms = [read_settings(file, ArmSettings) for file in files]
    arms = [
        a.model_copy(update={"name": a.name or _name(f)}) for a, f in zip(arms, files, strict=True)
    ]
    population = arms[0].population.for_model(arms[0].model)
    shared = {"arms": arms, "population": population, "start_date": clock.today()}
    try:
        return [validated(ComparisonRequest, shared | design) for design in designs]
    except InvalidInput as refusal:
        name, _, within = refusal.errors[0].field.partition(".")
        index, _, field = within.partition(".")
        blamed = f"{files[int(index)]}: {field}" if within else f"--{name.replace('_', '-')}"
        refuse(f"{blamed}: {refusal.errors[0].message}")


def _name(file: Path) -> str:
    return "".join(filter(str.isprintable, file.stem))[:200]


def _spreads(pairs: list[str]) -> "LogSds":
    from app.planning.fields import validated
    from app.planning.parameters import LogSds

    try:
        given = {name: float(sd) for name, sd in (pair.split("=") for pair in pairs)}
        return validated(LogSds, given)
    except InvalidInput as refusal:
        refuse(f"--log-sd {refusal}")
    except ValueError:
        refuse("--log-sd takes a name and a number, as in mu_r=0.02.")

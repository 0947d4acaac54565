"""`il7 trial`: a virtual trial, with no server or database."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.cli.refusals import refuse
from app.errors import InvalidInput, Refusal
from app.trial.scenarios import DEFAULT_SCENARIOS, Scenario

if TYPE_CHECKING:
    from app.planning.parameters import LogSds
    from app.trial.comparison.request import ComparisonRequest
    from app.trial.design import Design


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
            help="A study's model, protocol, objective and population: one arm. Up to 4 times.",
        ),
    ] = None,
    trade_off_points: Annotated[
        int | None,
        typer.Option(metavar="1|3|5", help="With --settings: cost weights to try. Default: 3."),
    ] = None,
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
    from app.trial.design import Design

    scenarios = tuple(dict.fromkeys(scenario or ()))
    if not report.parent.is_dir():
        refuse(f"--report: There is no folder {report.parent}.")
    if settings and (model or log_sd):
        refuse("With --settings, give model and population.log_sd in each file, not as options.")
    if trade_off_points is not None and not settings:
        refuse("--trade-off-points needs --settings.")

    if settings:
        choices = {"patients": patients, "seed": seed, "ki67": ki67}
        choices["trade_off_points"] = trade_off_points
        choices = {name: value for name, value in choices.items() if value is not None}
        truths = scenarios or ("population",)
        html = _compare(_requests(settings, [choices | {"truth": t} for t in truths]), as_json)
    else:
        scenarios, spreads = scenarios or DEFAULT_SCENARIOS, _spreads(log_sd or [])
        design = Design(patients or 200, seed, scenarios, ki67, spreads, model or "paper")
        html = _test(design, as_json)
    try:
        report.write_text(html, encoding="utf-8")
    except OSError as error:
        refuse(f"{report}: {error.strerror}.")
    typer.echo(f"This is simulation, not clinical evidence. The report is in {report}", err=True)


def _test(design: "Design", as_json: bool) -> str:
    """Print how the planner fares under the built-in protocol, and give the report."""
    from app.cli.trial_summary import print_cohort
    from app.trial.report import render_report
    from app.trial.run import run_trial
    from app.trial.summary import summarise

    with _progress("Simulated patients", design.patients * len(design.scenarios)) as advance:
        cohorts = run_trial(design, advance)
    for name, cohort in cohorts.items():
        summary = summarise(name, cohort)
        if as_json:
            typer.echo(summary.model_dump_json())
        else:
            print_cohort(summary)
    return render_report(design, cohorts)


def _compare(requests: "list[ComparisonRequest]", as_json: bool) -> str:
    """Print each comparison, and give the report."""
    from app.cli.trial_summary import print_comparison
    from app.tasks.cores import every_core
    from app.tasks.kinds import run_here
    from app.trial.comparison.report import render_comparisons
    from app.trial.comparison.result import ComparisonResult
    from app.trial.comparison.simulation import COMPARISON
    from app.trial.comparison.wording import duration_text

    duration = duration_text(sum(request.estimated_seconds for request in requests))
    typer.echo(f"This takes {duration} of one core, and uses every core.", err=True)
    courses = sum(request.courses for request in requests)
    try:
        with _progress("Simulated courses", courses) as advance, every_core() as each:
            found = [run_here(COMPARISON, one, lambda _: advance(), each) for one in requests]
    except Refusal as refusal:
        refuse(str(refusal))
    results = [ComparisonResult.model_validate(result) for result in found]
    for result in results:
        if as_json:
            typer.echo(result.model_dump_json().encode())
        else:
            print_comparison(result)
    return render_comparisons(results)


def _requests(files: list[Path], choices: list[dict[str, Any]]) -> "list[ComparisonRequest]":
    """The first file stands for the study."""
    from app import clock
    from app.cli.settings_file import read_settings
    from app.planning.fields import validated
    from app.trial.comparison.request import LETTERS, ComparisonRequest, Settings

    if len(files) > len(LETTERS):
        refuse(f"--settings: At most {len(LETTERS)} files, one for each arm.")
    arms = [read_settings(file, Settings) for file in files]
    arms = [
        a.model_copy(update={"name": a.name or _name(f)}) for a, f in zip(arms, files, strict=True)
    ]
    population = arms[0].population.for_model(arms[0].model)
    shared = {"arms": arms, "population": population, "start_date": clock.today()}
    try:
        return [validated(ComparisonRequest, shared | chosen) for chosen in choices]
    except InvalidInput as refusal:
        name, _, within = refusal.errors[0].field.partition(".")
        index, _, field = within.partition(".")
        blamed = f"{files[int(index)]}: {field}" if within else f"--{name.replace('_', '-')}"
        refuse(f"{blamed}: {refusal.errors[0].message}")


def _name(file: Path) -> str:
    return "".join(filter(str.isprintable, file.stem))[:200]


@contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from app.planning.planner import compile_kernels

    compile_kernels(lambda message: typer.echo(message, err=True))
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task(title, total=total)
        yield lambda: progress.advance(task)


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

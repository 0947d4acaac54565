"""`il7 fit`: a population from a file of records, with no server or database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import FAILED, refuse
from app.errors import Refusal

if TYPE_CHECKING:
    from app.learning.result import FitResult


def fit(
    file: Annotated[
        Path, typer.Argument(help="Counts and injections, in any form that can be imported.")
    ],
    settings: Annotated[
        Path | None,
        typer.Option(metavar="JSON_FILE", help="A study's model, protocol and population."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Also check the fit on patients left out. Takes twice as long or more."
        ),
    ] = False,
    options: Annotated[
        str, typer.Option(metavar="JSON", help="Answers to questions about the file.")
    ] = "{}",
) -> None:
    """Fit the population model to the patients in a file."""
    from app.cli.settings_file import read_settings
    from app.imports.histories import read_histories
    from app.imports.options import parse_options
    from app.learning.fitting import FIT
    from app.learning.request import fit_request
    from app.learning.result import FitResult
    from app.planning.request import StudySettings
    from app.tasks.kinds import run_here
    from solver import on_first_compile

    try:
        chosen = read_settings(settings, StudySettings) if settings else StudySettings()
        protocol = chosen.protocol if "protocol" in chosen.model_fields_set else None
        histories = read_histories(file.read_bytes(), parse_options(options), protocol)
        request = fit_request(chosen, sorted(histories.items()), is_checked=check)
        with on_first_compile(lambda: typer.echo("Compiling the fit, this once only.", err=True)):
            result = FitResult.model_validate(run_here(FIT, request))
    except Refusal as refusal:
        refuse(str(refusal))
    except OSError as error:
        refuse(f"{error.filename}: {error.strerror}.")
    if as_json:
        typer.echo(result.model_dump_json().encode())
    else:
        _print(result)
    if not result.converged:
        refuse("The fit did not converge, so these values are not reliable.", FAILED)


def _print(result: "FitResult") -> None:
    from rich.console import Console

    from app.cli.summary import table_of
    from app.display import counted
    from app.planning.wording import DISCLAIMER

    table = table_of("", "Value", "Before", "Fitted", "90% interval")
    for value in result.intervals.values():
        fitted = f"{value.median:.3g}", f"{value.p05:.3g} to {value.p95:.3g}"
        table.add_row(value.label, f"{value.before:.3g}", *(["held"] if value.is_held else fitted))
    console = Console(markup=False, highlight=False)
    console.print(
        f"The {result.model} model, fitted to {counted(result.patients, 'patient')}: "
        f"{counted(result.counts, 'count')} and {counted(result.injections, 'injection')}.\n"
    )
    if result.conflicts:
        console.print(
            "The records contradict the starting values.", *result.conflicts, "", sep="\n"
        )
    console.print(table)
    if typical := result.typical:
        console.print(f"\nCD4 of a typical patient who starts one cycle at {typical.baseline:g}:")
        for week, old, new in zip(typical.weeks, typical.before, typical.fitted, strict=True):
            console.print(f"  Week {week}: {old.median:g} before the fit, {new.median:g} after it")
    checked = [result.held_out.summary] if result.held_out else []
    console.print("", *checked, *result.untold, *result.notes, "", DISCLAIMER, sep="\n")

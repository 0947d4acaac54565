"""`il7 fit`: a population from a file of records, with no server or database."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import FAILED, notify, read_settings, refuse, refusing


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
    from app.cli.study_summary import print_fit
    from app.imports.histories import read_histories
    from app.imports.options import parse_options
    from app.learning.fitting import FIT
    from app.learning.request import fit_request
    from app.learning.result import FitResult
    from app.planning.request import StudySettings
    from app.tasks.kinds import run_here
    from solver import on_first_compile

    with refusing():
        chosen = read_settings(settings, StudySettings) if settings else StudySettings()
        protocol = chosen.protocol if "protocol" in chosen.model_fields_set else None
        histories = read_histories(file.read_bytes(), parse_options(options), protocol)
        request = fit_request(chosen, sorted(histories.items()), is_checked=check)
        with on_first_compile(lambda: notify("Compiling the fit, this once only.")):
            result = FitResult.model_validate(run_here(FIT, request))
    if as_json:
        typer.echo(result.model_dump_json().encode())
    else:
        print_fit(result)
    if not result.converged:
        refuse("The fit did not converge, so these values are not reliable.", FAILED)

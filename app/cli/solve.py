"""`il7 solve`: plans from a file, with no server or database."""

import datetime as dt
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import notify, refuse, refusing


def solve(
    file: Annotated[
        str, typer.Argument(help="One plan request as JSON, or JSON Lines of them. - reads stdin.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON result a line.")] = False,
    runs: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=200_000,
            help="Simulated courses. 0 gives only the optimum, next decision and schedule.",
        ),
    ] = None,
    pdf: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Also write the schedule as a PDF.")
    ] = None,
) -> None:
    """Find the best schedule for each request in a file."""
    with _loading():
        from app.planning.planner import announce_compiling, make_plan
        from app.planning.request_file import read_requests

    now = dt.datetime.now().astimezone()
    with refusing():
        content = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
        requests = read_requests(content, now.date())
        if pdf and len(requests) > 1:
            refuse(f"--pdf takes one request, and this file holds {len(requests)}.")
        for number, request in enumerate(requests):
            if runs is not None:
                simulation = request.simulation.model_copy(update={"runs": runs})
                request = request.model_copy(update={"simulation": simulation})
            with nullcontext() if number else _loading(), announce_compiling(notify):
                result = make_plan(request).result
            if pdf:
                from app.exports.document import PlanDocument
                from app.exports.pdf import render_pdf

                pdf.write_bytes(render_pdf(PlanDocument.unsaved(request, result, now)))
            if as_json:
                typer.echo(result.model_dump_json().encode())
            else:
                from app.cli.summary import print_summary

                print_summary(request, result)


@contextmanager
def _loading() -> Iterator[None]:
    """Pause garbage collection, which would spend a fifth of a run on modules and kernels."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

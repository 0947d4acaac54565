"""The `il7` command. Each subcommand imports what it needs when it runs, to start quickly."""

import gc
from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import accounts, fit, imports, operations, serve, solve, trial

cli = typer.Typer(
    help="Plan interleukin-7 injections. Research decision support, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    # Rich's tracebacks can show local variables, which are patient data.
    pretty_exceptions_enable=False,
)


@cli.callback(invoke_without_command=True)
def _options(
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if show_version:
        typer.echo(f"il7 {version('il7-planner')}")
        raise typer.Exit
    gc.set_threshold(10_000)  # At the default of 700, a fifth of start-up is garbage collection.


cli.command()(solve.solve)
cli.command()(fit.fit)
cli.command()(trial.trial)
cli.command()(serve.serve)
cli.command()(serve.worker)
cli.command("import")(imports.import_file)
cli.command("undo-import")(imports.undo_import)
cli.command()(operations.backup)
cli.command()(operations.restore)
cli.command()(operations.compact)
cli.add_typer(operations.audit, name="audit")
cli.add_typer(accounts.token, name="token")
cli.add_typer(accounts.user, name="user")

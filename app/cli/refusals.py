"""Ends a command with an error message and an exit code."""

from typing import NoReturn

import typer

BAD_INPUT, FAILED = 2, 1


def refuse(message: str, exit_code: int = BAD_INPUT) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(exit_code)

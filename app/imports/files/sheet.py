"""Rows of cells, whatever kind of file they came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from app.errors import InvalidInput
from app.imports.findings import Cell


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Sequence[Cell]]]
    """Every row from the first, empty ones too. Text is parsed as it is asked for."""
    name: str = ""
    separator: str = ""
    hidden: bool = False


def unreadable(message: str) -> InvalidInput:
    return InvalidInput.at("file", message)

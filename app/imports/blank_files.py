"""Template files to fill in. They hold headings only, so no example can end up in a record."""

from typing import NamedTuple


class BlankFile(NamedTuple):
    title: str
    headings: tuple[str, ...]
    example: tuple[str, ...]


BLANK_FILES = {
    "visits": BlankFile(
        "One visit a row",
        ("subject", "date", "cd4 (cells/uL)", "ki67 (cells/uL)", "dose (ug/kg)", "weight (kg)"),
        ("S-001", "2026-03-02", "340", "8", "20", "70"),
    ),
    "results": BlankFile(
        "One result a row",
        ("subject", "date", "test", "value", "unit"),
        ("S-001", "2026-03-02", "CD4", "0.34", "10^9/L"),
    ),
    "parameters": BlankFile(
        "Estimated parameters",
        ("subject", "lambda", "rho", "weight (kg)"),
        ("S-001", "2.55", "2.06", "70"),
    ),
}

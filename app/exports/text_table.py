"""A table whose cells are already words."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    rows: list[list[str]]
    marked: list[int] = field(default_factory=list)
    """The rows to set in bold."""
    note: str = ""
    head: list[str] = field(default_factory=list)
    """The columns' titles, where they depend on the plan."""

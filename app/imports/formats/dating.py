"""Which column dates each column of values."""

import re

from app.imports.formats.columns import Columns
from app.imports.formats.headings import is_date_like
from app.imports.options import PARAMETERS

_DATES = ("date", "count_date", "dose_date")


def date_column(columns: Columns, quantity: str, value_name: str) -> int | None:
    """The column that dates these values: −1 if they need none, None if it has to be asked."""
    if quantity in PARAMETERS:
        return -1
    names = [name.casefold() for name in columns.table.names]
    if (settled := columns.found.settled("dates", value_name)) and settled.casefold() in names:
        return names.index(settled.casefold())
    unknown = [index for index in columns.having("ignore") if _holds_dates(columns, index)]
    dated = [*columns.having(*_DATES), *unknown]
    own = {"dose": "dose_date", "weight": "date"}.get(quantity, "count_date")
    fitting = _of_same_visit(columns, dated, value_name) or columns.having(own)
    fitting = fitting or columns.having("date")
    if not fitting and (quantity == "weight" or all(map(columns.is_settled, unknown))):
        fitting = columns.having(*_DATES) or columns.having("day")
    fitting = [index for index in fitting if columns.is_settled(index)] or fitting
    if len(fitting) == 1 or quantity == "weight":
        return fitting[0] if len(fitting) == 1 else -1
    offered = [columns.name(index) for index in dated or columns.having("ignore")]
    columns.found.ask(
        f"Which column holds the date of “{value_name}”?",
        [(name, {"dates": {value_name: name}}) for name in offered]
        + [
            (f"{name}, in study days", {"columns": {name: "day"}, "dates": {value_name: name}})
            for name in (map(columns.name, columns.having("day")) if dated else offered)
        ],
        columns.table.sheet.name,
    )
    return None


def _holds_dates(columns: Columns, index: int) -> bool:
    profile = columns.table.profiles[index]
    return profile.holds_dates or (not profile.values and is_date_like(columns.name(index)))


def _of_same_visit(columns: Columns, dated: list[int], value_name: str) -> list[int]:
    """Where visits stand side by side, `v2_date` belongs to `v2_cd4`."""
    visit = _visit(value_name)
    same = [index for index in dated if visit and _visit(columns.name(index)) == visit]
    return same if len(same) == 1 else []


def _visit(name: str) -> list[str]:
    return re.findall(r"\d+", re.sub(r"(?i)cd.?4|ki.?67|il.?7|\(.*\)| #\d+$", "", name))

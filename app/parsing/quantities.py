"""Counts, doses and weights, brought to the planner's units and held to its limits.

The unit may be given apart or follow the number ("0,35 G/L"). Without one, the planner's own is
meant: cells/µL, µg/kg or kg.
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf

from pydantic import TypeAdapter

from app.parsing import units
from app.parsing.numbers import DecimalMark, Readings, choose, split_number
from app.parsing.text import Unreadable, quoted, within
from app.planning.fields import Cd4, Cells, Dose, WeightKg

_CD4 = TypeAdapter[float](Cd4)
_CELLS = TypeAdapter[float](Cells)
_DOSE = TypeAdapter[float](Dose)
_WEIGHT = TypeAdapter[float](WeightKg)

LEAST_UNITLESS_FRACTIONAL_CD4 = 10
"""Below this, a fractional count with no unit is far more likely to be in 10^9/L."""
LARGEST_USUAL_TOTAL_UG = 10_000


def read_cd4(
    entry: str | float, unit: str | None = None, *, decimal: DecimalMark | None = None
) -> float:
    """Read a CD4 count, in cells per µL."""
    readings, size, has_unit = _split(entry, unit, _cd4_unit)
    if size == 1 and not decimal and readings.get("comma", inf) < readings.get("point", 0):
        decimal = "point"  # Nobody counts cells to a thousandth, so 1,250 is 1250.
    count = _settle(readings, size, _CD4, decimal, entry)
    if not has_unit and count < LEAST_UNITLESS_FRACTIONAL_CD4 and not count.is_integer():
        raise Unreadable(
            f"{count:g} looks like a count in 10^9/L, which would be {count * 1000:g} cells/µL. "
            "Give its unit."
        )
    return count


def read_ki67(
    entry: str | float,
    unit: str | None = None,
    *,
    cd4: float | None = None,
    decimal: DecimalMark | None = None,
) -> float:
    """Read Ki67⁺ CD4 in cells per µL. A percentage is taken of `cd4`, that date's count."""

    def size_of(unit: str) -> float:
        if not (share := units.share(unit)):
            return _count_unit(unit)
        if cd4 is None:
            raise Unreadable("Ki67 in % needs the CD4 count of the same date to become a count.")
        return cd4 * share

    readings, size, _ = _split(entry, unit, size_of)
    if cd4 is not None:
        readings = {m: v for m, v in readings.items() if v * size <= cd4} or readings
    return _settle(readings, size, _CELLS, decimal, entry)


def read_dose(
    entry: str | float,
    unit: str | None = None,
    *,
    weight_kg: float | None = None,
    decimal: DecimalMark | None = None,
) -> float:
    """Read a dose in µg per kg. A total in µg or mg is divided by `weight_kg`."""

    def size_of(unit: str) -> float:
        if per_kg := units.micrograms_per_kg(unit):
            return per_kg
        if not (total := units.micrograms(unit)):
            raise Unreadable(f"{quoted(unit)} is not a unit of dose. Use µg/kg, or µg in all.")
        if weight_kg is None:
            raise Unreadable(
                f"A total dose in {unit} needs the patient's weight. "
                "Record the weight, or give the dose in µg/kg."
            )
        return total / weight_kg

    readings, size, _ = _split(entry, unit, size_of)
    if size <= 1 and not decimal and max(readings.values()) < LARGEST_USUAL_TOTAL_UG:
        # 1,400 and 1.400 are totals in µg, and must never pass as 1.4.
        decimal = "comma" if readings.get("comma", 0) > readings.get("point", 0) else "point"
    dose = _settle(readings, size, _DOSE, decimal, entry, digits=2)
    if size < 1 and dose < 1:
        raise Unreadable(
            f"As a total in µg, {quoted(entry)} would be only {dose:g} µg/kg. "
            "It looks like a dose in µg/kg: check its unit."
        )
    return dose


def read_weight(
    entry: str | float, unit: str | None = None, *, decimal: DecimalMark | None = None
) -> float:
    readings, size, _ = _split(entry, unit, _weight_unit)
    return _settle(readings, size, _WEIGHT, decimal, entry, digits=2)


def _count_unit(unit: str) -> float:
    if size := units.cells_per_microlitre(unit):
        return size
    raise Unreadable(f"{quoted(unit)} is not a unit of a cell count. Use cells/µL or 10^9/L.")


def _cd4_unit(unit: str) -> float:
    if units.is_percent(unit):
        raise Unreadable(
            "This is a percentage (CD4 as a share of lymphocytes), not a count. "
            "Give the absolute count, in cells/µL."
        )
    return _count_unit(unit)


def _weight_unit(unit: str) -> float:
    if size := units.kilograms(unit):
        return size
    raise Unreadable(f"{quoted(unit)} is not a unit of weight. Use kg or lb.")


def _split(
    entry: str | float, unit: str | None, size_of: Callable[[str], float]
) -> tuple[Readings, float, bool]:
    """Return the number's readings, the size of its unit, and whether a unit was named at all."""
    readings, own_unit = split_number(entry)
    sizes = {size_of(name) for name in (own_unit, (unit or "").strip()) if name}
    if len(sizes) > 1:
        raise Unreadable(f"{quoted(entry)} is not in the stated unit, {quoted(unit)}.")
    return readings, next(iter(sizes), 1.0), bool(sizes)


def _settle(
    readings: Readings,
    size: float,
    limits: TypeAdapter[float],
    decimal: DecimalMark | None,
    entry: str | float,
    digits: int = 6,
) -> float:
    """Return the value in our unit. Of two readings, one past the limits cannot be meant."""
    values = {
        mark: value if size == 1 else round(value * size, digits)
        for mark, value in readings.items()
    }
    if len(set(values.values())) > 1 and not decimal:
        possible: Readings = {}
        for mark, value in values.items():
            with suppress(Unreadable):
                possible[mark] = within(limits, value)
        values = possible or {"point": values["point"]}
    return within(limits, choose(values, decimal, entry))

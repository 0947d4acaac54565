"""Converting an entry as it was sent to cells/µL and µg/kg."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.errors import InvalidInput
from app.parsing import Unreadable, is_missing, read_cd4, read_dose, read_ki67
from app.patients.readings import Reading, reading_of, weight_on
from app.patients.schemas import NewEntry, NewMeasurement, NewSample, NewWeight
from app.planning.fields import validated
from app.planning.request import Measurement
from app.planning.wording import cells_text, dose_text

Converted = tuple[Reading, list[str]]
"""The entry, and a note of each value that was not stored as it came."""


def convert(new: NewEntry, record: list[Reading]) -> Converted:
    if isinstance(new, NewSample):
        return Reading(new.date), []
    if isinstance(new, NewWeight):
        return Reading(date=new.date, weight_kg=new.weight_kg), []
    if isinstance(new, NewMeasurement):
        return _measurement(new, [r.cd4 for r in record if r.date == new.date and r.cd4])
    with _blaming("dose"):
        dose = read_dose(new.dose, new.unit, weight_kg=weight_on(record, new.date))
    notes = [] if dose == new.dose else [f"The dose was read as {dose_text(dose)}."]
    return Reading(new.date, dose=dose), notes


def _measurement(new: NewMeasurement, counts_of_date: list[float]) -> Converted:
    cd4 = ki67_count = None
    if new.cd4 is not None and not is_missing(new.cd4):
        with _blaming("cd4"):
            cd4 = read_cd4(new.cd4, new.unit)
    if new.ki67_count is not None and not is_missing(new.ki67_count):
        # Among replicates, there is no telling which count a percentage is of.
        of_count = cd4 or (counts_of_date[0] if len(counts_of_date) == 1 else None)
        with _blaming("ki67_count"):
            ki67_count = read_ki67(new.ki67_count, new.ki67_unit, cd4=of_count)
    notes = [
        f"{name} has no result, so it was skipped."
        if read is None
        else f"{name} was read as {cells_text(read)}."
        for name, sent, read in (("CD4", new.cd4, cd4), ("Ki67⁺", new.ki67_count, ki67_count))
        if sent != read
    ]
    count = validated(Measurement, {"date": new.date, "cd4": cd4, "ki67_count": ki67_count})
    return reading_of(count), notes


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        raise InvalidInput.at(field, str(error)) from None

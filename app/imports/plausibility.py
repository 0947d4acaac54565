"""Whether a file's injections could have been given under the protocol.

One injection out of place is a deviation. More suggest a column that is not what it seems, such as
a dose level repeated on every visit.
"""

import datetime as dt
from collections import defaultdict

from app.imports.findings import Extraction
from app.imports.records import Record
from app.parsing.text import quoted
from app.planning.request import Injection, Measurement, Protocol
from app.planning.warnings import HIGHEST_TOLERATED_DOSE
from app.planning.wording import dose_text, short_date

_MOST_IN_A_CYCLE, _LONGEST_CYCLE_DAYS, _LEAST_DAYS_APART = 3, 21, 4
_EARLY_START_DAYS = 14
_VISITS_TO_SUSPECT = 3


def hold_back_implausible(found: Extraction, records: list[Record]) -> list[Record]:
    """Ask about implausible injections not yet stored. Return the records to go on with."""
    if found.options.doses:
        return records
    doses: dict[str, dict[dt.date, float]] = defaultdict(dict)
    visits: dict[str, set[dt.date]] = defaultdict(set)
    for subject, value, _ in records:
        if isinstance(value, Injection):
            doses[subject][value.date] = value.dose
        elif isinstance(value, Measurement):
            visits[subject].add(value.date)
    oddities = {s: _oddity(own, visits[s], found.protocol) for s, own in doses.items()}
    odd = {subject: oddity for subject, oddity in oddities.items() if oddity}
    stored = found.stored_values("dose", set(odd))
    new = [s for s, (dates, _) in odd.items() if any((s, date) not in stored for date in dates)]
    if not new:
        return records
    unused: dict[str, dict[str, str]] = defaultdict(dict)
    theirs = (r for r in records if r.subject_id == new[0] and isinstance(r.value, Injection))
    for source in {record.origins[0].source for record in theirs}:
        unused["columns" if source.name == source.column else "tests"][source.name] = "ignore"
    others = f" Other patients like this: {len(new) - 1:,}." if len(new) > 1 else ""
    found.ask(
        f"{quoted(new[0])} would have {odd[new[0]][1]}.{others} Was each of these doses an "
        "injection of IL-7 that was given?",
        [("Yes: each was given", {"doses": "given"}), ("No: do not use these doses", dict(unused))],
    )
    return [record for record in records if not isinstance(record.value, Injection)]


def _oddity(
    doses: dict[dt.date, float], visits: set[dt.date], protocol: Protocol
) -> tuple[list[dt.date], str] | None:
    """Return the dates that are out of place, and a description."""
    highest = max(HIGHEST_TOLERATED_DOSE, *protocol.doses)
    if high := [date for date, dose in doses.items() if dose > highest * 1.05]:
        return high, f"{dose_text(doses[high[0]])} on {short_date(high[0])}, above the protocol's"
    dates = sorted(doses)
    misplaced = _outside_cycles(dates, protocol)
    is_on_every_visit = len(visits) >= _VISITS_TO_SUSPECT and visits <= doses.keys()
    if len(misplaced) < (1 if is_on_every_visit else 2):
        return None
    return misplaced, (
        f"{len(dates)} injections from {short_date(dates[0])} to {short_date(dates[-1])}, where "
        f"the protocol gives {protocol.injections_per_cycle} in {protocol.min_cycle_gap_days} days"
    )


def _outside_cycles(dates: list[dt.date], protocol: Protocol) -> list[dt.date]:
    gap = max(protocol.min_cycle_gap_days - _EARLY_START_DAYS, _LONGEST_CYCLE_DAYS + 1)
    cycle, misplaced = dates[:1], []
    for date in dates[1:]:
        day = (date - cycle[0]).days
        has_room = len(cycle) < _MOST_IN_A_CYCLE and day <= _LONGEST_CYCLE_DAYS
        if day >= gap:
            cycle = [date]
        elif has_room and (date - cycle[-1]).days >= _LEAST_DAYS_APART:
            cycle.append(date)
        else:
            misplaced.append(date)
    return misplaced

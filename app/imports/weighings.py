"""A weight that a file carries along from visit to visit."""

import datetime as dt
from collections.abc import Mapping, Sequence

from app.imports.findings import Finding
from app.patients.bulk import Weight


def carried_along(
    weighed: Mapping[dt.date, Sequence[Finding]], stored: Sequence[Weight]
) -> set[dt.date]:
    """The dates whose weight is also the one before and the one after, and so changes no dose."""
    written = {
        date: {(each.value, each.unit, each.source, each.is_corrected) for each in findings}
        for date, findings in weighed.items()
    }
    dates = sorted({*weighed, *(weight.date for weight in stored)})
    stored_dates = {weight.date for weight in stored}
    return {
        date
        for before, date, after in zip(dates, dates[1:], dates[2:], strict=False)
        if date not in stored_dates and written.get(before) == written[date] == written.get(after)
    }

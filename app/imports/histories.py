"""Reads a file's counts and injections with no study or database."""

import datetime as dt
from collections import defaultdict

from app import clock
from app.errors import FieldError, InvalidInput
from app.imports.findings import Extraction
from app.imports.options import ImportOptions
from app.imports.reader import Document, open_document, read_records
from app.imports.report import BLOCKING
from app.parsing.text import quoted
from app.planning.fields import validated
from app.planning.request import History, Injection, Measurement, Protocol

_ANY_PROTOCOL = Protocol(injections_per_cycle=3, min_cycle_gap_days=28)
_ANY_DAY_ZERO = dt.date(2000, 1, 3)
_MOST_FAULTS = 50


def read_histories(
    content: bytes, options: ImportOptions | None = None, protocol: Protocol | None = None
) -> dict[str, History]:
    """Return each subject's history. A question or a refused row raises `InvalidInput`.

    Study days need no date of day 0 here, since only their differences matter.
    """
    options = ImportOptions(day_zero=_ANY_DAY_ZERO).updated(options or ImportOptions())
    found = Extraction(options, clock.today(), protocol or _ANY_PROTOCOL)
    records = read_records(open_document(content, Document(encoding=options.encoding)), found)
    faults = [FieldError("options", q.question().with_answers()) for q in found.asked.values()]
    faults += [
        FieldError("file", f"At row {rows[0]}: {message}")
        for (outcome, message, *_), rows in found.notices.items()
        if outcome in BLOCKING
    ]
    if faults:
        raise InvalidInput(*faults[:_MOST_FAULTS])
    entries: dict[str, dict[Measurement | Injection, None]] = defaultdict(dict)
    for subject, value, _ in records:
        if isinstance(value, Measurement | Injection):
            entries[subject][value] = None
    return {subject: _history(subject, list(own)) for subject, own in entries.items()}


def _history(subject: str, entries: list[Measurement | Injection]) -> History:
    entries.sort(key=lambda entry: entry.date)
    parts = {
        "measurements": [entry for entry in entries if isinstance(entry, Measurement)],
        "injections": [entry for entry in entries if isinstance(entry, Injection)],
    }
    try:
        return validated(History, parts)
    except InvalidInput as error:
        raise InvalidInput.at("file", f"{quoted(subject)}: {error.errors[0].message}") from None

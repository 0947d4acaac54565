"""Reads a file's counts and injections with no study or database."""

from collections import defaultdict

from app import clock
from app.errors import FieldError, InvalidInput
from app.imports.findings import Extraction
from app.imports.options import ImportOptions
from app.imports.reader import extract, open_document
from app.imports.records import Known, assemble
from app.imports.report import BLOCKING
from app.imports.service import _with_answers
from app.parsing.text import quoted
from app.planning.request import History, Injection, Measurement, Protocol


def read_histories(
    content: bytes, options: ImportOptions | None = None, protocol: Protocol | None = None
) -> dict[str, History]:
    """Each subject's history. An open question or a refused row raises `InvalidInput`."""
    found = Extraction(options or ImportOptions())
    extract(open_document(content), found)
    records = assemble(found, Known(clock.today(), {}, lambda subjects: {}))
    faults = [FieldError("options", _with_answers(each)) for each in found.questions.values()]
    faults += [
        FieldError("file", f"At row {rows[0]}: {message}")
        for (outcome, message, *_), rows in found.notices.items()
        if outcome in BLOCKING
    ]
    if faults:
        raise InvalidInput(*faults)
    entries: dict[str, dict[Measurement | Injection, None]] = defaultdict(dict)
    for subject, value, _ in records:
        if isinstance(value, Measurement | Injection):
            entries[subject][value] = None
    histories = {}
    for subject, own in entries.items():
        dated = sorted(own, key=lambda entry: entry.date)
        injections = [entry for entry in dated if isinstance(entry, Injection)]
        if len({injection.date for injection in injections}) < len(injections):
            raise InvalidInput.at("file", f"{quoted(subject)} has two injections on one date.")
        counts = [entry for entry in dated if isinstance(entry, Measurement)]
        histories[subject] = History(measurements=counts, injections=injections)
    return histories

"""Thirty files as other sites write them. They are invented, and their results model-labelled.

`right.tsv` has each file's records, in 2026. A file named like `x.ods.txt` is saved as ods first.
"""

import csv
import datetime as dt
import re
from contextlib import suppress
from pathlib import Path

import pytest

from tests.imports.files import in_one_round, read, transport_file, workbook
from tests.imports.writers import ods_file, spss_file, stata_file, xls_file, zipped

FOLDER = Path(__file__).parent / "other_sites"
FILES = {file.name[:2]: file for file in sorted(FOLDER.glob("[0-9]*"))}
CODE_PAGES = {"11": "cp1252", "26": "cp1251"}
VALUE_LABELS = {
    "04": {"sex": {1: "Male", 2: "Female"}},
    "14": {"MUESTRA": {1: "Sangre", 2: "LCR", 3: "Lavado broncoalveolar"}},
    "25": {"arm": {0: "Control", 1: "Active"}},
}
QUANTITIES = {"cd4": "cd4", "ki67_count": "ki67", "dose": "dose", "weight_kg": "weight"}

STOPPING = ("07", "11", *map(str, range(13, 31)))
# The answer to each open question, in the order asked. The other files are right as proposed.
YES, NO_DOSE, DAY_ZERO = "Yes", "No injection", dt.date(2026, 3, 2)
ANSWERS = {
    "16": [DAY_ZERO],
    "17": [{"1": "CD4", "2": "Ki67", "3": "Something else"}, DAY_ZERO],
    "20": ["Something else"],
    "21": ["All: Yes", {"0": YES, "1": NO_DOSE}],
    "22": ["1ª", "All: Date of a further injection"],
    "27": ["Not used"],
}


def typed(cell):
    for kind in (float, dt.date.fromisoformat):
        with suppress(ValueError):
            return kind(cell)
    return cell or None


def rows_in(text):
    return [list(map(typed, row)) for row in csv.reader(text.splitlines())]


def content_of(number):
    text, kind = FILES[number].read_text("utf-8"), FILES[number].suffixes[0]
    _, *parts = re.split(r"(?m)^\[(.+)\]\n", text)
    members = dict(zip(parts[::2], parts[1::2], strict=True))
    if save := {".xlsx": workbook, ".xls": xls_file, ".ods": ods_file}.get(kind):
        return save({name: rows_in(table) for name, table in members.items()})
    if save := {".dta": stata_file, ".sav": spss_file}.get(kind):
        names, labels, *rows = rows_in(text)
        return save(names, labels, rows, VALUE_LABELS[number])
    if kind == ".xpt":
        columns = zip(*csv.reader(text.splitlines()), strict=True)
        return transport_file({name: cells for name, *cells in columns})
    if kind == ".zip":
        return zipped(members)
    return text.replace("\n", "\r" if kind == ".hl7" else "\n").encode(
        CODE_PAGES.get(number, "utf-8")
    )


def right_records(number):
    lines = (line.split("\t") for line in (FOLDER / "right.tsv").read_text("utf-8").splitlines())
    return sorted(
        f"{subject} {record}"
        for file, subject, records in lines
        if file == number
        for record in records.split(", ")
    )


@pytest.mark.parametrize("number", FILES)
def test_a_file_gives_its_right_records_after_at_most_one_round(number):
    content, options = content_of(number), {"today": dt.date(2026, 12, 1)}
    assert bool(read(content, **options).questions) == (number in STOPPING)
    options |= {"encoding": "cp1251"} if number == "26" else {}
    records = [
        f"{subject} {quantity} {values['date'][5:]} {round(values[key], 1):g}"
        for subject, values in in_one_round(content, *ANSWERS.get(number, ()), **options)
        for key, quantity in QUANTITIES.items()
        if key in values
    ]
    assert records
    assert sorted(records) == right_records(number)

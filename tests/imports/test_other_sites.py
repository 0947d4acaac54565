"""Thirty files as other sites write them. They are invented, and their results model-labelled.

`right.tsv` has each file's records, in 2026. A file named like `x.ods.txt` is saved as ods first.
"""

import csv
import datetime as dt
import re
from contextlib import suppress
from pathlib import Path

import pytest

from app.imports.options import merged
from tests.imports.files import read, transport_file, workbook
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

# One answer for each question, in the order asked: a choice's label, or one for each item.
YES, NO, NO_DOSE = "Yes", "No: use nothing", "No injection"
DAY_ZERO, FURTHER = dt.date(2026, 3, 2), "Date of a further injection"
ANSWERS = {
    "07": ["Patient.identifier"],
    "11": ["All: Yes", {"ja": YES, "nein": NO_DOSE}],
    "12": ["Actual date", "Read it"],
    "13": [{"Interleuchina-7": YES, "Cetirizina": NO, "Filgrastim": NO}, "Read it"],
    "14": ["Only “Sangre”"],
    "15": ["Collected", {"1": YES, "0": NO}],
    "16": [{"(blank)": YES, "C": NO}, DAY_ZERO],
    "17": ["Result of the test", {"1": "CD4", "2": "Ki67", "3": "Something else"}, DAY_ZERO],
    "18": [{"(blank)": YES, "CLOTTED": NO}, "Not used"],
    "19": [NO, NO],
    "20": ["Patient.identifier", "Something else", NO],
    "21": ["All: Yes", {"0": YES, "1": NO_DOSE}],
    "22": ["1ª", FURTHER, FURTHER],
    "23": ["Study No"],
    "24": ["CD4 count"],
    "25": [{"Active": YES, "Control": NO_DOSE}],
    "26": [
        "Пациент",
        "Unit",
        "Результат",
        "Name of the test",
        "Пациент",
        {"CD4 абс.": "CD4", "CD4 отн.": "Something else"},
        "Дата",
    ],
    "27": ["Not used"],
    "28": ["Only “Toegediend”"],
    "29": [{"(blank)": YES, "LOCF": NO}],
    "30": ["IL-7 dose given", NO_DOSE],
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


def options_for(question, answer):
    if question.date_option:
        return {question.date_option: answer}
    if isinstance(answer, str):
        chosen = [choice for choice in question.choices if choice.label.startswith(answer)]
        assert chosen, question
        return chosen[0].options
    assert {item.label for item in question.items} == set(answer), question.text
    options = {}
    for item in question.items:
        choice = next(each for each in item.choices if each.label.startswith(answer[item.label]))
        options = merged(options, choice.options)
    return options


@pytest.mark.parametrize("number", FILES)
def test_a_file_gives_its_right_records_after_just_its_questions(number):
    content, options = content_of(number), {"today": dt.date(2026, 12, 1)}
    for answer in ANSWERS.get(number, ()):
        options = merged(options, options_for(read(content, **options).questions[0], answer))
    records = [
        f"{subject} {quantity} {values['date'][5:]} {round(values[key], 1):g}"
        for subject, values in read(content, **options).clean
        for key, quantity in QUANTITIES.items()
        if key in values
    ]
    assert records
    assert sorted(records) == right_records(number)

import datetime as dt

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from app.errors import InvalidInput, TooLarge
from app.imports import findings
from app.imports.files.sheet import Allowance
from app.imports.reader import Document, open_document
from tests.imports.files import count, injection, read, workbook

HEADINGS = ["subject", "date", "cd4", "ki67"]
MARCH_2 = dt.date(2026, 3, 2)
COUNTS = [HEADINGS, [1017, MARCH_2, 400]]


def formatted(cell, number_format):
    return lambda book: setattr(book["Lab"][cell], "number_format", number_format)


def test_a_table_is_found_below_a_title_and_keeps_the_sheets_row_numbers():
    rows = [
        ["Results"],
        [],
        [None, *HEADINGS],
        [None, 1017, MARCH_2, 400],
        [None, 1, MARCH_2, "ND"],
    ]
    result = read(workbook({"Read me": [["cd4", "the count"], ["date", "when"]], "Lab": rows}))
    assert result.clean == [count("1017", "2026-03-02", 400)]
    assert result.places("skipped") == [(5, "cd4")]
    assert any("Read me" in note for note in result.found.notes)


def test_every_sheet_with_data_is_read():
    doses = [["subject", "date", "dose"], [1017, dt.datetime(2026, 3, 2, 23, 30), 20]]  # noqa: DTZ001
    assert read(workbook({"Lab": COUNTS, "Treatment": doses})).clean == [
        count("1017", "2026-03-02", 400),
        injection("1017", "2026-03-02", 20),
    ]


def test_a_sheet_of_planned_doses_is_asked_about():
    content = workbook({"Lab": COUNTS, "Planned": [["subject", "date", "dose"], [1, MARCH_2, 20]]})
    [question] = read(content).questions
    assert [len(read(content, **choice.options).clean) for choice in question.choices] == [2, 1]


def test_a_hidden_sheet_is_left_alone_and_named():
    sheets = {"Lab": COUNTS, "Old": [HEADINGS, [2, MARCH_2, 1]]}
    result = read(workbook(sheets, lambda book: setattr(book["Old"], "sheet_state", "hidden")))
    assert len(result.clean) == 1
    assert "Sheet “Old” is hidden, and was not read." in result.found.notes


def test_the_date_system_of_old_macs_gives_the_same_dates():
    content = workbook({"Lab": COUNTS}, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert read(content).clean == [count("1017", "2026-03-02", 400)]


@pytest.mark.parametrize(("mask", "shown"), [("000000", "001017"), ('"S-"00\\-000', "S-01-017")])
def test_an_id_is_read_as_the_sheet_shows_it(mask, shown):
    assert read(workbook({"Lab": COUNTS}, formatted("A2", mask))).clean[0][0] == shown


def test_a_cell_formatted_as_a_percentage_is_one():
    rows = [HEADINGS, ["A", MARCH_2, 400, 0.02125]]
    assert read(workbook({"Lab": rows}, formatted("D2", "0.0%"))).clean == [
        count("A", "2026-03-02", 400, 8.5)
    ]


@pytest.mark.parametrize(("cell", "outcome"), [("#DIV/0!", "skipped"), ("=1+1", "refused")])
def test_an_error_or_an_uncalculated_formula_is_reported(cell, outcome):
    result = read(workbook({"Lab": [HEADINGS, ["A", MARCH_2, 400, cell]]}))
    assert result.places(outcome) == [(2, "ki67")]


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    rows = [HEADINGS, ["A", dt.date(2026, 3, 4), 400], ["A", "13/04/2026", 410]]
    [(row, _, message)] = read(workbook({"Lab": rows})).notices("refused")
    assert row == 2
    assert "swapped day and month" in message


def test_a_huge_sparse_sheet_is_refused_before_it_is_laid_out():
    content = workbook({"Lab": COUNTS}, lambda book: book["Lab"].cell(1_048_576, 16_384, "x"))
    with pytest.raises(TooLarge, match="5,000,000 cells"):
        read(content)


def test_formatting_far_from_the_table_is_no_obstacle():
    assert len(read(workbook({"Lab": COUNTS}, formatted("XFD1048576", "0.0"))).clean) == 1


def test_a_workbook_that_unpacks_past_the_limit_is_refused():
    with pytest.raises(TooLarge, match="unpack"):
        open_document(workbook({"Lab": COUNTS}), Document(allowance=Allowance(unpacked_bytes=5000)))


def test_too_many_rows_are_refused():
    with pytest.raises(TooLarge, match="500,000"):
        read("subject,date,cd4\n" + "A,,\n" * (findings.MAX_ROWS + 1))


def test_too_many_columns_are_refused():
    with pytest.raises(TooLarge, match="5,000 columns"):
        read("subject,date,cd4" + ",x" * 5000)


def test_a_damaged_workbook_is_refused():
    with pytest.raises(InvalidInput, match="damaged"):
        read(workbook({"Lab": COUNTS})[:-200])

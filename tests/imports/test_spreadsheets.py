"""Long and wide tables, as people, Windows and spreadsheets save them."""

import pytest

from app.errors import InvalidInput
from tests.imports.files import count, injection, read, weight

WIDE = "subject,date,cd4,ki67,dose,weight\nZoé,2026-03-02,340,8,20,70\nZoé,2026-03-09,560,,,\n"
RECORDS = [
    count("Zoé", "2026-03-02", 340, 8),
    injection("Zoé", "2026-03-02", 20),
    weight("Zoé", "2026-03-02", 70),
    count("Zoé", "2026-03-09", 560),
]
LONG = "subject,date,test,value,unit\n"
FIRST_LINE, BODY = WIDE.split("\n", 1)


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        *(WIDE.replace(",", mark) for mark in (";", "|", "\t", ", ", " ; ")),
        *(WIDE.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(WIDE.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,,,\n")),
        "sep=;\n" + WIDE.replace(",", ";"),
        "CD4 results, site 3; spring\n\nExported:,2026-04-01\n" + WIDE,
        WIDE + "Total,,900,8,20,70\n" + FIRST_LINE,
        WIDE.replace("é", "e\u0301").replace("Zo", " Zo"),
        f"{FIRST_LINE}\n,,cells/µL,cells/µL,µg/kg,kg\n{BODY}",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert read(content).clean == RECORDS


@pytest.mark.parametrize(
    "headings",
    [
        "SUBJECT,DATE,CD4,KI67,DOSE,WEIGHT",
        "Patient ID,Visit Date,CD4 Count,Ki-67,IL-7 Dose,Body weight",
        "subject_id,visit_date,cd4_abs,ki67_count,dose_ug_kg,weight_kg",
        "ID,Date of visit,CD4+ T cells (cells/µL),Ki67+ CD4 (/mm³),Dose (µg/kg),Weight [kg]",
        "PatientID,SampleDate,CD4Count,Ki67Count,dose_mcg_per_kg,WT",
        "Participant,Date (yyyy-mm-dd),cd4_cells_ul,ki67_per_ul,dose_ugkg,Poids",
    ],
)
def test_ordinary_synonyms_need_no_mapping(headings):
    assert read(f"{headings}\n{BODY}").clean == RECORDS


def test_columns_that_are_not_used_are_named():
    result = read("subject,date,cd4,CD4 %,room\nA,2026-03-02,350,22,20")
    assert "Columns not used: “CD4 %”, “room”." in result.found.notes


def test_units_in_headings_are_applied():
    table = "id;date;CD4 (10^9/L);ki67_pct;dose_ug;weight_lb\nA;2026-03-02;0,4;2,5;1400;154,32"
    assert read(table).clean == [
        count("A", "2026-03-02", 400, 10),
        injection("A", "2026-03-02", 20),
        weight("A", "2026-03-02", 70),
    ]


def test_one_unit_column_speaks_only_of_what_it_can_measure():
    table = "subject,date,cd4,unit,dose\nA,2026-03-02,0.35,10^9/L,20"
    assert read(table).clean == [count("A", "2026-03-02", 350), injection("A", "2026-03-02", 20)]


def test_each_of_several_unit_columns_belongs_to_the_value_before_it():
    table = "subject,date,cd4,unit,ki67,unit\nA,2026-03-02,0.4,G/L,8,/uL"
    assert read(table).clean == [count("A", "2026-03-02", 400, 8)]


def test_three_rows_of_one_date_are_one_count_and_one_injection():
    rows = "A,2026-03-02,IL-7,20,µg/kg\nA,2026-03-02,Ki67,2,%\nA,2026-03-02,CD4,400,/uL\n"
    assert read(LONG + rows).clean == [
        injection("A", "2026-03-02", 20),
        count("A", "2026-03-02", 400, 8),
    ]


@pytest.mark.parametrize("result", ["", ".", "NA", "ND", "not done", "<20", "> 2000"])
def test_no_result_is_skipped_and_reported_and_never_a_number(result):
    for table, column in (
        (f"{LONG}A,2026-03-02,CD4,{result},/uL", "value"),
        (f"subject,date,cd4\nA,2026-03-02,{result}", "cd4"),
    ):
        assert read(table).clean == []
        assert read(table).places("skipped") == [(2, column)]


def test_a_sign_in_its_own_column_makes_the_result_a_bound():
    assert read("subject,date,test,operator,value\nA,2026-03-02,CD4,<,20").clean == []


def test_other_tests_are_skipped_by_name():
    tests = ("CD8", "CD4%", "CD4/CD8 ratio", "CD45", "8123-2", "Ki67- CD4+", "CD3+CD4+CD8-")
    result = read(LONG + "".join(f"A,2026-03-02,{test},350,\n" for test in tests))
    assert result.clean == [count("A", "2026-03-02", 350)]
    assert result.places("skipped") == [(row, "test") for row in range(2, 8)]


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("A,2026-03-02,CD4,22,%", "value", "percentage"),
        ("A,2026-03-02,CD4,22 %,", "value", "percentage"),
        ("A,2026-03-02,CD4,0.35,", "value", "10^9/L"),
        ("A,2026-03-02,dose,1400,µg/kg", "value", "total in µg"),
        ("A,2026-03-02,dose,1400,µg", "value", "weight"),
        ("A,2026-03-02,Ki67,2,%", "value", "CD4 count"),
        ("A,2026-03,CD4,350,", "date", "part of a date"),
        ("A,2026-03-02,,350,", "test", "No test or drug is named"),
        ("A,,CD4,350,", "date", "missing"),
        ("A,2027-01-01,weight,70,", "date", "future"),
        (",2026-03-02,CD4,350,", "subject", "missing"),
        ("1.02E+11,2026-03-02,CD4,350,", "subject", "Format the column as text"),
        ("a/b,2026-03-02,CD4,350,", "subject", "cannot contain /"),
        ("A,2026-03-02,CD4,0,35,G/L", "", "more cells"),
        ("A,2026-03-02,CD4,1,250,", "", "more cells"),
    ],
)
def test_a_mistake_is_refused_by_row_and_column(row, column, cause):
    result = read(LONG + row)
    [(number, named, message)] = result.notices("refused")
    assert (number, named, result.records) == (2, column, [])
    assert cause in message


def test_a_percentage_beside_its_count_is_no_mistake():
    result = read(f"{LONG}A,2026-03-02,CD4,22,%\nA,2026-03-02,CD4,350,/uL")
    assert result.clean == [count("A", "2026-03-02", 350)]
    assert result.places("skipped") == [(2, "value")]


def test_a_total_beside_the_dose_per_kg_is_the_same_injection():
    table = "subject,date,dose (µg/kg),dose (µg)\nA,2026-03-02,20,1425"
    assert read(table).clean == [injection("A", "2026-03-02", 20)]


def test_a_total_is_divided_by_the_weight_of_its_own_time():
    table = (
        "subject,date,dose_ug,weight\nA,2026-01-05,1400,70\nA,2026-01-12,700,\nA,2026-04-06,1600,80"
    )
    result = read(table)
    assert [values.get("dose") for _, values in result.clean] == [20, None, 10, 20, None]
    assert result.records[-1] == weight("A", "2026-04-06", 80)


def test_of_a_run_of_equal_weights_the_first_and_last_are_kept():
    rows = (f"A,2026-03-0{day},{kg}" for day, kg in enumerate((70, 70, 70, 72, 70), 1))
    kept = [values["date"][-1] for _, values in read("\n".join(["id,date,weight", *rows])).clean]
    assert kept == ["1", "3", "4", "5"]


def test_ki67_above_cd4_is_refused_and_the_count_stands():
    result = read("subject,date,cd4,ki67\nA,2026-03-02,300,400")
    assert result.records == [count("A", "2026-03-02", 300)]
    assert result.places("refused") == [(2, "ki67")]


def test_a_whole_number_among_counts_in_thousands_is_not_one_cell():
    table = "subject,date,cd4\nA,2026-03-02,0.8\nA,2026-03-09,1\nA,2026-03-16,1.2"
    assert read(table).records == []
    assert [v["cd4"] for _, v in read(table, units={"cd4": "G/L"}).clean] == [800, 1000, 1200]


def test_a_decimal_comma_and_a_thousands_comma_can_share_a_file():
    rows = 'A,2026-03-02,CD4,"0,35",10^9/L\nA,2026-03-09,CD4,"1,250",cells/µL'
    assert [values["cd4"] for _, values in read(LONG + rows).clean] == [350, 1250]


def test_an_injection_that_was_only_planned_or_is_another_drug_is_not_given():
    rows = ["IL-7,20,planned,", "IL-7,20,,no", "Placebo,20,,yes", "IL-7,0,,yes", "CYT107,10,done,Y"]
    table = "subject,date,drug,dose,status,given\n" + "".join(f"A,2026-03-02,{r}\n" for r in rows)
    result = read(table)
    assert result.clean == [injection("A", "2026-03-02", 10)]
    assert result.places("skipped") == [(2, "status"), (3, "given"), (4, "drug"), (5, "dose")]


def test_a_dose_whose_box_is_not_ticked_is_asked_about():
    result = read("subject,date,dose,given\nA,2026-03-02,20,")
    assert result.records == []
    assert "(blank)" in result.questions[0].text


@pytest.mark.parametrize(
    "table",
    [
        "subject,date,dose,given\nA,2026-03-02,,yes",
        "subject,injection_date,dose\nA,2026-03-02,NA",
        "subject,date,dose\nA,2026-03-02,<20",
    ],
)
def test_an_injection_of_unknown_dose_is_refused_so_that_it_cannot_pass_as_not_given(table):
    assert read(table).places("refused") == [(2, "dose")]


def test_subject_ids_stay_text():
    ids = ["001017", "1017", "1.10", "=1+1", "<b>", "#set page()", "患者"]
    table = "subject,date,cd4\n" + "".join(f"{id_},2026-03-02,350\n" for id_ in ids)
    assert [subject for subject, _ in read(table).clean] == ids


@pytest.mark.parametrize(("written", "meant"), [("1017.0", "1017"), ('="001017"', "001017")])
def test_ids_that_an_exporter_wrapped_are_unwrapped(written, meant):
    assert read(f"subject,date,cd4\n{written},2026-03-02,350").clean[0][0] == meant


def test_an_id_in_an_unknown_code_page_is_refused():
    result = read("subject,date,cd4\nБольной,2026-03-02,350".encode("cp1251"))
    assert "UTF-8" in result.notices("refused")[0][2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"just a sentence", "No table"),
        (bytes(range(256)) * 4, "not a table"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0", "password-protected"),
        (b"<?xml version='1.0'?><Bundle/>", "XML"),
        (WIDE.encode("utf-16")[:-1], "breaks off"),
        (WIDE + 'A,2026-03-16,"350\nA,2026-03-23,360\n', "row 4, a quotation mark"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content)

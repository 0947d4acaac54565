"""Files in which something beside a value changes its meaning. All values are invented."""

import datetime as dt
from pathlib import Path

import pytest

from tests.imports.files import count, in_one_round, injection, read, weight

FOLDER = Path(__file__).parent / "cases"
D0, D7, D14 = "2026-03-02", "2026-03-09", "2026-03-16"
COUNTS = [count("A1", D0, 300), count("A1", D7, 520)]
DOSE = injection("A1", D0, 20)
COURSE = [injection("A1", date, 20) for date in (D0, D7, D14)]
ESTIMATE = [("1", {"parameters": {"lambda": 2.2, "rho": 1.5}})]
VISITS = zip(
    ("02-16", "03-02", "03-09", "03-16", "03-23", "03-30", "04-27", "05-25"),
    (310, 300, 520, 760, 810, 740, 640, 590),
    strict=True,
)

# None if a plain commit takes the file; else the answer to each open question. Then its records.
CASES = {
    "02a": (None, [*COUNTS, DOSE]),
    "02c": (None, [*COUNTS, DOSE]),
    "02e": (["All: No injection"], []),
    "02f": (None, []),
    "03a": ([], COUNTS[:1]),
    "03b": (["No: do not use"], COUNTS[:1]),
    "03d": ([], [DOSE]),
    "03e": ([], [DOSE]),
    "03f": (["Something else"], COUNTS[:1]),
    "04a": (None, COURSE),
    "04c": (None, [count("1", D0, 300), *(injection("1", date, 20) for date in (D0, D7, D14))]),
    "04e": ([], [COUNTS[0], DOSE]),
    "05a": ([], [*COUNTS, count("A2", D0, 280)]),
    "05b": ([], [count("101", D0, 300), count("102", "2026-03-03", 820)]),
    "06a": ([], [count("A1", D0, 600, 150)]),
    "07a": ([], [count("A1", D0, 390)]),
    "07b": (None, [count("A1", D0, 340)]),
    "07d": ([], COUNTS[:1]),
    "08a": (None, [count("A1", "2026-03-13", 412)]),
    "09": (None, [count("A1", D0, 400), count("A1", D7, 612)]),
    "10a": ([], [count("A1", D7, 300)]),
    "10b": (
        ["Month first"],
        [
            count("FR1", "2026-03-13", 300),
            count("US1", "2026-03-04", 310),
            count("US1", "2026-03-11", 520),
        ],
    ),
    "10c": (
        ["fraction"],
        [
            count("A1", D0, 400, 10),
            count("A1", D7, 600, 186),
            count("A1", D14, 700, 154),
            count("A2", D0, 400, 7.2),
        ],
    ),
    "11": (None, [count("p1", D0, 412), weight("p1", D0, 70.1)]),
    "13a": (None, ESTIMATE),
    "13b": (None, ESTIMATE),
    "14": (None, [COUNTS[0], count("A2", D0, 310)]),
    "15a": (None, [COUNTS[0], DOSE, count("A2", D0, 310), injection("A2", D0, 20)]),
    "15b": (["value"], COUNTS),
    "16a": (None, [count("A1", D0, 412)]),
    "16b": (None, [DOSE]),
}
TESTED_APART = {"01", "04b", "12", "13c"}


def case(number):
    [file] = FOLDER.glob(f"{number}-*")
    return file.read_bytes()


def test_every_file_has_a_test():
    numbers = {file.name.partition("-")[0] for file in FOLDER.glob("[0-9]*")}
    assert numbers == set(CASES) | TESTED_APART


@pytest.mark.parametrize("number", CASES)
def test_a_file_gives_its_right_records_and_nothing_wrong_before_it_is_asked(number):
    answers, records = CASES[number]
    assert bool(read(case(number)).questions) == (answers is not None)
    assert sorted(in_one_round(case(number), *answers or ()), key=str) == sorted(records, key=str)
    assert all(record in records or number == "10c" for record in read(case(number)).records)


def test_a_dose_level_on_every_visit_is_not_eight_injections():
    counts = [count("A1", f"2026-{day}", cd4) for day, cd4 in VISITS]
    result = read(case("01"))
    assert result.records == counts
    assert read(case("01"), **result.questions[-1].choices[1].options).clean == counts


def test_a_weekly_course_is_asked_about_and_then_read_whole():
    result = read(case("04b"))
    assert (result.records, len(result.questions)) == ([], 2)
    options = {
        "columns": {"end date": "last_dose_date"},
        "values": {"frequency": {"weekly": "use"}},
    }
    assert read(case("04b"), **options).clean == COURSE


def test_a_mapped_value_column_does_not_make_every_test_cd4():
    table = case("08a").replace(b"Examen", b"Vizsgalat")
    mapped = {"columns": {"Résultat": "cd4"}}
    assert read(case("08a"), **mapped).clean == CASES["08a"][1]
    assert read(table, **mapped).as_proposed == CASES["08a"][1]


def test_a_cytometers_many_columns_get_one_question_about_the_count():
    headings, row = case("12").decode().splitlines()
    for panel in range(30):
        headings += f"\tTube {panel} CD3+CD4+ Abs Cnt\tTube {panel} CD3+CD4+ %T Lymph"
        row += "\t410.5\t31.2"
    table, subject = f"{headings}\n{row}", {"columns": {"Sample ID": "subject"}}
    assert len(read(table).questions) == 2
    for content in (case("12"), table):
        records = in_one_round(content, *["(Average)"] * (content == table), **subject)
        assert records == [count("A1", D0, 412.3)]


def test_study_days_are_read_given_the_date_of_day_0():
    [question] = read(case("13c")).questions
    assert question.date_option == "day_zero"
    assert read(case("13c"), day_zero=dt.date(2026, 3, 2)).clean == [
        injection("1", D0, 20),
        count("1", D7, 520),
    ]

"""An ambiguous file gets a question, and each answer on offer settles it."""

import pytest

from tests.imports.files import answered, count, injection, read


def counts_on(*dates):
    return "subject,date,cd4\n" + "".join(f"A,{date},350\n" for date in dates)


def dates_of(records):
    return [values["date"] for _, values in records]


def test_the_order_of_day_and_month_is_asked():
    table = counts_on("03/04/2026", "05/04/2026")
    assert read(table).records == []
    assert dates_of(answered(table, "3 Apr 2026")) == ["2026-04-03", "2026-04-05"]
    assert dates_of(answered(table, "4 Mar 2026")) == ["2026-03-04", "2026-05-04"]


@pytest.mark.parametrize(("other", "meant"), [("13/04/2026", "04-03"), ("04/13/2026", "03-04")])
def test_one_date_with_a_single_reading_settles_the_order(other, meant):
    assert dates_of(read(counts_on("03/04/2026", other)).clean) == [f"2026-{meant}", "2026-04-13"]


def test_the_date_of_another_test_settles_the_order_too():
    table = "subject,date,test,value\nA,03/04/2026,CD4,350\nA,13/04/2026,CD8,900"
    assert dates_of(read(table).clean) == ["2026-04-03"]


def test_a_file_that_mixes_orders_settles_nothing():
    assert read(counts_on("03/04/2026", "13/04/2026", "04/14/2026")).questions


def test_a_reading_in_the_future_does_not_settle_the_order():
    assert read(counts_on("03/12/2026")).questions


def test_a_time_zone_does_not_move_the_date():
    assert dates_of(read(counts_on("2026-03-07T23:30-05:00")).clean) == ["2026-03-07"]


def test_the_decimal_mark_is_asked_unless_the_file_shows_it():
    table = "subject;date;cd4;weight\nA;2026-03-02;1.250;"
    assert answered(table, "comma") == [count("A", "2026-03-02", 1250)]
    assert read(table + "70,5").clean[0] == count("A", "2026-03-02", 1250)


def test_counts_that_look_like_percentages_are_asked_about():
    table = "subject,date,cd4\nA,2026-03-02,18\nA,2026-03-09,22\nA,2026-03-16,25"
    assert read(table).records == []
    assert len(answered(table, "cells/µL")) == 3


def test_an_unknown_unit_can_be_settled():
    table = "subject,date,test,value,unit\nA,2026-03-02,CD4,350,elements"
    assert read(table).places("refused") == [(2, "value")]
    assert read(table, units={"elements": "cells/µL"}).clean == [count("A", "2026-03-02", 350)]


def test_a_unit_given_as_an_option_does_not_override_the_files_own():
    table = "subject,date,test,value,unit\nA,2026-03-02,CD4,350,/uL\nA,2026-03-09,CD4,0.4,"
    assert [v["cd4"] for _, v in read(table, units={"CD4": "10^9/L"}).clean] == [350, 400]


@pytest.mark.parametrize(
    ("table", "label"),
    [
        ("subject,date,cd4_wk4\nA,2026-03-02,350", "CD4 count"),
        ("subject,date,x,y\nA,2026-03-02,12,350", "y"),
        ("who,date,cd4\nA,2026-03-02,350", "who"),
        ("subject,patient,date,cd4\nB,A,2026-03-02,350", "patient"),
        ("subject,date,cd4,cd4 abs\nA,2026-03-02,22,350", "cd4 abs"),
        ("subject,birth_date,when_date,cd4\nA,1990-01-01,2026-03-02,350", "when_date"),
        ("subject,date,date,cd4\nA,2026-01-01,2026-03-02,350", "date #3"),
        ("subject,date,test,value\nA,2026-03-02,CD4 by flow,350", "CD4 count"),
    ],
)
def test_an_unclear_column_or_test_is_asked_about(table, label):
    assert read(table).records in ([], [count("A", "2026-03-02", 350)])
    assert answered(table, label) == [count("A", "2026-03-02", 350)]


def test_a_column_called_injection_is_not_taken_for_the_dose():
    table = "subject,date,cd4,injection\nA,2026-03-02,350,1"
    assert answered(table, "Not used") == [count("A", "2026-03-02", 350)]


@pytest.mark.parametrize("heading", ["dose number", "Dose #", "dose_given"])
def test_a_serial_number_or_a_tick_is_not_taken_for_the_dose(heading):
    result = read(f"subject,date,{heading}\nA,2026-03-02,1\nA,2026-03-09,2")
    assert result.questions
    assert result.records == []


def test_a_blinded_treatment_is_asked_about():
    table = "subject,date,treatment,dose\nA,2026-03-02,IL-7 or placebo,20"
    assert answered(table, "IL-7 dose") == [injection("A", "2026-03-02", 20)]


def test_study_days_are_not_dates():
    [question] = read("patid,day,cd4\n1,0,221.76\n1,2,159.84").questions
    assert "date of day 0" in question.text

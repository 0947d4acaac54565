import pytest

from app.parsing import (
    AmbiguousNumber,
    Censored,
    Unreadable,
    is_missing,
    read_cd4,
    read_dose,
    read_ki67,
    read_number,
    read_weight,
)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("0,35", 0.35),
        ("0,350", 0.35),
        (",5", 0.5),
        (" 12.5 ", 12.5),
        ("1,250.5", 1250.5),
        ("1.250,5", 1250.5),
        ("1\u202f250", 1250),
        ("1'250", 1250),
        ("1,250,000", 1_250_000),
        ("3.5E+02", 350),
        ("3,5e2", 350),
        ("−2", -2),
        ("３５０", 350),
        (1.25, 1.25),
    ],
)
def test_numbers_are_read_in_any_usual_spelling(typed, value):
    assert read_number(typed) == value


@pytest.mark.parametrize(
    "typed", ["", "abc", "1,2,3", "12 34", "1e999", "inf", "1_000", "3²", "5-6", float("nan")]
)
def test_what_is_not_a_number_is_refused(typed):
    with pytest.raises(Unreadable):
        read_number(typed)


@pytest.mark.parametrize("typed", ["1,250", "1.250"])
def test_a_bare_number_with_two_readings_is_not_guessed(typed):
    with pytest.raises(AmbiguousNumber, match=r"1\.25 or 1250"):
        read_number(typed)
    assert {read_number(typed, decimal=mark) for mark in ("point", "comma")} == {1.25, 1250}


@pytest.mark.parametrize(
    "typed",
    [None, "", " ", ".", "NA", "n/a", "ND", "Not Done", "-95", -99.0, "01-01-2997", "UNK"],
)
def test_spellings_of_no_result_are_missing(typed):
    assert is_missing(typed)


@pytest.mark.parametrize("typed", ["0", 0.0, "95", "-94", "<20", "01-01-2026"])
def test_a_result_is_not_missing(typed):
    assert not is_missing(typed)


@pytest.mark.parametrize("typed", ["<20", "< 20", "≤20", ">2000", "<=20", "less than 20"])
def test_a_bound_is_never_read_as_the_number(typed):
    with pytest.raises(Censored):
        read_cd4(typed)


@pytest.mark.parametrize(
    "unit", ["10^9/L", "10*9/L", "10^3/uL", "G/L", "GI/L", "x10E9/L", "×10⁹/l", "K/µL", "/nL"]
)
def test_counts_in_thousands_per_microlitre_are_converted(unit):
    assert read_cd4("0.35", unit) == read_cd4(f"0,35 {unit}") == 350


@pytest.mark.parametrize(
    "unit",
    ["/uL", "cells/µL", "cells/μL", "{cells}/uL", "/mm3", "cells/mm³", "10^6/L", "CELLS PER UL"],
)
def test_counts_per_microlitre_are_kept(unit):
    assert read_cd4("350", unit) == read_cd4(f"350 {unit}") == 350


def test_the_unit_settles_what_a_comma_means():
    assert read_cd4("1,250", "cells/µL") == read_cd4("1,250") == 1250
    assert read_cd4("1,250", "10^9/L") == read_cd4("1.250", "10^9/L") == 1250
    assert read_cd4("350,000", decimal="comma") == read_cd4("350.000") == 350
    with pytest.raises(AmbiguousNumber):
        read_cd4("1.250", "cells/µL")


@pytest.mark.parametrize(
    ("typed", "unit", "cause"),
    [
        ("22 %", None, "percentage"),
        ("22", "%", "percentage"),
        ("22%", "cells/µL", "percentage"),
        ("0.35", None, r"10\^9/L"),
        ("1.2", None, r"10\^9/L"),
        ("350", "10^9/L", "between 1 and 10,000"),
        ("12,500", None, "between 1 and 10,000"),
        ("0", None, "between 1 and 10,000"),
        ("350", "mg/dL", "not a unit"),
        ("0.35 G/L", "/uL", "not in the stated unit"),
    ],
)
def test_a_likely_mix_up_in_a_count_is_named(typed, unit, cause):
    with pytest.raises(Unreadable, match=cause):
        read_cd4(typed, unit)


def test_ki67_in_percent_is_taken_of_that_dates_cd4():
    assert read_ki67("2,5 %", cd4=400) == read_ki67("2.500", "%", cd4=400) == 10
    assert read_ki67("0") == 0
    with pytest.raises(Unreadable, match="needs the CD4 count"):
        read_ki67("2.5", "%")


def test_a_total_dose_is_divided_by_the_weight():
    for typed in ("1400 µg", "1,400 mcg", "1.400 ug", "1,4 mg", "20", "0.02 mg/kg"):
        assert read_dose(typed, weight_kg=70) == 20


@pytest.mark.parametrize(
    ("typed", "unit", "cause"),
    [
        ("1400", "µg/kg", "total in µg"),
        ("1400", None, "total in µg"),
        ("1,400", None, "total in µg"),
        ("1.400", None, "total in µg"),
        ("20", "µg", "looks like a dose in µg/kg"),
        ("2", "mL", "not a unit of dose"),
    ],
)
def test_a_likely_mix_up_in_a_dose_is_named(typed, unit, cause):
    with pytest.raises(Unreadable, match=cause):
        read_dose(typed, unit, weight_kg=70)


def test_a_total_dose_is_refused_without_a_weight():
    with pytest.raises(Unreadable, match="needs the patient's weight"):
        read_dose("1400", "µg")


def test_weights_are_brought_to_kilograms():
    assert read_weight("70,5") == read_weight("70,500 kg") == 70.5
    assert read_weight("154", "[lb_av]") == 69.85
    with pytest.raises(Unreadable, match="not a unit of weight"):
        read_weight("11 stone")

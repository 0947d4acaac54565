"""Files in which a value looks usable, while something beside it says that it is not."""

import datetime as dt

import pytest
from openpyxl.styles import Font

from app.errors import InvalidInput
from tests.imports.files import answered, count, injection, read, workbook

DAY = "2026-03-02"
COUNT, DOSE = count("A", DAY, 340), injection("A", DAY, 20)


def visit(heading, cell):
    return f"subject,date,cd4,dose,{heading}\nA,{DAY},340,20,{cell}"


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(("status", word) for word in ("withheld", "Dose held", "postponed", "NOT_GIVEN")),
        *((name, "no") for name in ("Dose given?", "inj_given", "injected", "done")),
    ],
)
def test_a_dose_marked_as_not_given_is_skipped_and_the_count_stands(heading, cell):
    result = read(visit(heading, cell))
    assert result.clean == [COUNT]
    assert result.places("skipped") == [(2, heading)]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("status", "pending"), ("comment", "not given: fever"), ("arm", "Placebo")],
)
def test_a_dose_in_doubt_is_asked_about(heading, cell):
    assert DOSE not in read(visit(heading, cell)).records
    assert answered(visit(heading, cell), "No injection") == [COUNT]


def test_a_dose_of_no_named_drug_is_refused():
    result = read(visit("drug", ""))
    assert (result.records, result.places("refused")) == ([COUNT], [(2, "drug")])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("status", "Final"),
        ("status", ""),
        ("Dose given?", "Yes"),
        ("visit type", "Scheduled"),
        ("next dose date", "2026-03-09"),
        ("flag", "L"),
    ],
)
def test_an_ordinary_remark_leaves_the_dose_standing(heading, cell):
    assert read(visit(heading, cell)).clean == [COUNT, DOSE]


def test_a_column_that_is_set_to_be_ignored_casts_no_doubt():
    assert read(visit("comment", "missed bus"), columns={"comment": "ignore"}).clean == [
        COUNT,
        DOSE,
    ]


def test_a_tick_in_ones_and_zeros_is_understood():
    assert read(visit("inj_given", "0")).clean == [COUNT]


def test_another_treatment_does_not_hide_a_dose_of_il7():
    assert read(f"subject,date,treatment,il7_dose\nA,{DAY},dolutegravir,20").clean == [DOSE]


def test_injections_with_no_column_of_doses_are_asked_about():
    table = f"subject,date,cd4,injection_date,qty\nA,{DAY},340,{DAY},15"
    assert answered(table, "qty") == [COUNT, injection("A", DAY, 15)]
    assert answered(table, "None") == [COUNT]


def test_a_total_dose_with_no_unit_may_be_a_running_sum():
    result = read(f"subject,date,total dose\nA,{DAY},20\nA,2026-03-09,40")
    assert result.questions
    assert result.records == []


def test_equal_doses_at_two_times_of_one_date_are_not_one_row_repeated():
    result = read(f"subject,date,dose\nA,{DAY} 09:00,10\nA,{DAY} 09:05,10")
    assert result.records == []
    assert result.places("conflict") == [(2, "dose"), (3, "dose")]


def test_rows_under_a_line_that_announces_plans_are_asked_about():
    result = read(f"subject,date,dose\nA,{DAY},20\nPlanned injections\nA,2026-03-09,20")
    assert result.records == [DOSE]
    assert "“Planned injections”" in result.questions[0].text


def test_a_second_table_is_not_read_under_the_first_ones_headings():
    with pytest.raises(InvalidInput, match="other headings starts at row 4"):
        read(f"subject,date,cd4\nA,{DAY},340\n\nsubject,date,dose\nA,{DAY},20")


@pytest.mark.parametrize("heading", ["CD4 sample date", "date of CD4 test", "lab_collection_date"])
def test_a_count_takes_its_own_date_before_the_visits(heading):
    assert read(f"subject,date,{heading},cd4\nA,2026-03-05,{DAY},340").clean == [COUNT]


@pytest.mark.parametrize("heading", ["actual date", "date of last injection"])
def test_another_date_that_may_be_the_injections_is_asked_about(heading):
    table = f"subject,date,{heading},dose\nA,2026-03-05,{DAY},20"
    assert answered(table, heading) == [DOSE]


def test_a_date_under_a_heading_that_does_not_say_date_is_asked_about():
    table = f"subject,date,collected,cd4\nA,2026-03-05,{DAY},340"
    assert read(table).as_proposed == [COUNT]


def test_a_heading_can_state_the_order_of_day_and_month():
    assert read("subject,Date (dd/mm/yyyy),cd4\nA,02/03/2026,340").clean == [COUNT]
    result = read("subject,Date (MM/DD/YYYY),cd4\nA,03/02/2026,340\nA,13/04/2026,350")
    assert result.records == [COUNT]
    assert result.places("refused") == [(3, "Date (MM/DD/YYYY)")]


def test_dates_in_another_spelling_do_not_settle_the_order():
    assert read("subject,date,cd4\nA,03/04/2026,340\nA,13.04.2026,350").questions


@pytest.mark.parametrize(
    "date", ["2026-03-02 10:00 CET", "2 mars 2026 10h30", "2 de marzo de 2026"]
)
def test_more_spellings_of_a_date(date):
    assert read(f"subject,date,cd4\nA,{date},340").clean == [COUNT]


def test_one_id_at_two_sites_is_asked_about():
    assert len(answered(f"site,subject,date,cd4\n1,01,{DAY},340\n2,01,{DAY},800", "Yes")) == 2
    assert read(f"site,subject,date,cd4\n1,01,{DAY},340\n2,02,{DAY},800").clean


def test_a_column_of_names_does_not_outrank_the_id():
    assert answered(f"id,patient,date,cd4\nA,Given Family,{DAY},340", "id") == [COUNT]


def test_a_spreadsheets_error_is_no_subject():
    assert read(f"subject,date,cd4\n#REF!,{DAY},340").places("refused") == [(2, "subject")]


def test_a_percentage_with_no_unit_does_not_pass_as_a_count():
    assert read(f"subject,date,cd4\nA,{DAY},22.5").questions
    result = read(f"subject,date,test,value\nA,{DAY},CD4,340\nA,{DAY},CD4,22")
    assert result.records == [COUNT]
    assert result.places("refused") == [(3, "value")]
    assert read(f"PATIENT,CD4_D,CD4_V,CD4_U\nA,{DAY},22,").places("refused") == [(2, "CD4_U")]


@pytest.mark.parametrize(
    ("heading", "cell", "outcome"), [("flag", "<", "skipped"), ("specimen", "CSF", "skipped")]
)
def test_a_bound_or_another_specimen_is_not_a_count(heading, cell, outcome):
    result = read(f"subject,date,test,value,{heading}\nA,{DAY},CD4,20,{cell}")
    assert result.records == []
    assert result.places(outcome)


@pytest.mark.parametrize("rho", ["", "NA"])
def test_lambda_without_its_rho_is_refused(rho):
    result = read(f"id,lambda,rho\nA,2.55,{rho}")
    assert (result.records, result.places("refused")) == ([], [(2, "rho")])


def test_redcap_with_labels_for_headings_still_takes_the_first_column():
    table = f"Screening no,Event Name,Patient ID,Date,CD4,Complete?\nA,Week 1,H1,{DAY},340,Complete"
    assert read(table).clean == [COUNT]


def test_sdtm_is_found_below_its_labels_and_above_a_footnote():
    table = (
        "Subject,Test,Result,Units,Date\nUSUBJID,LBTESTCD,LBORRES,LBORRESU,LBDTC\n"
        f"A,CD4,340,/uL,{DAY}\nEnd of listing"
    )
    assert read(table).clean == [COUNT]


def test_a_sponsors_own_code_for_cd4_is_asked_about():
    table = f"USUBJID,LBTESTCD,LBTEST,LBORRES,LBDTC\nA,LB123,CD4 count,340,{DAY}"
    assert answered(table, "CD4 count") == [COUNT]


def test_helper_cells_in_one_state_are_not_the_whole_count():
    assert read(f"USUBJID,CPTESTCD,CPCELSTA,CPSTRESN,CPDTC\nA,TLYH,ACTIVATED,90,{DAY}").clean == []


def test_a_masked_or_ongoing_exposure_is_not_passed_over_or_taken_once():
    table = "USUBJID,EXTRT,EXDOSE,EXDOSU,EXDOSFRQ,EXSTDTC,EXENDTC\nA,{},20,ug/kg,{},2026-03-02,"
    assert answered(table.format("STUDY DRUG", "ONCE"), "IL-7 dose") == [DOSE]
    assert read(table.format("IL-7", "QW")).places("refused") == [(2, "EXENDTC")]


def styled(row, cell, **style):
    def edit(book):
        for name, value in style.items():
            setattr(book.active[cell], name, value)

    return read(workbook({"Lab": [["subject", "date", "cd4", "dose", "weight"], row]}, edit))


@pytest.mark.parametrize(
    ("cell", "style", "column"),
    [
        ("B2", {"number_format": "mmm-yy"}, "date"),
        ("B2", {"number_format": "yyyy\\-mm"}, "date"),
        ("C2", {"number_format": '0"%"'}, "cd4"),
        ("C2", {"font": Font(strike=True)}, "cd4"),
        ("A2", {"font": Font(strike=True)}, "subject"),
    ],
)
def test_a_cell_that_shows_a_month_a_percentage_or_a_deletion_is_refused(cell, style, column):
    result = styled(["A", dt.date(2026, 3, 1), 22], cell, **style)
    assert (result.records, result.places("refused")) == ([], [(2, column)])


def test_a_unit_in_a_cells_format_is_applied():
    result = styled(["A", dt.date(2026, 3, 2), None, 1.125, 56.25], "D2", number_format='0.0 "mg"')
    assert result.clean[0] == DOSE


@pytest.mark.parametrize(("error", "outcome"), [("#REF!", "refused"), ("#N/A", "skipped")])
def test_a_formula_that_failed_is_not_a_dose_left_blank(error, outcome):
    result = styled(["A", dt.date(2026, 3, 2), 340, error], "D2")
    assert (result.records, result.places(outcome)) == ([COUNT], [(2, "dose")])


@pytest.mark.parametrize("title", ["REJECTED SAMPLES", "Cerebrospinal fluid", "Predicted counts"])
def test_a_title_can_speak_against_counts(title):
    assert read(f"{title}\n\nsubject,date,cd4\nA,{DAY},120").questions


@pytest.mark.parametrize(("total", "agrees"), [(1350, True), (700, False)])
def test_a_total_must_agree_with_its_dose_per_kg(study, total, agrees):
    table = f"subject,date,dose,dose (ug),weight\nA,{DAY},20,{total},70"
    assert study.post(table, "?commit=true").is_success == agrees


def test_an_id_that_an_export_kept_as_text_comes_back_as_it_was(study):
    study.commit(f"subject,date,cd4\n'-03,{DAY},340")
    assert list(study.patients()) == ["-03"]

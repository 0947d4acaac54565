"""A file with one possible reading needs no question, and one with an odd cell gets one."""

import pytest

from tests.imports.files import count, in_one_round, injection, read, weight

D0, D7 = "2026-03-02", "2026-03-09"
COUNTS = [count("A1", D0, 300), count("A1", D7, 520)]
DOSES = [injection("A1", D0, 20), injection("A1", D7, 20)]


def counts(heading, first, second):
    return f"subject,date,cd4,{heading}\nA1,{D0},300,{first}\nA1,{D7},520,{second}"


def doses(heading, first, second):
    return f"subject,date,dose,{heading}\nA1,{D0},20,{first}\nA1,{D7},20,{second}"


@pytest.mark.parametrize(
    ("heading", "usual"),
    [
        ("Status", "Definitief"),
        ("Status", "Final"),
        ("Order status", "Final"),
        ("Vrij", "Released"),
    ],
)
def test_an_unknown_word_among_statuses_is_asked_about(heading, usual):
    table = counts(heading, usual, "Vervallen")
    assert read(table).found.is_open
    assert COUNTS[1] not in read(table).records
    assert read(table, values={heading: {usual: "use", "Vervallen": "skip"}}).clean == COUNTS[:1]


def test_a_no_in_any_language_among_statuses_is_asked_about():
    assert read(counts("Status", "ja", "nee")).records == COUNTS[:1]


def test_one_unknown_status_of_all_standing_results_is_pointed_out():
    result = read(counts("Status", "Definitief", "Cancelled"))
    assert result.clean == COUNTS[:1]
    assert any("“Definitief”" in note for note in result.found.notes)


@pytest.mark.parametrize("date", [D7, ""])
def test_an_odd_word_among_doses_given_is_asked_about_before_its_date(date):
    table = doses("Disposition", "Administered", "Returned unused").replace(D7, date)
    assert read(table).as_proposed == DOSES[:1]
    assert in_one_round(table.replace("Returned unused", "Destroyed"), "No inj") == DOSES[:1]


@pytest.mark.parametrize(
    ("heading", "given", "not_given"),
    [
        ("Statut", "Validé", "Annulé"),
        ("Verabreicht", "ja", "nein"),
        ("Stato", "Somministrata", "Non somministrata"),
        ("Dose missed", "No", "Yes"),
        ("Dose withheld?", "No", "Yes"),
    ],
)
def test_a_plain_negative_is_skipped_and_its_column_is_named(heading, given, not_given):
    result = read(doses(heading, given, not_given))
    assert result.clean == DOSES[:1]
    assert result.notices("skipped") == [(3, heading, f"“{heading}” says “{not_given}”.")]
    assert not any(heading in note for note in result.found.notes)


@pytest.mark.parametrize("heading", ["Returned", "Saline", "Paracetamol given"])
def test_a_tick_that_may_be_about_something_else_is_still_asked_about(heading):
    assert read(doses(heading, "No", "Yes")).questions


def test_a_column_of_units_belongs_to_the_column_whose_heading_it_extends():
    table = "subject,date,CD4PCT,CD4PCT_UN,CD4ABS,CD4ABS_UN\nA1,{},18,%,{},{}"
    assert read(table.format(D0, 0.3, "10^9/L")).clean == COUNTS[:1]
    for unit in ("%", "elements"):
        assert read(table.format(D0, 24, unit)).places("refused") == [(2, "CD4ABS")]
    table = f"subject,date,wt,wt_un\nA1,{D0},70000,g"
    assert read(table).clean == [weight("A1", D0, 70)]


def test_of_a_result_in_two_units_the_first_is_proposed_with_its_own_unit():
    headings = "SITE,SUBJID,DATE,TEST,CONV_RESULT,CONV_UNIT,SI_RESULT,SI_UNIT"
    table = f"{headings}\n3001,A1,{D0},CD4,300,cells/uL,0.3,GI/L"
    assert read(table).as_proposed == COUNTS[:1]
    assert read(table, **read(table).proposal).clean == COUNTS[:1]
    assert read(table, columns={"SI_RESULT": "value"}).clean == COUNTS[:1]


def test_a_table_of_vital_signs_gives_its_weights():
    table = f"subject,date,Vital Sign,Value,Unit\nA1,{D0},Weight,70,kg\nA1,{D0},Pulse,72,bpm"
    assert read(table).as_proposed == [weight("A1", D0, 70)]


def test_a_tests_name_explains_its_code_but_a_panels_name_does_not():
    table = f"subject,date,Test Code,Component,Result\nA1,{D0},T4A,CD4,300\nA1,{D0},T8A,{{}},900"
    assert read(table.format("CD8")).clean == COUNTS[:1]
    assert read(table.format("CD4")).records == []


def test_a_planned_dose_is_no_rival_of_the_dose_given():
    table = f"subject,date,Dose prevista (µg/kg),Dose somministrata (µg/kg)\nA1,{D0},10,20"
    assert read(table).clean == DOSES[:1]


@pytest.mark.parametrize("heading", ["Drawn", "Seen on"])
def test_the_only_column_that_can_date_the_values_is_taken(heading):
    table = counts("Next appt", D7, "2026-03-16").replace("date", heading)
    assert read(table).clean == COUNTS


@pytest.mark.parametrize("heading", ["Urodzony", "Reported", "First blood", "Dosed on"])
def test_a_lone_date_that_may_be_of_another_occasion_is_asked_about(heading):
    assert read(f"subject,{heading},cd4\nA1,{D0},300\nA1,{D0},520").questions


@pytest.mark.parametrize("heading", ["Study Subject ID", "Código paciente", "Study ID"])
def test_the_only_column_that_can_be_the_subject_is_taken(heading):
    table = f"{heading},Room,date,cd4\nA1,Blue,{D0},300"
    assert len(read(f"{table}\nA2,Red,{D0},310").clean) == 2
    assert read(table, enrolled=["A1"]).clean == COUNTS[:1]
    assert read(table).questions, "One value may be the study's own number."


def test_a_strength_does_not_put_the_drug_in_doubt_but_another_word_does():
    assert read(doses("Product", "CYT107 2 mg/mL", "CYT107")).clean == DOSES
    assert read(doses("Product", "CYT107", "CYT107 diluent")).questions


def test_the_summary_says_that_a_changed_count_is_kept_beside_the_first(study):
    study.commit(f"subject,date,cd4\nA1,{D0},345")
    assert "Both are kept" in study.commit(f"subject,date,cd4\nA1,{D0},354")["summary"]
    assert {cd4 for _, _, cd4, *_ in study.entries()} == {345, 354}


def test_the_summary_counts_every_question_that_is_shown(study):
    report = study.preview("Trial ID,date,cd4\nA1,02/03/2026,300")
    assert len(report["questions"]) == 2
    assert report["summary"].startswith("2 questions")

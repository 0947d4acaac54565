"""What stands beside a value: evidence stops a plain commit, and all else passes."""

import datetime as dt
import json

import pytest

from tests.imports.files import answered, count, in_one_round, injection, read, weight, workbook
from tests.imports.test_fhir import THE_COUNT, administration, bundle, ndjson, observation

D0, D7 = "2026-03-02", "2026-03-09"
COUNTS = [count("A1", D0, 300), count("A1", D7, 520)]


def visits(heading, first, second):
    return f"subject,date,cd4,dose,{heading}\nA1,{D0},300,20,{first}\nA1,{D7},520,20,{second}"


@pytest.mark.parametrize(
    ("heading", "given", "not_given"),
    [
        ("Podano", "tak", "nie"),
        ("Введено", "да", "нет"),
        ("投与", "済", "未"),
        ("Verabreicht", "x", ""),
        ("Ausgefallen", "", "x"),
        ("adm", "1", "0"),
        ("given", "2", "1"),
        ("given", "✓", "x"),
        ("Withheld?", "No", "Yes"),
    ],
)
def test_yes_and_no_beside_doses_are_asked_about_in_one_question(heading, given, not_given):
    table = visits(heading, given, not_given)
    assert len(read(table).questions) == 1
    assert injection("A1", D7, 20) not in read(table).records
    answers = {heading: {given or "(blank)": "use", not_given or "(blank)": "skip_dose"}}
    assert read(table, values=answers).clean == [COUNTS[0], injection("A1", D0, 20), COUNTS[1]]


@pytest.mark.parametrize(
    ("heading", "first", "second"), [("Anmerkung", "wie geplant", "Fieber"), ("Fehler", "", "E101")]
)
def test_a_remark_beside_a_dose_is_to_be_confirmed(heading, first, second):
    assert len(read(visits(heading, first, second)).as_proposed) == 4


@pytest.mark.parametrize("heading", ["Time", "Instrument", "Initials", "Sex", "Comments", "Zzz"])
@pytest.mark.parametrize("word", ["not given", "Cancelled", "wrong patient", "dose held: fever"])
def test_a_known_negative_is_heeded_in_any_column_even_an_ignored_one(heading, word):
    for options in ({}, {"columns": {heading: "ignore"}}):
        records = read(visits(heading, "", word), **options).as_proposed
        assert [each for each in records if "dose" in each[1]] == [injection("A1", D0, 20)]


@pytest.mark.parametrize("word", ["Cancelled", "Wrong patient", "QC failed"])
def test_no_answer_lets_in_a_result_whose_status_is_a_known_negative(word):
    table = f"subject,date,cd4,Result Status\nA1,{D0},95,{word}"
    assert read(table, values={"Result Status": {word: "use"}}).records == []


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Viral load detectable?", "No", "Yes"),
        ("On ART", "1", "0"),
        ("HIV RNA", "not done", "<20"),
        ("Result Status", "Freigegeben", "Freigegeben"),
        ("Result Status", "Authorised", "Final result"),
        ("Timepoint", "Baseline", "Final"),
        ("Priority", "Routine", "Urgent"),
        ("Comment", "buena tolerancia", "not haemolysed"),
        ("Date received", D7, "2026-03-11"),
    ],
)
def test_counts_need_no_question_beside_other_tests_and_plain_remarks(heading, first, second):
    table = f"subject,date,cd4,{heading}\nA1,{D0},300,{first}\nA1,{D7},520,{second}"
    assert read(table).clean == COUNTS


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Visit", "Day 1", "Week 1"),
        ("Wizyta", "V1", "V2"),
        ("Sex", "F", "F"),
        ("Age (years)", "20", "20"),
        ("HIV-1 RNA (copies/mL)", "<20", "undetectable"),
        ("Eozynofile", "0.4", "1"),
        ("Sample ID", "a", "b"),
        ("Date of birth", "1980-01-01", "1980-01-01"),
        ("Godzina", "08:30", "09:15"),
        ("Route", "SC", "subcutaneous"),
        ("Specimen", "Whole blood", "EDTA"),
        ("Comments", "", "none"),
        ("Data wpisu", D0, D7),
        ("Pfleger", "Anna Berg", "Ben"),
        ("Sala", "Azul", "Roja"),
        ("Technician", "AB", "CD"),
        ("Kod", "3", "7"),
        ("Any adverse event?", "No", "Yes"),
        ("Fasting", "0", "1"),
        ("dosing_complete", "2", "0"),
        ("Site", "Left arm", "Abdomen"),
    ],
)
def test_an_ordinary_column_needs_no_question(heading, first, second):
    assert len(read(visits(heading, first, second)).clean) == 4


@pytest.mark.parametrize(
    ("heading", "given", "in_doubt"),
    [
        ("Time given", "09:00", ""),
        ("Lot no", "L123", ""),
        ("Erledigt am", D0, ""),
        ("Volume (mL)", "0.7", "0"),
        ("Visit", "W1", "W2 (abgesagt)"),
        ("Event", "injection", "prescription"),
        ("Name", "CYT107", "Atorvastatin"),
        ("drug_id", "40213", "1545958"),
    ],
)
def test_a_dose_that_lacks_what_the_others_have_is_asked_about(heading, given, in_doubt):
    result = read(visits(heading, given, in_doubt))
    assert len(result.questions) == 1
    assert injection("A1", D7, 20) not in result.records


@pytest.mark.parametrize(
    "content",
    [
        f"Calendrier des doses à venir\nsubject,date,dose\nA1,{D0},20",
        f",Calendrier des doses à venir\nsubject,date,dose\nA1,{D0},20",
        f"subject,date,dose\nA1,{D0},20\n* fever",
        workbook({"Begleitmedikation": [["subject", "date", "dose"], ["A1", D0, 20]]}),
        f"subject,date,cd4\nA1,{D0},300\nCONTROL,{D0},700",
    ],
    ids=["title", "indented title", "footnote", "sheet", "control"],
)
def test_what_stands_around_the_rows_is_asked_about_too(content):
    [question] = read(content).questions
    assert read(content, **question.choices[0].options).clean


def test_a_spoilt_sample_does_not_take_the_rows_injection_with_it():
    standing = [COUNTS[0], injection("A1", D0, 20), injection("A1", D7, 20)]
    assert answered(visits("Remark", "", "hémolysé"), "No valid result") == standing
    assert read(visits("Sample status", "final", "rejected")).clean == standing


def test_a_wide_file_is_asked_only_about_the_columns_that_say_no_beside_a_dose():
    table = visits(
        ",".join(f"item_{letter}x" for letter in "abcdef"), "1,1,3,a,1,x1", "1,0,4,b,1,x2"
    )
    assert [question.columns for question in read(table).questions] == [["item_bx"]]
    assert len(in_one_round(table, "This column has no bearing")) == 4


@pytest.mark.parametrize(
    ("heading", "cell"), [("Menge", 20), ("Menge (µg)", 1400), ("量 µg/kg", 15)]
)
def test_an_unread_column_that_looks_like_doses_is_asked_about(heading, cell):
    table = f"subject,date,cd4,weight,{heading}\nA1,{D0},300,70,{cell}"
    assert injection("A1", D0, min(cell, 20)) in answered(table, "IL-7 dose")


def test_an_unread_sheet_that_looks_like_doses_is_asked_about():
    lab = [["subject", "date", "cd4"], ["A1", D0, 300]]
    other = [["Kod", "Kiedy", "Ile"], ["A1", D0, 20]]
    assert read(workbook({"Lab": lab, "Zastrzyki": other})).questions


def test_a_test_under_an_unknown_name_is_asked_about_when_none_is_ours():
    table = f"subject,date,test,value,unit\nA1,{D0},Т-хелперы,300,/uL\nA1,{D0},ALT,20,U/L"
    assert answered(table, "CD4 count") == COUNTS[:1]


def doses_on(*days, dose=20):
    dates = (dt.date(2026, 1, 5) + dt.timedelta(day) for day in days)
    return "subject,date,dose\n" + "".join(f"A1,{date},{dose}\n" for date in dates)


@pytest.mark.parametrize("days", [(0, 9), (0, 7, 14, 84, 91, 98), (0, 7, 40), (0, 7, 63, 70)])
def test_a_deviation_is_no_reason_to_ask(days):
    assert len(read(doses_on(*days)).clean) == len(days)


@pytest.mark.parametrize(
    "table", [doses_on(0, 1, 2), doses_on(0, 7, 14, 21, 28), doses_on(0, dose=40)]
)
def test_an_implausible_history_is_asked_about(table):
    assert read(table).records == []
    assert len(answered(table, "Yes")) == table.count("A1")


def test_one_patients_dates_do_not_settle_those_of_another_that_are_weekly_otherwise():
    assert read(
        "subject,date,cd4\nF1,13/03/2026,300\nU1,03/04/2026,310\nU1,03/11/2026,520"
    ).questions


def test_utc_is_moved_to_the_studys_day_unless_it_may_be_a_plain_date():
    table = "subject,date,dose\nA1,2026-03-01T22:30:00Z,20"
    assert read(table, timezone="Australia/Sydney").clean == [injection("A1", D0, 20)]
    table = f"subject,date,dose\nA1,{D0}T00:00:00Z,20"
    assert answered(table, "Plain dates", timezone="America/Lima") == [injection("A1", D0, 20)]


def test_patients_may_follow_each_other_down_a_sheet():
    table = f"Patient: A1\ndate,cd4\n{D0},300\n\nPatient: A2\ndate,cd4\n{D0},310"
    assert read(table).clean == [COUNTS[0], count("A2", D0, 310)]


def test_a_sheets_name_may_be_the_subject():
    content = workbook({name: [["date", "cd4"], [D0, 300]] for name in ("A1", "A2")})
    assert read(content).as_proposed == [COUNTS[0], count("A2", D0, 300)]


@pytest.mark.parametrize(
    "table",
    [
        f"CD4 counts\nsubject,{D0},{D7}\nA1,300,520",
        f"subject,test,{D0},{D7}\nA1,CD4,300,520\nA1,CD8,900,",
        f"Patient,A1\nDate,{D0},{D7}\nCD4,300,520",
    ],
)
def test_dates_may_be_the_headings(table):
    assert read(table).clean == COUNTS


@pytest.mark.parametrize(
    "table",
    [
        f"USUBJID,LBTESTCD,LBORRES,LBDTC,LBDRVFL\nA1,CD4,300,{D0},\nA1,CD4,410,{D7},Y",
        f"USUBJID,CPTESTCD,CPORRES,CPDTC,CPTSTCND\nA1,TLYH,300,{D0},\nA1,TLYH,410,{D7},STIMULATED",
    ],
)
def test_sdtm_results_that_are_derived_or_stimulated_are_not_counts(table):
    assert read(table).clean == COUNTS[:1]


def test_ucum_and_hicdep_spellings_are_read():
    content = ndjson(observation(unit="1/uL"), observation("29463-7", 70_000, "g"))
    assert read(content).clean == [*THE_COUNT, weight("A", "2026-03-07", 70)]
    assert read(f"PATIENT,VIS_D,WEIGH,HEIGH\nA1,{D0},70,1.8").clean == [weight("A1", D0, 70)]


def test_a_fhir_patient_in_two_studies_is_asked_about():
    enrolments = [
        {
            "resourceType": "ResearchSubject",
            "status": "on-study",
            "study": {"display": study},
            "individual": {"reference": "Patient/A"},
            "identifier": [{"value": subject}],
        }
        for study, subject in (("Ours", "A"), ("Other", "Z9"))
    ]
    content = bundle({"resourceType": "Patient", "id": "A"}, observation(), *enrolments)
    assert answered(content, "Ours") == THE_COUNT


def test_a_history_bundles_deletion_is_heeded():
    deletion = {"request": {"method": "DELETE", "url": "Observation/o"}}

    def history(*entries):
        return read(json.dumps({"resourceType": "Bundle", "type": "history", "entry": entries}))

    assert history(deletion, {"resource": observation(id="o")}).clean == []
    assert history(deletion).places("refused") == [(1, "request")]


def test_a_fhir_note_is_asked_about():
    assert answered(ndjson(administration(note=[{"text": "nicht erfolgt"}])), "No injection") == []


def test_a_corrected_value_replaces_the_files_other_one():
    table = f"subject,date,cd4,status\nA1,{D0},930,final\nA1,{D0},300,corrected"
    assert read(table).clean == COUNTS[:1]


def test_a_value_that_a_later_row_voids_is_a_conflict():
    result = read(f"subject,date,dose,voided\nA1,{D0},20,0\nA1,{D0},20,1")
    assert (result.records, result.places("conflict")) == ([], [(2, "dose")])


def test_codes_are_asked_about_even_in_two_rows():
    assert injection("A1", D7, 20) not in read(visits("Stan", "10", "90")).records
    assert len(read(visits("Trombocyty (G/L)", "210", "190")).clean) == 4


def test_a_volume_that_only_other_doses_have_is_asked_about():
    for lacking in ("0", ""):
        assert injection("A1", D7, 20) not in read(visits("Dose volume (mL)", 0.7, lacking)).records


def test_a_row_that_is_ticked_as_planned_is_asked_about():
    assert injection("A1", D7, 20) not in read(visits("Planned?", "no", "yes")).records


def test_a_heading_over_several_columns_speaks_of_each():
    table = f",,{{}}\nsubject,date,CD4,Abs,Ki67\nA1,{D0},300,,40"
    assert answered(table.format("Week 1,CD8,"), "Not used") == COUNTS[:1]
    assert read(table.format("Whole blood,,")).clean == [count("A1", D0, 300, 40)]
    assert read(table.format("CD4,,%")).clean == [count("A1", D0, 300, 120)]


def test_doses_that_begin_far_down_an_unknown_column_are_asked_about():
    counts = "".join(f"P{number},{D0},300,\n" for number in range(1100))
    table = f"subject,date,cd4,Menge\n{counts}A1,{D0},,20"
    assert answered(table, "IL-7 dose")[-1] == injection("A1", D0, 20)

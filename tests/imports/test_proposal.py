"""Exports as sites send them, and files that once went wrong. Invented and model-labelled."""

import csv
import datetime as dt
from pathlib import Path

import pytest

from app.errors import InvalidInput
from app.imports.histories import read_histories
from app.imports.options import ImportOptions
from app.patients.bulk import OffStudy
from tests.imports import files
from tests.imports.files import count, injection, weight

FOLDER = Path(__file__).parent
TODAY = dt.date(2026, 12, 20)
with (FOLDER / "exports" / "expected.csv").open(encoding="utf-8") as stream:
    EXPECTED = list(csv.DictReader(stream))
D0, D7 = "2026-03-02", "2026-03-09"


def read(content, **options):
    return files.read(content, today=TODAY, **options)


def fault(number):
    [file] = (FOLDER / "faults").glob(f"{number}-*")
    return file.read_bytes()


@pytest.mark.parametrize("name", sorted({row["file"] for row in EXPECTED}))
def test_an_export_is_right_as_proposed_and_its_proposal_needs_no_question(name):
    content = (FOLDER / "exports" / name).read_bytes()
    first = read(content)
    assert not first.found.is_open
    assert read(content, **first.proposal).clean == first.records
    assert {
        (subject, values["date"], kind.partition("_")[0], value)
        for subject, values in first.records
        for kind, value in values.items()
        if kind != "date"
    } == {
        (r["subject"], r["date"], r["kind"], float(r["value"]))
        for r in EXPECTED
        if r["file"] == name
    }


@pytest.mark.parametrize("name", ["redcap-labels.csv", "redcap-raw.csv", "castor.csv"])
def test_an_export_with_known_headings_goes_in_with_a_plain_commit(study, travel, name):
    travel(str(TODAY))
    assert study.commit((FOLDER / "exports" / name).read_bytes())["counts"]["added"]


def test_a_confirmed_mapping_is_kept_and_only_what_is_new_is_asked(study):
    table = "Trial ID,Collected,CD4 by flow,Result Status{}\nUK-1,{},340,{}"
    first = table.format("", D0, "Freigegeben")
    assert study.post(first, "?commit=true").status_code == 422
    assert study.preview(first)["proposal"]["columns"]["Trial ID"] == "subject"
    assert study.accept(first)["questions"] == []
    assert study.commit(table.format(",Room", D7, "Freigegeben,Blue"))["counts"]["added"] == 1
    [question] = study.preview(table.format("", D7, "Gesperrt"))["questions"]
    assert "“Gesperrt”" in question["text"]
    [question] = study.preview(table.format(",IL-7 level given", D7, "Freigegeben,20"))["questions"]
    assert question["columns"] == ["IL-7 level given"]


def test_a_column_that_was_harmless_when_confirmed_is_still_watched(study):
    table = "subject,date,dose,Podano\nA,{},20,{}"
    study.accept(table.format(D0, "tak"))
    assert (
        study.post(table.format(D7, "nie"), "?commit=true&accept_proposal=true").status_code == 422
    )


def test_every_open_point_comes_in_one_round():
    table = "code drawn helper\nA1 02/03/2026 455\nA2 02/03/2026 390"
    records = files.in_one_round(table, "helper", "code", "2 Mar")
    assert records == [count("A1", D0, 455), count("A2", D0, 390)]


def test_a_weight_beside_two_columns_of_dates_takes_its_rows_date():
    assert weight("A1", "2026-03-03", 66) in read(fault("1a")).clean
    assert weight("A1", "2026-03-10", 67) in read(fault("1b")).clean
    table = f"subject,lab date,injection date,cd4,dose,weight\nA1,{D0},,310,,66"
    assert weight("A1", D0, 66) in read(table).clean


def test_a_weight_that_is_copied_down_the_rows_keeps_its_own_date():
    rows = f"A1,2026-03-01,70,{D0},1400,\nA1,2026-03-01,70,{D7},,did not attend"
    result = read(f"subject,Date weighed,Weight,Date administered,Dose (ug),Comments\n{rows}")
    assert result.as_proposed == [injection("A1", D0, 20), weight("A1", "2026-03-01", 70)]


def test_a_guessed_weight_is_proposed_but_alone_stops_no_plain_commit():
    table = f"subject,date,{{}},vs_weight\nA1,{D0},310,70"
    assert read(table.format("cd4")).clean == [count("A1", D0, 310)]
    assert weight("A1", D0, 70) in read(table.format("lb_cd4_abs")).as_proposed


def test_a_weight_on_a_row_with_no_date_is_not_todays_unless_the_person_says_so():
    table = f"subject,date,cd4,weight\nA1,,,66\nA1,{D0},310,"
    assert read(table).as_proposed == [count("A1", D0, 310)]
    assert ("A1", {"weight_kg": 66}) in read(table, undated_weights="current").clean


@pytest.mark.parametrize(
    ("first", "later", "column"), [("2a", "2b", "Result Status"), ("2c", "2d", "result status")]
)
def test_a_kept_no_bearing_lets_no_known_negative_in(study, first, later, column):
    study.commit(fault(first), columns={column: "ignore"})
    report = study.preview(fault(later))
    assert (report["counts"]["added"], report["counts"]["skipped"]) == (0, 1)


@pytest.mark.parametrize(
    ("number", "column", "records"),
    [
        ("3a", "dose_complete", []),
        ("3b", "Time", [injection("A1", D0, 20)]),
        ("3c", "Instrument", [count("A1", D0, 320)]),
        ("3d", "redcap_repeat_instrument", [injection("1", D0, 20)]),
        ("7", "EXYN", [injection("A1", D0, 20)]),
        ("8a", "Patient ID", [count("A1", D0, 410)]),
    ],
)
def test_the_one_column_that_matters_is_the_one_question(number, column, records):
    result = read(fault(number))
    assert ([question.columns for question in result.questions], result.records) == (
        [[column]],
        records,
    )


def test_ignoring_a_column_of_ticks_does_not_store_the_dose_marked_no():
    assert read(fault("7"), columns={"EXYN": "ignore"}).as_proposed == [injection("A1", D0, 20)]


def test_a_dosing_weight_converts_its_rows_total_and_is_no_weighing():
    assert read(fault("4")).clean == [injection("A1", D0, 20)]
    assert read(fault("4").replace(b",75", b",75 kg")).clean == [injection("A1", D0, 20)]
    in_pounds = fault("4").replace(b"(kg)", b"(lb)").replace(b",75", b",165.35")
    assert read(in_pounds, **read(in_pounds).proposal).clean == [injection("A1", D0, 20)]


def test_a_word_in_place_of_a_date_of_death_is_not_a_death():
    result = read(fault("6"))
    assert result.clean == [count("A1", "2026-03-18", 410)]
    assert "“FRA” is not a date." in [message for *_, message in result.notices("skipped")]


def test_two_counts_that_could_be_percentages_are_pointed_out():
    assert any("percentages" in note for note in read(fault("8b")).found.notes)


def test_a_nonmem_id_that_comes_back_is_asked_about():
    with pytest.raises(InvalidInput, match="repeated_ids"):
        read_histories(fault("9"))
    histories = read_histories(fault("9"), ImportOptions(repeated_ids="separate"))
    assert [each.measurements[0].cd4 for each in histories.values()] == [200, 300, 390]
    assert len(read_histories(b"ID,TIME,AMT,DV\n1,0,20,.\n2,0,20,.\n1,0,.,300\n2,0,.,310")) == 2


def test_every_disposition_that_ends_treatment_raises_a_query():
    ended = [subject for subject, value in read(fault("12")).clean if isinstance(value, OffStudy)]
    assert ended == ["D0", "D1", "D2", "D3"]
    rows = (
        "A,RANDOMIZED,PROTOCOL MILESTONE,",
        "B,COMPLETED,DISPOSITION EVENT,SCREENING",
        "C,COMPLETED,DISPOSITION EVENT,TREATMENT",
        "D,DEATH,DISPOSITION EVENT,",
    )
    alone = read("\n".join(["USUBJID,DSDECOD,DSCAT,EPOCH", *rows]))
    assert alone.clean == [("C", OffStudy("completed")), ("D", OffStudy("died"))]


def test_a_stata_date_is_read_in_any_display_format():
    assert read(fault("13")).clean == [
        count("A1", "2026-11-02", 310),
        count("A1", "2026-11-09", 520),
    ]


@pytest.mark.parametrize(
    ("number", "records"),
    [
        ("10a", [count("A1", "2026-12-14", 420)]),
        ("10b", [count("A1", "2026-12-14", 420)]),
        ("10c", [injection("A1", "2026-12-14", 20)]),
        ("11a", [count("A1", "2026-11-02", 310), count("A1", "2026-12-14", 640)]),
        ("11b", []),
        ("11c", []),
    ],
)
def test_hl7_is_read_by_its_structure_and_the_latest_status_wins(number, records):
    assert read(fault(number)).clean == records


def messages(number):
    return [b"MSH" + each for each in fault(number).split(b"MSH")[1:]]


@pytest.mark.parametrize("number", ["10a", "10b", "10c"])
def test_a_later_hl7_file_queries_what_an_earlier_one_stored_of_the_same_order(
    study, travel, number
):
    travel(str(TODAY))
    earlier, later = messages(number)
    study.commit(earlier)
    assert study.commit(earlier)["queries"] == []
    assert study.commit(later)["counts"]["queried"] >= 1
    assert study.patient("A1")["advice"]["state"] == "needs_review"
    assert study.preview(earlier)["queries"] == []


def test_a_preliminary_result_that_comes_late_does_not_replace_the_final_one():
    assert read(b"".join(messages("10a")[::-1])).clean == [count("A1", "2026-12-14", 420)]


def test_an_order_number_that_is_used_again_loses_no_sample_or_injection():
    final = messages("10a")[1]
    assert len(read(final + final.replace(b"20261214", b"20261207")).clean) == 2
    given = messages("10c")[0]
    assert len(read(given + given.replace(b"20261207", b"20261214")).clean) == 2


def test_cancelling_an_order_takes_back_its_results():
    final = messages("10a")[1]
    cancelled = final.partition(b"OBX")[0].replace(b"||F", b"||X").replace(b"||X1", b"||F1")
    assert read(final + cancelled).clean == []

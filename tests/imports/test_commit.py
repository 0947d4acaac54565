"""Preview and commit through the API, against a real database."""

import json
import random

import pytest
from sqlalchemy import func, select

from app.audit.tables import AuditEntry
from app.errors import TooLarge
from app.imports import service
from app.imports.reader import MAX_FILE_BYTES, open_document
from app.imports.tables import Import
from app.patients.history import history_of
from app.plans.tables import Plan

WIDE = "subject,date,cd4,dose\n"
GOOD = WIDE + "A,2026-02-16,330,\nA,2026-03-02,340,20\nB,2026-03-02,410,\n"
ENTRIES = {
    ("A", "2026-02-16", 330, None, None),
    ("A", "2026-03-02", 340, None, None),
    ("A", "2026-03-02", None, None, 20),
    ("B", "2026-03-02", 410, None, None),
}


def rows_in(study, table):
    return study.session.scalar(select(func.count()).select_from(table))


def places(report, outcome):
    return [(n["rows"], n["column"]) for n in report["notices"] if n["outcome"] == outcome]


def test_a_preview_shows_what_would_be_added_and_stores_nothing(study):
    report = study.preview(GOOD)
    assert report["summary"] == "4 records can be imported for 2 patients (2 new)."
    assert report["additions"][0] == {
        "sheet": "",
        "row": 2,
        "subject_id": "A",
        "date": "2026-02-16",
        "values": {"cd4": 330},
    }
    assert not report["committed"]
    assert not study.patients()


def test_a_commit_enrols_stores_audits_and_queues_plans(study):
    report = study.commit(GOOD)
    assert report["committed"]
    assert study.entries() == ENTRIES
    assert [patient.plan.status for patient in study.patients().values()] == ["queued"] * 2
    audited = study.session.scalar(select(AuditEntry).filter_by(action="import.committed"))
    assert audited.target == f"import:{report['id']}"
    assert json.loads(audited.new)["counts"]["added"] == 4


def test_the_same_file_twice_doubles_nothing_and_plans_nobody_again(study):
    study.commit(GOOD)
    report = study.commit(GOOD)
    assert (report["counts"]["duplicate"], report["changed_patients"]) == (4, 0)
    assert rows_in(study, Plan) == 2
    assert len(history_of(study.session, study.patients()["A"]).measurements) == 2


def test_shuffled_rows_give_the_same_record(study):
    rows = [
        "2026-03-02,CD4,340,",
        "2026-03-02,CD4,360,",
        "2026-03-02,Ki67,2,%",
        "2026-03-02,dose,1400,ug",
        "2026-03-09,CD4,560,",
        "2026-02-16,weight,70,kg",
        "2026-03-09,weight,72,kg",
    ]
    lines = [f"{subject},{row}" for subject in "ABCDEF" for row in rows]
    random.Random(1).shuffle(lines)
    study.commit("\n".join(["subject,date,test,value,unit", *lines]))
    records = {frozenset(e[1:] for e in study.entries() if e[0] == subject) for subject in "ABCDEF"}
    [record] = records
    assert {("2026-03-02", None, 7, None), ("2026-03-02", None, None, 20)} < record
    assert {patient.weight_kg for patient in study.patients().values()} == {72}


def test_two_counts_on_one_date_are_both_kept_and_reported(study):
    report = study.commit(WIDE + "A,2026-03-02,340,\nA,2026-03-02,360,")
    assert len(study.entries()) == 2
    assert places(report, "replicate") == [([3], "cd4")]


def test_injections_off_the_protocol_are_taken_as_given(study):
    study.commit(WIDE + "A,2026-03-02,340,20\nA,2026-03-11,,15")
    assert ("A", "2026-03-11", None, None, 15) in study.entries()


def test_ids_that_differ_by_zeros_are_two_patients_and_pointed_out(study):
    report = study.commit(WIDE + "001017,2026-03-02,340,\n1017,2026-03-02,410,")
    assert set(study.patients()) == {"001017", "1017"}
    assert "“1017”" in report["queries"][0]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("C,2026-06-02,350,", "row 5, column date: 2 Jun 2026 is in the future"),
        ("C,2026-06-02,,20", "row 5, column date: 2 Jun 2026 is in the future"),
        ("C,2026-03-02,22 %,", "row 5, column cd4: This is a percentage"),
        ("C,2026-03-02,,20\nC,2026-03-02,,10", "column date"),
    ],
)
def test_one_bad_row_stops_the_whole_commit_unless_it_is_left_out(study, rows, fault):
    refusal = study.post(GOOD + rows, "?commit=true")
    assert refusal.status_code == 422
    assert fault in refusal.json()["errors"][0]["message"]
    assert not study.patients()
    assert rows_in(study, Import) == 0

    report = study.commit(GOOD + rows, leave_out=True)
    assert study.entries() == ENTRIES
    assert "Left out on request" in report["summary"]
    assert study.session.get(Import, report["id"]).report["notices"] == report["notices"]


def test_skipped_rows_do_not_stop_a_commit(study):
    report = study.commit(GOOD + "C,2026-03-02,NA,\nC,2026-03-09,<20,")
    assert study.entries() == ENTRIES
    assert places(report, "skipped") == [([5], "cd4"), ([6], "cd4")]


def test_an_open_question_stops_a_commit_even_when_leaving_out(study):
    table = GOOD + "C,03/04/2026,350,"
    refusal = study.post(table, "?commit=true&leave_out=true")
    assert refusal.status_code == 422
    message = refusal.json()["errors"][0]["message"]
    assert "03/04/2026" in message
    assert '{"date_order": "dmy"} for “3 Apr 2026' in message
    assert not study.patients()
    study.commit(table, date_order="dmy")
    assert ("C", "2026-04-03", 350, None, None) in study.entries()


def test_a_failure_late_in_a_commit_stores_nothing(study, monkeypatch):
    def fail(*_):
        raise OSError

    monkeypatch.setattr(service, "keep_mapping", fail)
    assert study.post(GOOD, "?commit=true").status_code == 500
    assert not study.patients()


def test_conversions_use_what_the_study_already_holds(study):
    study.commit("subject,date,cd4,weight\nA,2026-03-02,400,70")
    study.commit("subject,date,ki67 (%),dose (mg)\nA,2026-03-02,2,1.4")
    assert {e[2:] for e in study.entries()} == {
        (400, None, None),
        (None, 8, None),
        (None, None, 20),
    }


def test_parameters_without_an_equilibrium_are_refused_as_in_the_form(study):
    report = study.preview("id,lambda,rho,mu_r\nA,2.55,2.06,0.01\nB,2.55,2.06,")
    assert places(report, "refused") == [([2], "mu_r")]
    assert report["additions"][0]["values"] == {"parameters": {"lambda": 2.55, "rho": 2.06}}


OWN_NAMES = "code,when,reading\nA,13/03/2026,0.35"
OWN_MAPPING = {
    "columns": {"code": "subject", "when": "date", "reading": "cd4"},
    "units": {"reading": "10^9/L"},
}


def test_a_committed_mapping_serves_the_next_file_of_that_layout(study):
    study.preview(OWN_NAMES, **OWN_MAPPING)
    assert study.preview(OWN_NAMES)["questions"]
    study.commit(OWN_NAMES, **OWN_MAPPING)
    study.commit("Code,When,Reading,Sex\nA,2026-03-20,0.5,F")
    assert {entry[2] for entry in study.entries()} == {350, 500}


def test_a_kept_mapping_can_be_changed(study):
    study.commit(OWN_NAMES, **OWN_MAPPING)
    study.commit("code,when,reading\nB,2026-03-20,500", units={"reading": "/uL"})
    assert study.preview("code,when,reading\nC,2026-03-20,600")["counts"]["added"] == 1


def test_a_mapping_is_not_applied_to_another_layout(study):
    study.commit(OWN_NAMES, **OWN_MAPPING)
    assert study.preview("code,when,test,reading\nA,2026-03-20,CD8,0.9")["questions"]


def test_the_date_order_is_asked_again_for_each_file(study):
    study.commit(WIDE + "A,03/04/2026,350,", date_order="dmy")
    assert study.preview(WIDE + "B,03/04/2026,350,")["questions"]


@pytest.mark.parametrize(
    ("table", "why"),
    [
        ("subject,date,CD4 (%)\nA,2026-03-02,22", "percentage is not a count"),
        (WIDE, "nothing below the headings"),
        (WIDE + "A,2026-03-02,NA,", "row 2, column cd4. No result"),
        ("USUBJID,LBTESTCD,LBORRES,LBDTC\nA,ALB,3.8,2026-03-02", "no LBTESTCD is CD4"),
        (
            "study_id,redcap_event_name,weight,weight2\n1,enrolment,80,81",
            "no heading names a CD4 count",
        ),
    ],
)
def test_a_file_with_no_usable_row_says_so_and_why(study, table, why):
    refusal = study.post(table, "?commit=true")
    assert refusal.status_code == 422
    for text in (study.preview(table)["summary"], refusal.json()["detail"]):
        assert "no usable row" in text
        assert why in text


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"date_order": "ydm"}, "options.date_order"),
        ({"columns": {"cd4": "viral_load"}}, "options.columns.cd4"),
        ({"columns": {"cd5": "cd4"}}, "options"),
    ],
)
def test_a_wrong_option_is_named(study, options, field):
    assert study.post(GOOD, **options).json()["errors"][0]["field"] == field


def test_a_patient_past_the_row_limit_gets_none_of_the_rows(study):
    rows = "".join(f"C,2026-03-02,{100 + n},\n" for n in range(2001))
    assert "2,000" in study.post(GOOD + rows, "?commit=true").text
    study.commit(GOOD + rows, leave_out=True)
    assert study.entries() == ENTRIES


def test_a_file_past_the_size_limit_is_refused():
    with pytest.raises(TooLarge, match="50 MB"):
        open_document(bytes(MAX_FILE_BYTES + 1))


@pytest.mark.parametrize(
    ("role", "studies", "status"), [("monitor", ["S1"], 403), ("clinician", [], 404)]
)
def test_only_those_who_may_change_the_study_may_preview(study, client_for, role, studies, status):
    study.client = client_for(role, studies)
    assert study.post(GOOD).status_code == status

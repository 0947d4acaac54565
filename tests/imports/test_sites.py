"""One site's habits are not taken for another's."""

import pytest

from tests.support.sites import add_sites


@pytest.fixture(autouse=True)
def _one_patient_at_each_site(study):
    add_sites(study.client)
    study.commit("subject,site,date,cd4\nH,HOME,2026-01-05,300\nA,AWAY,2026-01-05,300")


def test_a_kept_unit_of_weight_is_asked_again(study):
    table = "subject,date,weight\n{},2026-03-02,{}"
    study.commit(table.format("A", 154), units={"weight": "lb"})
    [question] = study.preview(table.format("H", 95))["questions"]
    assert "had it in lb" in question["text"]
    study.commit(table.format("H", 95), units={"weight": "kg"})
    assert study.patient("H")["weight_kg"] == 95


def test_the_order_of_dates_is_settled_by_site_though_the_file_names_none(study):
    table = "subject,date,dose\nH,25/02/2026,20\nA,03/04/2026,20"
    [question] = study.preview(table)["questions"]
    assert "AWAY" in question["text"]
    study.commit(table, site_date_orders={"AWAY": "mdy"})
    assert {entry[:2] for entry in study.entries() if entry[4]} == {
        ("H", "2026-02-25"),
        ("A", "2026-03-04"),
    }


def test_a_patient_at_another_site_than_their_own_is_asked_about(study):
    table = "subject,site,date,cd4\nH,AWAY,2026-03-02,800"
    [question] = study.preview(table)["questions"]
    assert study.commit(table, **question["choices"][0]["options"])["counts"]["added"] == 1
    assert study.patient("H")["site"] == "HOME"


def test_one_patients_move_does_not_answer_for_another(study):
    study.commit("subject,site,date,cd4\nJ,HOME,2026-01-05,300")
    table = "subject,site,date,cd4\nH,AWAY,2026-03-02,400\nJ,AWAY,2026-03-02,400"
    [question] = study.preview(table)["questions"]
    [again] = study.preview(table, **question["items"][0]["choices"][0]["options"])["questions"]
    assert "“J”" in again["text"]
    assert "“H”" not in again["text"]
    assert study.preview(table.replace("AWAY", "Far"), sites={"Far": "AWAY"})["questions"]


def test_a_heading_can_say_that_times_are_in_utc(study):
    table = "subject,Date (UTC),dose\nA,2026-03-02 22:30,20\nH,2026-03-02,20"
    study.commit(table, columns={"Date (UTC)": "date"})
    assert {entry[:2] for entry in study.entries() if entry[4]} == {
        ("A", "2026-03-03"),
        ("H", "2026-03-02"),
    }

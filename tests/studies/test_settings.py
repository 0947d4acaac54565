"""A study's settings: what a change means, and where each setting takes effect."""

import pytest

from app.planning.parameters import Population
from app.planning.request import Objective, Protocol, StudySettings
from app.planning.settings import differences
from tests.support.records import PATIENT_B, STUDY, day

FIT = {"lambda": 2.4, "survival": 0.04, "fitted_to": 60, "held": ["rho"]}


@pytest.fixture
def patch(client, study):
    return lambda **change: client.patch(study, json=change).raise_for_status().json()


@pytest.fixture
def plan_of(client, work):
    def plan_of(patient):
        plan_id = patient.post("plans").json()["id"]
        work()
        return client.get(f"/api/v1/plans/{plan_id}").json()

    return plan_of


@pytest.mark.parametrize("model", [{"model": "paper"}, {}])
def test_a_null_population_after_a_fit_gives_the_defaults(patch, model):
    patch(model="extended", population=FIT)
    assert patch(**model, population=None)["population"] == Population().model_dump()


def test_a_null_protocol_or_objective_gives_its_defaults(patch):
    patch(protocol={"threshold": 450}, objective={"discount": 0}, population=FIT)
    study = patch(protocol=None, objective=None)
    assert study["protocol"] == Protocol().model_dump()
    assert study["objective"] == Objective().model_dump()
    assert study["population"].items() >= FIT.items()


@pytest.mark.parametrize("name", ["name", "timezone", "model"])
def test_null_for_any_other_setting_is_refused_by_name(client, study, patch, name):
    patch(model="extended", population=FIT)
    answer = client.patch(study, json={name: None})
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, name)


@pytest.mark.parametrize("change", [{"population": {"rho": 1.4}}, {"model": "paper"}])
def test_values_that_are_no_longer_the_fit_s_lose_its_marks(patch, change):
    patch(model="extended", population=FIT)
    population = patch(**change)["population"]
    assert (population["lambda"], population["fitted_to"], population["held"]) == (2.4, None, [])


def test_checks_can_be_listed_and_cleared_but_not_blank(client, study, patch):
    checks = [" Not pregnant", "Not pregnant"]
    assert patch(protocol={"dose_checks": checks})["protocol"]["dose_checks"] == ["Not pregnant"]
    assert client.patch(study, json={"protocol": {"dose_checks": [" "]}}).status_code == 422
    assert patch(protocol={"dose_checks": []})["protocol"]["dose_checks"] == []


@pytest.mark.parametrize("own", [{}, {"beta": [0.9, 0.7]}])
def test_a_third_slot_takes_an_assumed_effect_even_after_a_fit(patch, enrol, plan_of, own):
    patch(population=FIT)
    patient = enrol("001", PATIENT_B | {"parameters": PATIENT_B["parameters"] | own})
    assert patch(protocol={"injections_per_cycle": 3})["population"]["fitted_to"] == 60

    rows = {row["name"]: row for row in plan_of(patient)["result"]["parameters"]}
    assert (rows["beta_3"]["value"], rows["beta_3"]["standing"]) == (0.23, "assumed")
    assert (rows["beta_2"]["standing"], rows["rho"]["standing"]) == ("fitted", "assumed")


def test_holidays_close_only_their_own_site_and_the_study_s_dates_close_all(
    client, patch, enrol, plan_of
):
    patch(protocol={"closed_dates": ["2027-08-02"]})
    regions = {"PAR": "FR", "MIA": "US-FL", "LON": "GB-ENG", "GLA": "GB-SCT"}
    dates = {"2027-03-29", "2027-07-14", "2027-08-02"}  # Easter Monday, Bastille Day, the study's.
    closed = {}
    for code, region in regions.items():
        site = {"code": code, "name": code, "timezone": "UTC", "holidays": region}
        client.post(f"{STUDY}/sites", json=site).raise_for_status()
        request = plan_of(enrol(code, PATIENT_B | {"site": code}))["request"]
        closed[code] = sorted(date[5:] for date in dates & {*request["protocol"]["closed_dates"]})
    assert closed == {
        "PAR": ["03-29", "07-14", "08-02"],
        "MIA": ["08-02"],
        "LON": ["03-29", "08-02"],
        "GLA": ["08-02"],
    }


def test_a_change_of_holidays_moves_an_injection_off_the_holiday(client, enrol, work):
    site = {"code": "A", "name": "A", "timezone": "UTC"}
    client.post(f"{STUDY}/sites", json=site).raise_for_status()
    patient = enrol("001")
    work()
    assert patient.advice["decision"]["date"] == day()

    assert client.patch(f"{STUDY}/sites/A", json={"holidays": "Scotland"}).status_code == 422
    client.patch(f"{STUDY}/sites/A", json={"holidays": "GB-SCT"}).raise_for_status()
    work()
    assert patient.advice["decision"]["date"] == day(1)  # 2 January falls on a Saturday in 2027.


def test_a_difference_is_named_once_and_not_for_the_defaults_that_follow_from_a_model():
    other = StudySettings(model="extended", protocol={"max_cd4": 900}, objective={"visit_cost": 0})
    found = differences(StudySettings(), other)
    assert list(map(str, found)) == ["Model: Extended", "No injection above: 900 cells/µL"]


def test_the_first_injection_is_never_before_the_start_date(patch, enrol, plan_of):
    patch(protocol={"clinic_weekdays": ["tue"]})
    friday, next_tuesday = "2027-01-15", "2027-01-19"
    result = plan_of(enrol("001", PATIENT_B | {"start_date": friday}))["result"]
    assert (result["day_one"], result["next_decision"]["date"]) == (next_tuesday, next_tuesday)

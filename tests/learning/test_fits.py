"""Starting, reading and adopting a fit, through the API and the pages."""

import pytest

from app.learning import request as requests
from app.learning.fitting import FIT
from tests.support.records import STUDY
from tests.support.simulated_study import OTHER_PAPER, as_csv, simulate_study
from tests.support.tasks import finish_tasks

SHEET = as_csv(simulate_study(OTHER_PAPER._replace(beta_3=0, wild_share=0), 4, seed=0, days=100))
WHY = {"reason": "Agreed by the steering committee"}


@pytest.fixture
def imported(client, study, travel):
    travel("2024-04-25")
    answer = client.post(f"{STUDY}/imports?commit=true", files={"file": ("trial.csv", SHEET)})
    assert answer.is_success, answer.text
    return answer.json()["id"]


@pytest.fixture
def fit(client, imported, session):
    """Runs a fit, and gives its address."""

    def fit():
        started = client.post(f"{STUDY}/fits")
        assert started.status_code == 202, started.text
        finish_tasks(session, [FIT])
        return started.headers["location"]

    return fit


def test_a_fit_changes_nothing_until_it_is_adopted_and_then_is_audited(client, fit, audited):
    before = client.get(STUDY).json()
    url = fit()
    found = client.get(url).json()
    result = found["result"]
    assert (found["status"], found["standing"]) == ("done", "adoptable")
    assert result["held_out"]["fitted"]["patients"] == result["patients"] == 4
    assert client.post(f"{url}/preview").json()["compared"] == 4
    assert client.get(STUDY).json() == before

    assert client.post(f"{url}/adoption", json=WHY).json()["population"] == result["population"]
    [(_, old, new, reason)] = audited("study.changed")
    assert (old["population"]["lambda"], new["population"]["fitted_to"]) == (2.2, 4)
    assert reason == f"Adopted fit {found['id'][:8]}: {WHY['reason']}"
    assert [each["standing"] for each in client.get(f"{STUDY}/fits").json()["items"]] == [
        "in_force"
    ]
    assert client.post(f"{url}/adoption", json=WHY).status_code == 409


def test_a_second_fit_to_as_many_patients_is_adopted_whole(client, fit):
    for _ in range(2):
        adopted = client.post(f"{fit()}/adoption", json=WHY)
    assert adopted.json()["population"]["fitted_to"] == 4


@pytest.mark.parametrize("change", [{"model": "extended"}, {"population": {"mu_r": 0.055}}])
def test_a_fit_from_before_another_amendment_cannot_undo_it(client, fit, change):
    url = fit()
    client.patch(STUDY, json=change).raise_for_status()
    refused = client.post(f"{url}/adoption", json=WHY)
    assert (refused.status_code, "Fit it again" in refused.text) == (409, True)


def test_a_fit_to_an_import_that_was_then_undone_cannot_be_adopted(client, fit, imported, travel):
    url = fit()
    travel(minutes=1)
    client.post(f"{STUDY}/imports/{imported}/undo", json=WHY).raise_for_status()
    assert client.get(url).json()["standing"] == "outdated"


def test_adopting_needs_a_result_a_reason_and_the_settings_that_were_read(client, fit):
    url = fit()
    assert client.post(f"{url}/adoption", json={"reason": " "}).status_code == 422
    assert client.post(f"{url}/adoption", json=WHY, headers={"If-Match": '"9"'}).status_code == 412
    waiting = client.post(f"{STUDY}/fits").headers["location"]
    assert client.post(f"{waiting}/adoption", json=WHY).status_code == 409
    assert client.get(STUDY).json()["version"] == 1


def test_patients_with_a_query_or_no_count_are_left_out_and_it_says_so(client, enrol, fit):
    enrol("new")
    doubtful = {"date": "2024-01-09", "dose": 20}  # A day after the last.
    client.post(f"{STUDY}/patients/SIM-001/injections", json=doubtful).raise_for_status()
    result = client.get(fit()).json()["result"]
    assert result["patients"] == 3
    assert result["notes"][:2] == [
        "The fit leaves out 1 patient with an open query: SIM-001.",
        "The fit leaves out 1 patient with no CD4 count: new.",
    ]
    assert result["excluded"] == {"with an open query": ["SIM-001"], "with no CD4 count": ["new"]}


def test_imported_counts_are_scored_at_once_and_it_says_when_they_were_fitted(
    client, fit, signed_in
):
    card = client.get(f"{STUDY}/model").json()
    later_counts = sum(row.split(",")[2] != "" for row in SHEET.splitlines()[1:]) - 4
    assert card["retrospective"]["overall"]["counts"] == later_counts
    assert (card["overall"], card["in_sample"]) == (None, "no")
    assert card["verdict"] == card["retrospective"]["verdict"] != "too_few"

    client.post(f"{fit()}/adoption", json=WHY).raise_for_status()
    assert (
        "The population was fitted to" in signed_in("monitor", ["S1"]).get("/studies/S1/model").text
    )
    elsewhere = {"population": {"lambda": 2.5, "fitted_to": 50}}
    client.patch(STUDY, json=elsewhere).raise_for_status()
    assert client.get(f"{STUDY}/model").json()["in_sample"] == "unknown"


def test_a_count_has_no_part_in_its_own_forecast_or_in_earlier_ones(client, imported):
    def forecasts():
        counts = client.get(f"{STUDY}/model").json()["retrospective"]["counts"]
        return {c["date"]: c["predicted"] for c in counts if c["subject_id"] == "SIM-001"}

    before = forecasts()
    added = {"date": "2024-02-20", "cd4": round(1.5 * before["2024-03-04"])}
    client.post(f"{STUDY}/patients/SIM-001/measurements", json=added).raise_for_status()
    after = forecasts()
    assert all(after[date] == cd4 for date, cd4 in before.items() if date < added["date"])
    assert after[added["date"]] < 0.8 * added["cd4"]
    assert after["2024-03-04"] > before["2024-03-04"]


def test_a_fit_that_determines_nothing_cannot_be_adopted(client, patient, session):
    patient.post("measurements", date="2027-01-04", cd4=240).raise_for_status()
    url = client.post(f"{STUDY}/fits").headers["location"]
    finish_tasks(session, [FIT])
    assert client.get(url).json()["standing"] == "uninformative"
    assert client.post(f"{url}/adoption", json=WHY).status_code == 409


def test_a_fit_to_patients_who_do_not_respond_cannot_be_adopted(
    client, study, travel, session, signed_in
):
    travel("2024-04-25")
    unmoved = OTHER_PAPER._replace(beta_1=1e-6, beta_2=1e-6, beta_3=0, wild_share=0)
    sheet = as_csv(simulate_study(unmoved, 8, seed=0, days=100))
    files = {"file": ("trial.csv", sheet)}
    client.post(f"{STUDY}/imports?commit=true", files=files).raise_for_status()
    url = client.post(f"{STUDY}/fits").headers["location"]
    finish_tasks(session, [FIT])
    assert client.get(url).json()["standing"] == "no_response"

    page, clinician = url.removeprefix("/api/v1"), signed_in("clinician", ["S1"])
    reason = "cannot be adopted, because the counts show no response"
    seen = clinician.get(page).text
    assert (reason in seen, "Review and adopt" in seen) == (True, False)
    for refused in (
        client.post(f"{url}/preview"),
        client.post(f"{url}/adoption", json=WHY),
        clinician.get(f"{page}/adopt"),
        clinician.post(f"{page}/adopt", data={"version": 1} | WHY),
    ):
        assert (refused.status_code, reason in refused.text) == (409, True)
    assert client.get(STUDY).json()["version"] == 1


def test_a_study_with_no_counts_is_told_so(client, study, signed_in):
    assert client.post(f"{STUDY}/fits").status_code == 409
    page = signed_in("clinician", ["S1"]).post("/studies/S1/fits")
    assert "There is nothing to fit" in page.text


def test_a_study_past_the_limit_is_refused(client, imported, monkeypatch):
    monkeypatch.setattr(requests, "MAX_ROWS", 10)
    assert "at most 10 counts and injections" in client.post(f"{STUDY}/fits").text


def test_the_page_adopts_only_with_a_reason_and_a_monitor_is_not_offered_it(client, fit, signed_in):
    page = fit().removeprefix("/api/v1")
    seen = signed_in("monitor", ["S1"]).get(page).text
    assert "Against new simulated patients" in seen
    assert "From the dotted line on" in seen
    assert "Review and adopt" not in seen
    clinician = signed_in("clinician", ["S1"])
    assert "CD4 after the fit" in clinician.get(f"{page}/adopt").text
    assert clinician.post(f"{page}/adopt", data={"version": 1, "reason": ""}).status_code == 422
    assert "fitted to 4 patients" in clinician.post(f"{page}/adopt", data={"version": 1} | WHY).text

import re

import pytest

from app.planning.settings import SETTINGS


def test_a_study_is_created_with_its_protocol_weekdays_and_time_zone(clinician, client):
    typed = {
        "code": "SECOND",
        "name": "Second",
        "timezone": "auckland",
        "protocol.injections_per_cycle": "3",
        "protocol.horizon_days": "18 months",
        "protocol.clinic_weekdays": ["mon", "thu"],
        "protocol.closed_dates": "2 Aug 2027\r\n2027-08-03",
        "protocol.cycle_limits.1.cycles": "3",
        "protocol.cycle_limits.1.days": "1 year",
        "protocol.dose_checks": "Not pregnant\r\n\r\n No fever; no rash ",
    }
    page = clinician.open("/new-study").submit("/new-study", typed)

    assert "Its time zone is Pacific/Auckland" in page.text
    assert "today is Tue 5 Jan 2027" in page.text
    stored = client.get("/api/v1/studies/SECOND").json()
    assert stored["model"] == "extended"
    assert stored["population"]["beta"] == [0.918, 0.721, 0.23]
    assert "(β₃) 0.23 assumed" in clinician.open("/studies/SECOND/settings").text
    expected = {
        "horizon_days": 547,
        "clinic_weekdays": ["mon", "thu"],
        "closed_dates": ["2027-08-02", "2027-08-03"],
        "cycle_limits": [{"cycles": 3, "days": 365}],
        "dose_checks": ["Not pregnant", "No fever; no rash"],
    }
    assert stored["protocol"].items() >= expected.items()


def test_the_inspire_design_needs_only_a_name_a_code_and_a_city(clinician, client):
    form = clinician.open("/new-study?start=inspire")
    refused = form.submit("/new-study", {"code": "I", "name": "I", "timezone": "Atlantis"})
    assert list(refused.errors) == ["field-timezone"]
    assert "those of INSPIRE 2 and 3" in refused.text
    refused.submit("/new-study", {"timezone": "Paris"})

    protocol = client.get("/api/v1/studies/I").json()["protocol"]
    expected = {"doses": [20], "injections_per_cycle": 3, "horizon_days": 730}
    assert protocol.items() >= expected.items()
    assert protocol["cycle_limits"] == [{"cycles": 3, "days": 365}, {"cycles": 4, "days": 639}]
    assert [check.endswith("(example)") for check in protocol["dose_checks"]] == [True] * 3


def test_every_setting_is_declared_and_on_the_form(clinician, client, study):
    def leaves(values, path=""):
        for key, value in values.items():
            yield from leaves(value, f"{path}{key}.") if isinstance(value, dict) else [path + key]

    stored = client.get(f"/api/v1{study}").json()
    parts = {name: stored[name] for name in ("model", "protocol", "objective", "population")}
    settings = set(leaves(parts)) - {"population.fitted_to", "population.held"}
    assert settings == {field.path for field in SETTINGS}
    boxes = [*filter(None, clinician.open(f"{study}/edit").fields("/edit"))]
    assert settings <= {re.sub(r"\.\d\..*", "", name) for name in boxes}
    plan_boxes = clinician.open("/plans/new").fields("/plans/new")
    assert {name for name in boxes if name.startswith(("protocol", "objective"))} <= set(plan_boxes)


@pytest.mark.parametrize(
    ("name", "is_open"), [("objective.discount", True), ("population.rho", True), ("name", False)]
)
def test_weights_and_population_are_folded_unless_they_hold_an_error(clinician, name, is_open):
    typed = {"code": "A", "name": "A", "timezone": "UTC", name: ""}
    page = clinician.open("/new-study").submit("/new-study", typed)
    assert len(re.findall("<details[^>]* open", page.html)) == is_open


def test_an_amendment_lists_the_settings_that_it_changes(clinician, study, patient):
    typed = {"protocol.min_cycle_gap_days": "12 weeks", "population.drift": "0.1", "reason": "New."}
    text = clinician.open(f"{study}/edit").submit("/edit", typed).text
    assert "This changes 2 settings" in text
    assert "Shortest time between cycles 70 days 84 days" in text


def test_saving_settings_untouched_changes_nothing(clinician, client, study):
    unusual = {
        "protocol": {"start_risk": 0.07, "threshold": 350.125, "clinic_weekdays": ["tue"]},
        "objective": {"days_per_injection": 12.345, "discount": 0.00001},
        "population": {"lambda": 2.125, "count_error_sd": 0.2, "log_sd": {"mu_r": 0.01}},
    }
    unusual["protocol"] |= {
        "closed_dates": ["2027-12-25", "2027-12-26"],
        "cycle_limits": [{"cycles": n, "days": 200 * n} for n in range(1, 5)],
        "max_cd4": 1200,
        "result_delay_days": 3,
        "dose_checks": ["Not pregnant", "No fever"],
    }
    unusual["objective"] |= {"visit_cost": 0, "shortfall_weight": 0.5}
    unusual["population"] |= {"survival": 0.04, "drift": 0.1, "fitted_to": 60, "held": ["rho"]}
    before = client.patch(f"/api/v1{study}", json=unusual).raise_for_status().json()
    page = clinician.open(f"{study}/edit").submit("/edit", {"reason": "Looking."})
    assert "The settings are saved." in page.text
    assert client.get(f"/api/v1{study}").json() == before


def test_unticking_every_clinic_day_allows_any_day(clinician, client, study):
    client.patch(f"/api/v1{study}", json={"protocol": {"clinic_weekdays": ["tue"]}})
    typed = {"protocol.clinic_weekdays": [], "reason": "Open daily."}
    assert "Any day" in clinician.open(f"{study}/edit").submit("/edit", typed).text


def test_a_change_needs_a_reason_and_an_old_form_overwrites_nothing(clinician, client, study):
    form = clinician.open(f"{study}/edit")
    assert set(form.submit("/edit", {"timezone": "Atlantis"}).errors) == {
        "field-timezone",
        "field-reason",
    }
    client.patch(f"/api/v1{study}", json={"name": "Renamed"})
    assert "Someone else changed" in form.submit("/edit", {"reason": "Amendment."}).text
    assert client.get(f"/api/v1{study}").json()["name"] == "Renamed"


def test_the_worklist_filters_and_pages_without_losing_its_filter(clinician, study, patient):
    for subject_id in ("X1", "X2", "Y1"):
        clinician.open(f"{study}/enrol").submit("/enrol", {"subject_id": subject_id})

    def listed(page):
        return [url.rpartition("/")[2] for url in page.links if "/patients/" in url]

    assert listed(clinician.open(f"{study}?flag=due_this_week")) == ["001"]
    assert "only one CD4 count" in clinician.open(f"{study}?flag=has_warnings").text
    assert "Nobody is on this list" in clinician.open(f"{study}?flag=overdue").text
    first = clinician.open(f"{study}?search=x&limit=1")
    second = clinician.open(study + next(url for url in first.links if "offset" in url))
    assert (listed(first), listed(second)) == (["X1"], ["X2"])
    assert "2 to 2 of 2" in second.text


def test_the_drug_need_is_that_of_the_api_and_names_who_is_left_out(
    clinician, client, study, patient
):
    clinician.open(f"{study}/enrol").submit("/enrol", {"subject_id": "002"})
    january = client.get(f"/api/v1{study}/drug-need").json()["months"][0]
    text = clinician.open(f"{study}/drug-need").text
    assert f"Jan 2027 1 {january['injections']} {january['total_mg']:.1f} mg" in text
    assert "No plan yet: 1 patient" in text

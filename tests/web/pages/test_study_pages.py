def test_a_study_is_created_with_its_protocol_weekdays_and_time_zone(clinician, client):
    typed = {
        "code": "SECOND",
        "name": "Second",
        "timezone": "Pacific/Auckland",
        "protocol.injections_per_cycle": "3",
        "protocol.clinic_weekdays": ["mon", "thu"],
    }
    refused = clinician.open("/new-study").submit("/new-study", typed)
    assert "needs 3 effects" in refused.errors["field-population-beta"]
    page = refused.submit("/new-study", {"population.beta": ["0.918", "0,721", "0.23"]})
    assert "today is Tue 5 Jan 2027" in page.text
    assert "No patients yet" in page.text
    stored = client.get("/api/v1/studies/SECOND").json()
    assert stored["protocol"]["clinic_weekdays"] == ["mon", "thu"]
    assert stored["population"]["beta"] == [0.918, 0.721, 0.23]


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
    }
    unusual["objective"] |= {"visit_cost": 0, "shortfall_weight": 0.5}
    unusual["population"] |= {"survival": 0.04, "drift": 0.1, "fitted_to": 60}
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
    assert set(form.submit("/edit", {"timezone": "Paris"}).errors) == {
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

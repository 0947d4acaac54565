import pytest

from app.jobs.plans import fail_plan

DECISION = "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"


@pytest.fixture
def record(client, patient):
    return lambda: client.get(f"/api/v1{patient}").json()


def entry_page(person, patient, index=0):
    return person.open([url for url in person.open(patient).links if "/entries/" in url][index])


def test_one_count_gives_a_decision_and_parameters_beside_the_populations(clinician, patient):
    text = clinician.open(patient).text
    assert DECISION in text
    assert "estimated; 90% interval" in text
    assert "Assumed" in text


def test_with_slow_results_the_date_of_a_sample_is_not_filled_in(clinician, client, patient):
    assert "4 Jan 2027" in clinician.open(patient).fields("/measurements")["date"]
    slow = {"protocol": {"result_delay_days": 5}}
    client.patch("/api/v1/studies/S1", json=slow).raise_for_status()
    assert clinician.open(patient).fields("/measurements")["date"] == [""]


def test_a_refused_enrolment_leaves_no_patient_and_can_be_mended(clinician, study):
    typed = {"subject_id": "7", "cd4": "300", "date": "5 Jan 2027"}
    page = clinician.open(f"{study}/enrol").submit("/enrol", typed)
    assert "future" in page.errors["field-date"]
    assert page.submit("/enrol", {"date": "4 Jan 2027"}).path == f"{study}/patients/7"


def test_an_enrolment_reports_the_faults_of_all_its_parts_at_once(clinician, study):
    page = clinician.open(f"{study}/enrol").submit(
        "/enrol", {"weight_kg": "7", "cd4": "300", "date": "2027-01"}
    )
    assert set(page.errors) == {"field-subject_id", "field-weight_kg", "field-date"}


def test_enrolling_an_id_twice_changes_nothing(clinician, study, record):
    page = clinician.open(f"{study}/enrol").submit("/enrol", {"subject_id": "001", "cd4": "900"})
    assert "already" in page.text
    assert [count["cd4"] for count in record()["measurements"]] == [300]


def test_a_patient_without_a_count_is_asked_for_one(clinician, study):
    page = clinician.open(f"{study}/enrol").submit("/enrol", {"subject_id": "A#1?%"})
    assert "Patient A#1?%" in page.text
    assert "a CD4 count is needed" in page.text
    assert "Being planned" in page.submit("/measurements", {"cd4": "250"}).text


@pytest.mark.parametrize(
    ("typed", "cd4", "ki67"),
    [
        ({"cd4": "1,250"}, 1250, None),
        ({"cd4": "0,35 10^9/L"}, 350, None),
        ({"cd4": "400", "ki67_count": "2,5 %"}, 400, 10),
    ],
)
def test_a_count_is_stored_in_cells_and_read_back(clinician, patient, record, typed, cd4, ki67):
    page = clinician.open(patient).submit("/measurements", typed)
    stored = record()["measurements"][-1]
    assert (stored["date"], stored["cd4"], stored.get("ki67_count")) == ("2027-01-04", cd4, ki67)
    assert f"is recorded. CD4 was read as {cd4:,} cells/µL." in page.text
    assert DECISION not in page.text
    assert "was there already" in page.submit("/measurements", typed).text


def test_a_refused_entry_is_blamed_in_its_own_form_and_kept(clinician, patient, record):
    page = clinician.open(patient)
    for action, field, typed, says in [
        ("/measurements", "count-cd4", {"cd4": "22 %"}, "percentage"),
        ("/measurements", "count-cd4", {"cd4": "0.35"}, "10^9/L"),
        ("/measurements", "count-cd4", {"cd4": ""}, "required"),
        ("/injections", "injection-dose", {"dose": "1400"}, "total in µg"),
        ("/injections", "injection-date", {"dose": "20", "date": "5 Jan 2027"}, "future"),
    ]:
        refused = page.submit(action, typed)
        assert (refused.status, list(refused.errors)) == (422, [field])
        assert says in refused.errors[field]
        assert all(refused.fields(action)[name] == [text] for name, text in typed.items())
    assert (len(record()["measurements"]), record()["injections"]) == (1, [])


def test_a_correction_needs_a_reason_and_leaves_the_old_entry_in_sight(clinician, patient, record):
    form = entry_page(clinician, patient, 1)  # After today's weight.
    assert list(form.submit("/correction", {"cd4": "330"}).errors) == ["field-reason"]
    page = form.submit("/correction", {"cd4": "330", "reason": "Misread."})
    assert "<s>CD4 300 cells/µL</s>" in page.html
    assert "Corrected By" in page.text
    late = form.submit("/correction", {"cd4": "999", "reason": "From an old tab."})
    assert "already corrected or voided" in late.text
    assert [count["cd4"] for count in record()["measurements"]] == [330]


def test_an_injection_is_corrected_and_voided(clinician, patient, record):
    clinician.open(patient).submit("/injections", {"dose": "1400 µg"})
    entry_page(clinician, patient).submit("/correction", {"dose": "10", "reason": "Half given."})
    assert record()["injections"] == [{"date": "2027-01-04", "dose": 10}]
    refused = entry_page(clinician, patient).submit("/void")
    assert list(refused.errors) == ["void-reason"]
    assert "Voided By" in refused.submit("/void", {"reason": "Never given."}).text
    assert record()["injections"] == []
    assert clinician.open(f"{patient}/entries/{10**30}").status == 404


def test_a_superseded_plan_cannot_be_signed_off_and_never_shows_its_decision(
    clinician, patient, record
):
    seen = clinician.open(patient)
    clinician.open(patient).submit("/measurements", {"cd4": "320"})
    refused = seen.submit("/sign-off", {"verdict": "accepted"})
    assert "Only current advice can be signed off" in refused.text
    assert record()["advice"]["sign_off"] is None
    old = clinician.open(f"/plans/{seen.fields('/sign-off')['plan_id'][0]}")
    assert "Superseded: do not follow this plan" in old.text
    assert "Inject 20" not in old.text + clinician.open(f"{patient}/plans").text
    assert patient in old.links


def test_a_hold_withholds_advice_and_sending_it_twice_does_not_end_it(clinician, patient, record):
    form = clinician.open(f"{patient}/hold")
    assert list(form.submit("/hold").errors) == ["field-reason"]
    for _ in range(2):
        assert "data-refresh" in form.submit("/hold", {"reason": "Fever."}).html
    clinician.wait_for_plans()
    page = clinician.open(patient)
    assert "On hold: do not inject Fever." in page.text
    assert "Inject 20" not in page.text
    [ending] = [url for url in page.links if "/hold?end=" in url]
    form = clinician.open(ending)
    form.submit("/hold", {"reason": "Recovered."})
    for late in (form.submit("/hold", {"reason": "Recovered."}), clinician.open(ending)):
        assert (late.path, "That hold has ended already" in late.text) == (patient, True)
    assert record()["advice"]["state"] == "planning"


def test_an_empty_box_clears_a_detail_and_an_old_form_overwrites_nothing(
    clinician, patient, record
):
    form = clinician.open(f"{patient}/details")
    form.submit("/details", {"weight_kg": "", "parameters.rho": "1,5", "reason": "Estimates."})
    late = form.submit("/details", {"weight_kg": "90", "reason": "Weighed."})
    assert "Someone else changed" in late.text
    assert late.fields("/details")["weight_kg"] == ["90"]
    assert (record().get("weight_kg"), record()["parameters"]["rho"]) == (None, 1.5)


def test_a_decision_whose_date_has_passed_is_planned_again_and_marked_overdue(
    clinician, patient, travel, signed_in
):
    travel("2027-01-07")
    later = signed_in("clinician", ["S1"])
    assert "Inject 20" not in later.get(patient).text
    clinician.wait_for_plans()
    for html in (later.get(patient).text, later.get("/studies/S1").text):
        assert "Thu 7 Jan 2027</span>" in html
        assert "Overdue since 4 Jan 2027" in html


def test_a_failed_plan_can_be_asked_for_again(clinician, patient, record, session):
    clinician.open(patient).submit("/measurements", {"cd4": "320"})
    fail_plan(session, record()["advice"]["plan_id"], "The worker stopped.")
    page = clinician.open(patient)
    assert "planning failed The worker stopped." in page.text
    assert "Being planned" in page.submit("/plans").text


def test_a_monitor_is_offered_only_what_a_monitor_can_do(monitor, study, patient):
    seen, waiting = set(), ["/"]
    while waiting:
        page = monitor.open(url := waiting.pop())
        assert page.status == 200, url
        actions = {action.rpartition("/")[2] for action in page.offered}
        assert actions <= {"", "sign-out", "what-if"}, url
        ours = {link for link in page.links if link.startswith(("/studies", "/plans", "/new"))}
        new = {link for link in ours if "." not in link} - seen
        seen |= new
        waiting += new
    assert {patient, f"{study}/settings", f"{study}/drug-need"} <= seen
    what_if = next(url for url in seen if url.endswith("/what-if"))
    assert "Optimum" in monitor.open(what_if).submit("/what-if").text

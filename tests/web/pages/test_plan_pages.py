import pytest

PATIENT_A = {"parameters": {"lambda": 2.55, "rho": 2.06}}
DECISION = "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"


@pytest.fixture
def plan(clinician):
    page = clinician.open("/plans/new?example=a").submit("/plans/new")
    assert "Being planned" in page.text
    assert "data-refresh" in page.html
    clinician.wait_for_plans()
    return page.path


def test_a_plan_opens_with_its_decision_and_only_its_first_injection_is_advice(clinician, plan):
    page = clinician.open(plan)
    assert page.text.index(DECISION) < page.text.index("How sure") < page.text.index("Study day")
    assert "On Mon 11 Jan 2027, inject 20 µg/kg again if CD4 is below" in page.text
    assert (page.html.count("</svg>Advice<"), page.html.count(">Forecast</span>")) == (1, 2)
    assert "data-refresh" not in page.html
    assert DECISION in clinician.open("/plans").text


def test_a_plan_whose_date_has_passed_shows_its_decision_nowhere(
    clinician, plan, travel, signed_in
):
    travel("2027-01-05")
    admin = signed_in("admin")
    for html in (admin.get(plan).text, admin.get("/plans").text):
        assert "Out of date" in html
        assert "Inject 20" not in html
        assert "Accept this plan" not in html


def test_a_refused_form_keeps_all_that_was_typed(clinician):
    typed = {
        "label": ['"><b>'],
        "parameters.mu_r": ["0,01"],
        "protocol.doses": ["5", "7,5", "", "", "", ""],
        "protocol.injections_per_cycle": ["1"],
        "protocol.clinic_weekdays": ["mon", "thu"],
    }
    form = clinician.open("/plans/new?example=b")
    page = form.submit("/plans/new", typed)
    assert page.status == 422
    assert "no resting equilibrium" in page.errors["field-parameters-mu_r"]
    assert page.fields("/plans/new") == form.fields("/plans/new") | typed
    assert '<details class="disclosure " open>' in page.html


def test_a_full_queue_loses_nothing_that_was_typed(clinician, monkeypatch):
    clinician.open("/plans/new?example=a").submit("/plans/new")
    monkeypatch.setattr("app.plans.service.MAX_WAITING", 1)
    page = clinician.open("/plans/new?example=a").submit("/plans/new", {"label": "Mine"})
    assert "Nothing was saved" in page.text
    assert page.fields("/plans/new")["label"] == ["Mine"]


def test_a_plan_can_be_copied_into_the_form_unless_it_has_a_history(clinician, plan, patient):
    copy = clinician.open(f"/plans/new?copy={plan.removeprefix('/plans/')}")
    example = clinician.open("/plans/new?example=a")
    assert copy.fields("/plans/new") == example.fields("/plans/new")
    plan_id = clinician.open(patient).fields("/sign-off")["plan_id"][0]
    assert clinician.open(f"/plans/new?copy={plan_id}").status == 409


def test_an_override_needs_a_reason_and_then_replaces_the_decision(clinician, plan):
    refused = clinician.open(plan).submit("/sign-off")
    assert "Say why" in refused.errors["field-reason"]
    page = refused.submit("/sign-off", {"reason": "Travelling."})
    assert "No advice to follow" in page.text
    assert "Next step" not in page.text
    assert "</svg>Advice<" not in page.html
    accepted = page.submit("/sign-off", {"reason": "The trip is off."})
    assert f"Next step Today {DECISION}" in accepted.text


def test_a_plan_with_no_simulated_courses_still_has_a_page(clinician):
    body = PATIENT_A | {"simulation": {"runs": 0}}
    token = clinician.open("/plans/new").fields("/plans/new")["csrf_token"][0]
    posted = clinician.client.post("/api/v1/plans", json=body, headers={"X-CSRF-Token": token})
    plan = f"/plans/{posted.json()['id']}"
    assert clinician.open(f"{plan}/what-if").status == 409
    clinician.wait_for_plans()
    page = clinician.open(plan)
    assert "Inject 20 µg/kg on Mon 4 Jan 2027" in page.text
    assert "No forecast to draw" in page.text


def test_a_what_if_compares_with_the_optimum_and_saves_nothing(clinician, plan, signed_in):
    admin = signed_in("admin")
    before = admin.get("/api/v1/audit").json()
    page = clinician.open(f"{plan}/what-if")
    assert "the optimum’s own dates and doses" in page.text
    edited = page.submit("/what-if", {"injections.0.dose": "700 µg"})
    assert "Your schedule adds the burden of" in edited.text
    assert admin.get("/api/v1/audit").json() == before


@pytest.mark.parametrize(("date", "says"), [("1 Jan 2020", "Must be from"), ("soon", "not a date")])
def test_a_what_if_blames_the_right_row_after_one_was_removed(clinician, plan, date, says):
    typed = {"injections.0.date": "", "injections.0.dose": "", "injections.2.date": date}
    page = clinician.open(f"{plan}/what-if").submit("/what-if", typed)
    assert list(page.errors) == ["field-injections-2-date"]
    assert says in page.errors["field-injections-2-date"]
    assert "data-figure" not in page.html


def test_the_card_says_what_the_other_choices_change_and_burden_is_given_once(clinician, plan):
    text = clinician.open(plan).text
    card, details = text.split("CD4 forecast")[0], text.split("Details: burden")[1]
    assert "Instead Injections Days below 500 Visits 10 µg/kg" in card
    assert "burden" not in card.lower()
    assert text.count("Expected cost") == details.count("Expected cost") == 1


def test_the_policy_is_drawn_with_the_patient_on_it_and_given_in_words(clinician, plan):
    assert f"{plan}/policy" in clinician.open(plan).links
    page = clinician.open(f"{plan}/policy")
    assert page.html.count("data-figure") == 2
    assert "Planned for this patient" in page.html
    assert "Skipped for this patient" in page.html
    assert "Mon 4 Jan 2027 340 cells/µL 20 µg/kg" in page.text
    assert ": 20 µg/kg; " in page.text


def test_a_plan_that_gives_no_decisions_shows_no_policy(clinician, plan):
    overridden = clinician.open(plan).submit("/sign-off", {"reason": "Travelling."})
    assert f"{plan}/policy" not in overridden.links
    page = clinician.open(f"{plan}/policy")
    assert "No policy to draw" in page.text
    assert "µg/kg" not in page.html

"""No old "inject" is ever shown as current."""

import pytest

from app.jobs import plans as jobs

DAY = "2027-01-04"


def plan(client, plan_id):
    return client.get(f"/api/v1/plans/{plan_id}").json()


def test_a_patient_without_a_count_is_told_what_is_missing(enrol, work):
    patient = enrol("001", {})

    assert (patient.advice["state"], work()) == ("not_plannable", 0)
    assert patient.row["flags"] == ["needs_count"]
    assert "CD4 count" in patient.post("plans").json()["detail"]


def test_one_count_gives_a_plan_and_voiding_it_takes_the_plan_away(client, enrol, work):
    patient = enrol("001", {})
    entry = patient.post("measurements", date="2026-12-21", cd4=300).json()["entry"]["id"]
    work()
    advice = patient.advice
    assert (advice["decision"]["action"], advice["decision"]["date"]) == ("inject", DAY)
    assert advice["decision"]["dose_ug"] is None

    patient.post(f"entries/{entry}/void", reason="Wrong patient")

    assert (patient.advice["state"], patient.row["last_cd4"]) == ("not_plannable", None)
    assert plan(client, advice["plan_id"])["superseded"]


CHANGES = {
    "count": lambda patient, _: patient.post("measurements", date=DAY, cd4=200),
    "injection": lambda patient, _: patient.post("injections", date=DAY, dose=20),
    "weight": lambda patient, _: patient.put({"weight_kg": 80}),
    "hold": lambda patient, _: patient.hold(),
    "protocol": lambda patient, url: patient.client.patch(url, json={"protocol": {"doses": [5]}}),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_change_withdraws_the_advice_before_the_new_plan_is_ready(
    client, study, patient, work, change
):
    work()
    old = plan(client, patient.advice["plan_id"])

    change(patient, study)

    assert patient.advice["decision"] is None
    assert "Inject" not in patient.advice["headline"]
    assert "due_this_week" not in patient.row["flags"]
    now = plan(client, old["id"])
    assert (now["superseded"], now["advice"]["state"]) == (True, "superseded")
    assert (now["advice"]["decision"], now["result"]) == (None, old["result"])
    assert patient.sign("accepted", plan_id=old["id"]).status_code == 409
    state = {"day": 8, "slot": 2, "cd4": 300}
    assert client.post(f"/api/v1/plans/{old['id']}/decision", json=state).status_code == 409
    assert work() == 1


def test_renaming_a_study_leaves_its_plans_alone(client, study, patient, work):
    work()
    client.patch(study, json={"name": "Renamed"})

    assert patient.advice["state"] == "current"


def test_a_burst_of_changes_costs_one_plan(client, patient, work):
    for day in range(1, 5):
        patient.post("measurements", date=f"2027-01-0{day}", cd4=200 + day)

    assert work() == 1
    history = plan(client, patient.advice["plan_id"])["request"]["history"]
    assert len(history["measurements"]) == 4


def test_a_plan_that_was_asked_for_is_solved_as_asked_though_the_record_moves_on(
    client, patient, work
):
    asked = client.post(f"{patient.url}/plans")
    patient.post("injections", date=DAY, dose=20)
    assert work() == 2

    old = client.get(asked.headers["Location"]).json()
    assert (asked.status_code, old["status"], old["superseded"]) == (202, "done", True)
    assert old["request"]["history"]["injections"] == []
    assert patient.advice["decision"]["date"] == "2027-01-11"


def test_a_change_during_a_solve_is_not_missed(patient, work, monkeypatch):
    solve = jobs.make_plan

    def solve_while_an_injection_is_recorded(request):
        patient.post("injections", date=DAY, dose=20)
        return solve(request)

    monkeypatch.setattr(jobs, "make_plan", solve_while_an_injection_is_recorded)
    work()
    assert (patient.advice["state"], patient.row["due_on"]) == ("planning", None)

    work()
    assert patient.advice["decision"]["slot"] == 2


def test_asking_again_for_the_same_record_gives_the_same_plan(patient, work):
    first = patient.post("plans").json()["id"]
    work()

    assert patient.post("plans", as_of=DAY).json() == {"id": first, "status": "done"}
    assert patient.get("plans")["total"] == 1


def test_a_patient_s_plan_is_the_plan_of_its_request(client, patient, work):
    patient.post("injections", date=DAY, dose=20)
    work()
    own = plan(client, patient.advice["plan_id"])

    same = client.post("/api/v1/plans", json=own["request"]).json()["id"]
    work()

    assert plan(client, same)["result"] == own["result"]


def test_the_order_of_entry_leaves_no_trace_in_the_request(client, enrol):
    rows = [
        ("measurements", {"date": "2026-12-28", "cd4": 210}),
        ("measurements", {"date": "2026-12-28", "ki67_count": 7}),
        ("injections", {"date": "2026-12-28", "dose": 20}),
        ("measurements", {"date": DAY, "cd4": 330}),
        ("measurements", {"date": DAY, "cd4": 360}),
    ]
    requests = []
    for patient, order in [(enrol("A"), rows), (enrol("B"), rows[::-1])]:
        for kind, values in order:
            patient.post(kind, **values)
        requests.append(plan(client, patient.post("plans").json()["id"])["request"] | {"label": ""})

    assert requests[0] == requests[1]


def test_a_plan_as_of_another_date_is_never_the_advice(client, patient, work):
    patient.post("injections", date=DAY, dose=20)
    current = patient.advice["plan_id"]
    earlier = patient.post("plans", as_of="2027-01-01").json()["id"]
    work()

    assert (patient.advice["plan_id"], patient.advice["state"]) == (current, "current")
    assert plan(client, earlier)["request"]["history"]["injections"] == []
    assert plan(client, earlier)["advice"]["state"] == "other_date"
    assert patient.sign("accepted", plan_id=earlier).status_code == 409

    patient.put({"weight_kg": 80})
    assert plan(client, earlier)["superseded"]


def test_an_entry_still_counts_when_a_new_time_zone_puts_it_ahead(client, study, patient):
    client.patch(study, json={"timezone": "Pacific/Kiritimati"})
    patient.post("injections", date="2027-01-05", dose=20)
    client.patch(study, json={"timezone": "UTC"})

    request = plan(client, patient.post("plans").json()["id"])["request"]

    assert (request["as_of"], len(request["history"]["injections"])) == ("2027-01-05", 1)


def test_a_first_injection_waits_for_the_start_date(patient, work):
    patient.put({"start_date": "2027-02-01"})
    work()

    assert patient.advice["decision"]["date"] == "2027-02-01"
    assert "due_this_week" not in patient.row["flags"]


def test_a_hold_stops_advice_until_it_ends(client, patient, work, audited):
    assert patient.hold(reason=" ").status_code == 422
    patient.hold(reason="Fever")
    patient.hold(reason="Fever")
    work()

    advice = patient.advice
    assert (advice["state"], advice["detail"], advice["decision"]) == ("on_hold", "Fever", None)
    assert plan(client, advice["plan_id"])["result"]["schedule"] == []
    assert plan(client, advice["plan_id"])["advice"]["next_step"]["provisional"] is False
    assert patient.sign("accepted").status_code == 409
    assert "on_hold" in patient.row["flags"]

    patient.hold(False, "Recovered")
    work()

    assert patient.advice["decision"]["action"] == "inject"
    assert [(action, why) for action, _, _, why in audited("patient")[1:]] == [
        ("patient.held", "Fever"),
        ("patient.released", "Recovered"),
    ]


def test_a_failed_plan_is_shown_as_failed_and_can_be_asked_for_again(patient, session, work):
    jobs.fail_plan(session, patient.advice["plan_id"], "The worker kept dying.")

    assert (patient.advice["state"], patient.row["flags"]) == ("failed", ["has_warnings"])
    assert patient.advice["detail"] == "The worker kept dying."

    patient.post("plans")
    work()
    assert patient.advice["state"] == "current"


def test_accepting_is_audited_once(patient, work, audited):
    assert patient.sign("accepted").status_code == 409
    work()

    patient.sign("accepted")
    patient.sign("accepted")

    assert patient.advice["sign_off"]["verdict"] == "accepted"
    [(_, _, new, _)] = audited("plan.accepted")
    assert new["decision"] == "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"


def test_an_override_needs_a_reason_and_so_does_undoing_it(patient, work):
    work()
    assert patient.sign("overridden").status_code == 422

    patient.sign("overridden", "Rash")

    assert (patient.advice["state"], patient.advice["decision"]) == ("overridden", None)
    assert "due_this_week" in patient.row["flags"]
    assert patient.sign("accepted").status_code == 422
    patient.sign("accepted", "Rash has cleared")
    assert "due_this_week" in patient.row["flags"]


@pytest.mark.parametrize(
    ("verdict", "state"), [("overridden", "overridden"), ("accepted", "current")]
)
def test_only_an_override_outlives_a_replan_that_advises_the_same(patient, work, verdict, state):
    work()
    patient.sign(verdict, "Seen today")

    patient.put({"weight_kg": 72})
    work()

    assert patient.advice["state"] == state
    assert bool(patient.advice["sign_off"]) == (verdict == "overridden")

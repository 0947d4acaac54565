"""Orders, samples, checks and the nurse's role, through the API and every export."""

import csv
import datetime as dt
import io

import pytest
from icalendar import Calendar
from pypdf import PdfReader

from app.advice.publishing import refresh_aged
from app.advice.worklist import clinic_week
from app.studies.service import get_study
from tests.support.records import PATIENT_B, STUDY, Record, day

CHECKS = ["Viral load under 50 copies/mL", "Not pregnant"]
ORDER = {"date": day(3), "dose": 10}


pytestmark = pytest.mark.usefixtures("no_simulation")


@pytest.fixture
def ordered(client, patient, work):
    """The plan advises 20 µg/kg today, and the physician has ordered 10 for Thursday."""
    client.patch(STUDY, json={"protocol": {"dose_checks": CHECKS}}).raise_for_status()
    work()
    patient.sign("overridden", "Rash last time", order=ORDER).raise_for_status()
    return patient


def download(patient, name):
    answer = patient.client.get(f"/api/v1/plans/{patient.advice['plan_id']}/{name}")
    assert answer.status_code == 200, answer.text
    return answer


def pdf_text(patient, name):
    pages = PdfReader(io.BytesIO(download(patient, name).content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def requests_in(patient):
    resources = [entry["resource"] for entry in download(patient, "fhir.json").json()["entry"]]
    return [each for each in resources if each["resourceType"] == "MedicationRequest"]


def test_an_order_is_the_next_step_and_says_what_it_changes(ordered, work):
    for _ in ("as signed", "while planning", "after a new plan"):
        advice, step = ordered.advice, ordered.advice["next_step"]
        assert (step["action"], step["date"], step["dose"]) == ("inject", day(3), 10)
        assert (advice["state"], advice["decision"], advice["checks"]) == ("ordered", None, CHECKS)
        assert "(700 µg) on Thu 7 Jan 2027, by the physician's order" in advice["headline"]
        if not work():
            ordered.put({"start_date": day(-1)})
    assert "3 days later and 10 µg/kg lower than the plan" in ordered.advice["detail"]
    assert (ordered.row["due_on"], ordered.row["flags"][0]) == (day(3), "due_this_week")


def test_an_order_is_in_the_drug_need_and_every_export(client, ordered):
    january = client.get(f"{STUDY}/drug-need").json()["months"][0]
    assert (january["injections"], january["total_mg"]) == (2, 2.1)  # With the second of the cycle.

    for text in (download(ordered, "schedule.csv").text, client.get(f"{STUDY}/schedules.csv").text):
        [first] = csv.DictReader(io.StringIO(text.lstrip("\ufeff")))
        assert (first["date"], float(first["dose_ug"]), first["status"]) == (day(3), 700, "ordered")

    events = Calendar.from_ical(download(ordered, "schedule.ics").content).walk("VEVENT")
    [event] = [each for each in events if each["status"] == "CONFIRMED"]
    assert (str(event["dtstart"].dt), "physician's order" in event["summary"]) == (day(3), True)

    [request] = [each for each in requests_in(ordered) if each["status"] == "active"]
    assert request["intent"] == "order"
    assert request["dosageInstruction"][0]["timing"]["event"] == [day(3)]

    call = {"hook": "patient-view", "hookInstance": "1", "context": {"patientId": "001"}}
    [card] = client.post(f"{STUDY}/cds-services/il7-next-decision", json=call).json()["cards"]
    assert "physician's order" in card["summary"]
    assert all(check in card["detail"] for check in CHECKS)


def test_an_order_that_was_exported_is_cancelled_once_it_ends(ordered, work):
    requests_in(ordered)
    ordered.post("override/end", reason="The rash has gone").raise_for_status()
    work()

    statuses = {(each["intent"], each["status"]) for each in requests_in(ordered)}
    assert statuses >= {("order", "cancelled"), ("proposal", "active")}
    assert ("order", "active") not in statuses


def test_an_order_is_overdue_until_it_is_given(ordered, travel, work, session):
    travel(day(5))
    refresh_aged(session)
    work()
    assert (ordered.advice["next_step"]["date"], ordered.row["flags"][0]) == (day(3), "overdue")
    assert "overdue by 2 days" in ordered.advice["detail"]
    assert ordered.advice["headline"].startswith("Overdue: inject 10 µg/kg")
    assert "overdue since 7 January 2027" in pdf_text(ordered, "visits.pdf")

    given = ordered.post("injections", date=day(5), dose=700, unit="µg").json()
    work()
    assert given["entry"]["deviations"] == []
    assert [query["code"] for query in ordered.open_queries] == ["dose_reduced"]
    ordered.confirm_queries()
    work()
    assert (ordered.advice["state"], ordered.advice["stops"]) == ("current", [])


def test_a_hold_stops_an_order_until_it_ends(ordered, work):
    ordered.hold()
    work()
    assert (ordered.advice["next_step"]["action"], ordered.advice["order"]) == ("none", None)
    assert ordered.row["due_on"] is None
    assert "active" not in {each["status"] for each in requests_in(ordered)}

    ordered.hold(False)
    assert ordered.advice["state"] == "ordered"


@pytest.mark.parametrize(
    "change",
    [
        lambda patient: patient.put({"max_dose": 5}),
        lambda patient: patient.post("injections", date=day(-1), dose=20),
    ],
    ids=["a lower cap", "an injection that the physician did not see"],
)
def test_an_order_must_be_written_again_after(ordered, work, change):
    change(ordered)
    work()
    assert (ordered.advice["state"], ordered.row["flags"][0]) == ("needs_review", "needs_review")

    ordered.sign("overridden", "Seen", order={"date": day(8), "dose": 5}).raise_for_status()
    assert [stop["kind"] for stop in ordered.advice["stops"]] == ["order"]
    assert "5 µg/kg is not a protocol dose" in ordered.advice["detail"]


def test_a_count_above_the_ceiling_stops_an_order_until_it_is_written_again(
    client, ordered, work, travel
):
    client.patch(STUDY, json={"protocol": {"max_cd4": 900}}).raise_for_status()
    travel(minutes=1)
    ordered.post("measurements", date=day(), cd4=950)
    work()
    assert (ordered.advice["state"], ordered.row["flags"][0]) == ("needs_review", "needs_review")
    assert "ceiling of 900" in ordered.advice["detail"]

    ordered.sign("overridden", "Seen", order={"date": day(), "dose": 20}).raise_for_status()
    [deviation] = ordered.advice["order"]["deviations"]
    assert "ceiling of 900" in deviation
    assert "ceiling of 900" in pdf_text(ordered, "schedule.pdf")

    for later, is_marked in ((27, True), (28, False)):
        travel(day(later))
        entry = ordered.post("injections", date=day(later), dose=20).json()["entry"]
        assert ("ceiling of 900" in str(entry["deviations"])) == is_marked
    work()
    assert "given after a count of 950" in pdf_text(ordered, "schedule.pdf")


@pytest.mark.parametrize(("cd4", "state"), [(1900, "needs_review"), (290, "ordered")])
def test_an_order_outlasts_a_new_count_only_if_the_plan_trusts_it(enrol, work, travel, cd4, state):
    patient = enrol("002", {"weight_kg": 70})
    for later in (-20, -6):
        patient.post("measurements", date=day(later), cd4=280)
    work()
    patient.sign("overridden", "Rash", order=ORDER).raise_for_status()
    assert patient.row["count_due_on"] is None
    travel(minutes=1)
    patient.post("measurements", date=day(), cd4=cd4)
    assert patient.advice["state"] == "planning"
    work()
    assert patient.advice["state"] == state

    patient.sign("overridden", "Rash", order=ORDER).raise_for_status()
    assert (patient.advice["state"], patient.row["count_due_on"]) == ("ordered", None)


def test_an_order_of_a_high_dose_is_warned_of(ordered):
    ordered.sign("overridden", "Why not", order=ORDER | {"dose": 50}).raise_for_status()
    assert (ordered.warnings, "has_warnings" in ordered.row["flags"]) == (["high_dose"], True)
    assert "highest tolerated" in pdf_text(ordered, "schedule.pdf")


@pytest.mark.parametrize(("is_signed", "dose"), [(False, 20), (True, 20), (True, 30)])
def test_a_nurses_injection_is_queried_unless_signed(client_for, patient, work, is_signed, dose):
    work()
    if is_signed:
        patient.sign("accepted").raise_for_status()
    nurse = Record(client_for("nurse"), "001")
    given = {"date": day(), "dose": dose}
    entry = nurse.post("injections", **given).json()["entry"]
    nurse.post(f"entries/{entry['id']}/correction", injection=given | {"lot": "A"}, reason="Lot")
    expected = [] if is_signed and dose == 20 else ["against_instruction"]
    assert [query["code"] for query in patient.open_queries] == expected


@pytest.mark.parametrize(("dose", "codes"), [(20, ["reduction_withdrawn"]), (10, [])])
def test_a_cap_is_queried_once_its_reduced_dose_is_gone(patient, dose, codes):
    patient.post("injections", date=day(-8), dose=20)
    entry = patient.post("injections", date=day(-1), dose=10).json()["entry"]
    patient.confirm_queries()
    mended = {"date": day(-1), "dose": dose, "lot": "A17"}
    patient.post(f"entries/{entry['id']}/correction", injection=mended, reason="Typo")
    assert [query["code"] for query in patient.open_queries] == codes
    patient.put({"max_dose": 20})
    assert "reduction_withdrawn" not in [query["code"] for query in patient.open_queries]


def test_a_low_first_dose_that_no_plan_came_before_is_not_queried(patient, work):
    work()
    patient.post("injections", date=day(-3), dose=10).raise_for_status()
    assert patient.open_queries == []


def test_a_plain_override_takes_the_place_of_an_order(ordered):
    ordered.sign("overridden", "No injection after all")
    assert (ordered.advice["state"], len(ordered.advice["stops"])) == ("overridden", 1)


@pytest.mark.parametrize(
    ("verdict", "order", "field"),
    [
        ("accepted", ORDER, "order"),
        ("overridden", {"date": day(-1), "dose": 10}, "order.date"),
        ("overridden", {"date": day(400), "dose": 10}, "order.date"),
        ("overridden", {"date": day(1), "dose": 20}, "order.dose"),
    ],
)
def test_an_impossible_order_is_refused(patient, work, verdict, order, field):
    patient.put({"max_dose": 10})
    work()
    answer = patient.sign(verdict, "Why", order=order)
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    assert patient.advice["stops"] == []


def test_a_sample_is_pending_until_its_count_comes_or_it_is_voided(client, patient, work):
    first, again = (patient.post("samples", date=day(-1)) for _ in range(2))
    patient.post("samples", date=day())
    assert (first.status_code, again.status_code) == (201, 200)
    assert patient.post("samples", date=day(1)).status_code == 422
    work()
    plan = client.get(f"/api/v1/plans/{patient.advice['plan_id']}").json()
    assert plan["request"]["history"]["pending"] == [day(-1), day()]

    patient.post("measurements", date=day(), cd4=300)
    assert patient.get()["pending"] == [day(-1)]
    patient.post(f"entries/{first.json()['entry']['id']}/void", reason="The tube broke")
    assert patient.get()["pending"] == []


def test_a_nurse_records_and_holds_but_decides_nothing(client_for, patient, work):
    work()
    nurse = Record(client_for("nurse"), "001")
    assert nurse.sign("accepted").status_code == 403

    given = nurse.post("injections", date=day(), dose=20, lot=" A 17 ")
    assert given.json()["entry"]["lot"] == "A 17"
    allowed = [
        nurse.post("measurements", date=day(), cd4=300),
        nurse.post("samples", date=day(-1)),
        nurse.post("weights", date=day(), weight_kg=170),
        nurse.hold(),
    ]
    assert [answer.is_success for answer in allowed] == [True] * 4
    refused = [
        nurse.hold(False),
        nurse.post("review", reason="Seen"),
        nurse.post("override/end", reason="Seen"),
        nurse.post(f"queries/{nurse.open_queries[0]['id']}/confirm", reason="Seen"),
        nurse.put({"max_dose": 60}),
        nurse.client.patch(STUDY, json={"name": "Mine"}),
    ]
    assert [answer.status_code for answer in refused] == [403] * 6


def test_a_correction_keeps_the_lot_unless_it_names_another(patient):
    entry = patient.post("injections", date=day(), dose=20, lot="A17").json()["entry"]
    for change, lot in (({"dose": 10}, "A17"), ({"dose": 10, "lot": "B2"}, "B2")):
        mended = {"date": day(), **change}
        answer = patient.post(f"entries/{entry['id']}/correction", injection=mended, reason="Typo")
        entry = answer.json()["entry"]
        assert entry["lot"] == lot


def test_the_start_waits_for_a_sample_and_an_overdue_result_is_chased(
    client, enrol, work, travel, session
):
    client.patch(STUDY, json={"protocol": {"result_delay_days": 2}}).raise_for_status()
    patient = enrol("002", {"weight_kg": 70})
    for later, cd4 in ((-100, 250), (-50, 480)):
        patient.post("measurements", date=day(later), cd4=cd4)
    patient.post("injections", date=day(-100), dose=20)
    patient.post("samples", date=day())
    for later in (0, 1, 2):
        travel(day(later))
        patient.post("plans")
        work()
        step, decision = patient.advice["next_step"], patient.advice["decision"]
        assert (step["action"], step["date"], decision["date"]) == ("wait", day(2), day(2))
        assert not {"needs_count", "overdue_result"} & set(patient.row["flags"])
    [visit] = clinic_week(session, get_study(session, "S1")).days[dt.date.fromisoformat(day(2))]
    assert (visit.awaits_result, visit.has_count, visit.is_provisional) == (True, False, True)

    travel(day(3))
    assert "overdue_result" in patient.row["flags"]
    assert refresh_aged(session) == work() == 1
    assert patient.advice["next_step"]["rule"] == "overdue_result"
    assert "overdue_result" in patient.row["flags"]


def test_a_plan_outside_any_study_takes_an_order_too(client, work):
    plan = client.post("/api/v1/plans", json=PATIENT_B | {"simulation": {"runs": 0}}).json()
    work()
    signed = {"verdict": "overridden", "reason": "Rash", "order": ORDER}
    advice = client.post(f"/api/v1/plans/{plan['id']}/sign-off", json=signed).json()["advice"]
    assert (advice["next_step"]["date"], advice["order"]["dose_ug"]) == (day(3), 700)

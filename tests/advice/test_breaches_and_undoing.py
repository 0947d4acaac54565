"""Injections that should not have been given, reduced doses, odd weights, and undone imports."""

import pytest

from app.advice.worklist import clinic_week
from app.studies.service import get_study
from tests.support.records import PATIENT_B, STUDY, day

pytestmark = pytest.mark.usefixtures("no_simulation")


@pytest.fixture
def upload(client, study):
    """`upload((-3, 20))`: import injections by days from today, and return the report."""

    def upload(*injections, commit=True):
        rows = [f"001,{day(later)},{dose}" for later, dose in injections]
        file = {"file": ("a.csv", "\n".join(["subject,date,dose (µg/kg)", *rows]))}
        answer = client.post(f"{study}/imports", params={"commit": commit}, files=file)
        assert answer.is_success, answer.text
        return answer.json()

    return upload


@pytest.fixture
def undo(client):
    return lambda report: client.post(
        f"{STUDY}/imports/{report['id']}/undo", json={"reason": "The wrong file"}
    ).raise_for_status()


def codes(patient):
    return [query["code"] for query in patient.open_queries]


def deviations(patient):
    return [text for entry in patient.get("entries")["items"] for text in entry["deviations"]]


RESTRICTIONS = {
    "during the hold": lambda patient: patient.hold(reason="Anaphylaxis"),
    "above the patient's cap": lambda patient: patient.put({"max_dose": 10}),
    "against the override": lambda patient: patient.sign("overridden", "Rash"),
    "not as the physician ordered": lambda patient: patient.sign(
        "overridden", "Rash", order={"date": day(1), "dose": 10}
    ),
    "off study": lambda patient: patient.take_part("withdrawn"),
    "was off study": lambda patient: patient.client.put(
        f"{STUDY}/closure", json={"closed": True, "reason": "Stopped for safety"}
    ),
}


@pytest.mark.parametrize("words", RESTRICTIONS)
@pytest.mark.parametrize("way", ["typed", "imported"])
def test_a_forbidden_injection_is_stored_marked_and_queried(
    patient, work, upload, travel, words, way
):
    work()
    RESTRICTIONS[words](patient)
    travel(day(1))
    if way == "typed":
        patient.post("injections", date=day(1), dose=20)
    else:
        assert words in str(upload((1, 20), commit=False))
        upload((1, 20))

    assert patient.get()["injections"] == [{"date": day(1), "dose": 20}]
    assert [words in text for text in deviations(patient)] == [True]
    assert codes(patient) == ["against_instruction"]
    patient.confirm_queries()
    assert (codes(patient), len(deviations(patient))) == ([], 1)


@pytest.mark.parametrize("words", RESTRICTIONS)
def test_an_earlier_injection_is_not_blamed_for_a_later_decision(patient, work, words):
    work()
    RESTRICTIONS[words](patient)
    patient.post("injections", date=day(-3), dose=20)
    assert (codes(patient), deviations(patient)) == ([], [])


def test_an_injection_entered_late_is_judged_by_a_hold_that_has_ended(patient, travel):
    patient.hold()
    travel(day(5))
    patient.hold(False)
    for later in (2, 5):
        patient.post("injections", date=day(later), dose=20)
    held, free = (entry["deviations"] for entry in patient.get("entries")["items"])
    assert ("hold" in str(held), "hold" in str(free)) == (True, False)


@pytest.mark.parametrize(("answer", "cap"), [("confirm", 10), ("reject", None)])
def test_a_reduced_dose_is_asked_about_once_and_offered_as_the_cap(patient, work, answer, cap):
    for later, dose in ((-80, 20), (-73, 10), (-66, 10)):
        patient.post("injections", date=day(later), dose=dose)
    work()
    [query] = patient.open_queries
    assert (patient.advice["state"], query["proposes_cap"]) == ("needs_review", 10)

    patient.post(f"queries/{query['id']}/{answer}", reason="Rash").raise_for_status()
    patient.post("weights", date=day(), weight_kg=71)
    work()
    assert (patient.get()["max_dose"], codes(patient)) == (cap, [])
    assert patient.advice["decision"]["dose"] == (cap or 20)


def test_a_lower_dose_that_the_plan_advised_is_not_asked_about(patient, work):
    patient.post("injections", date=day(-80), dose=20)
    patient.put({"max_dose": 10})
    work()
    advised = patient.advice["decision"]
    patient.post("injections", date=advised["date"], dose=advised["dose"]).raise_for_status()
    patient.put({"max_dose": None})
    assert (advised["dose"], codes(patient)) == (10, [])


@pytest.mark.parametrize("other", ["typed", "imported"])
def test_an_undo_keeps_what_another_source_also_gave(patient, upload, undo, other):
    first = upload((-3, 20))
    if other == "typed":
        assert patient.post("injections", date=day(-3), dose=20).status_code == 200
    else:
        second = upload((-3, 20), (-80, 20))
    undo(first)
    assert ({"date": day(-3), "dose": 20} in patient.get()["injections"], codes(patient)) == (
        True,
        [],
    )

    if other == "imported":
        undo(second)
        assert patient.get()["injections"] == []


@pytest.mark.parametrize("settled_by", ["file", "entry", "answer"])
def test_an_undone_injection_of_the_last_cycle_is_queried(patient, work, upload, undo, settled_by):
    undo(upload((-80, 20), (-3, 20)))
    work()
    assert (patient.advice["state"], codes(patient)) == ("needs_review", ["injection_undone"])
    patient.post("injections", date=day(-80), dose=20)
    assert codes(patient) == ["injection_undone"]

    if settled_by == "file":
        upload((-4, 20))
    elif settled_by == "entry":
        patient.post("injections", date=day(-3), dose=20)
    else:
        patient.confirm_queries()
    work()
    assert patient.advice["state"] == "current"


@pytest.mark.parametrize(
    ("first", "days", "second", "is_queried"),
    [(70, 0, 87, True), (58, 4, 72, True), (70, 0, 72, False), (70, 180, 84, False)],
)
def test_a_weight_moves_little_over_days(enrol, travel, first, days, second, is_queried):
    patient = enrol("001", PATIENT_B | {"weight_kg": first})
    travel(day(days))
    patient.post("weights", date=day(days), weight_kg=second)
    assert codes(patient) == ["unlikely_weight"] * is_queried


def test_the_last_weight_of_a_date_also_counts_before_that_date(enrol):
    patient = enrol("001", PATIENT_B | {"weight_kg": 60})
    patient.post("weights", date=day(), weight_kg=61.4)
    entry = patient.post("injections", date=day(-77), dose=1227, unit="µg").json()["entry"]
    assert (entry["dose"], entry["deviations"]) == (pytest.approx(20, abs=0.05), [])


def test_drug_need_uses_the_believed_weight_and_names_whom_it_leaves_out(
    client, patient, enrol, work
):
    work()
    before = client.get(f"{STUDY}/drug-need").json()
    patient.post("weights", date=day(), weight_kg=154)
    enrol("002", {"weight_kg": 170})
    work()

    need = client.get(f"{STUDY}/drug-need").json()
    assert (need["months"], need["weight_under_query"]) == (before["months"], ["001"])
    assert (need["patients"], need["left_out_patients"]) == (1, {"002": "not_plannable"})


def test_an_open_query_is_on_the_worklist_off_study_too(client, enrol):
    enrol("001", {"weight_kg": 170}).take_part("completed")
    rows = client.get(f"{STUDY}/patients?flag=needs_review").json()["items"]
    assert [(row["subject_id"], row["flags"]) for row in rows] == [
        ("001", ["needs_review", "off_study"])
    ]


def test_the_week_and_the_drug_need_follow_each_site(client, enrol, work, travel, session):
    client.patch(STUDY, json={"timezone": "America/Los_Angeles"}).raise_for_status()
    for code, timezone in (("LA", "America/Los_Angeles"), ("PAR", "Europe/Paris")):
        client.post(f"{STUDY}/sites", json={"code": code, "name": code, "timezone": timezone})
    travel(day(), hours=12)  # It is 01:00 on Tuesday in Paris, and still Monday in Los Angeles.
    patient = enrol("001", PATIENT_B | {"site": "PAR", "start_date": day(7)})
    work()

    assert "due_this_week" in patient.row["flags"]
    assert clinic_week(session, get_study(session, "S1")).drug().mg == 1.4
    needs = [client.get(f"{STUDY}/drug-need?site={site}").json() for site in ("PAR", "LA")]
    assert [need["patients"] for need in needs] == [1, 0]

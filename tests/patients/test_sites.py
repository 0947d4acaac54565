import json

import pytest

from app.advice.publishing import refresh_aged
from app.audit import trail
from tests.support.records import PATIENT_B, STUDY, Record, day
from tests.support.sites import AWAY, add_sites
from tests.web.pages.browsing import Page


@pytest.fixture
def at(client, study, enrol):
    """`at("HOME", "001")` enrols a patient there. It is 5 January at AWAY, and the 4th at HOME."""
    add_sites(client)
    return lambda site, subject_id: enrol(subject_id, PATIENT_B | {"site": site})


@pytest.fixture
def home(client_for, today):
    return client_for("clinician", ["S1/HOME"])


def request_of(patient):
    plan_id = patient.post("plans").json()["id"]
    return patient.client.get(f"/api/v1/plans/{plan_id}").json()["request"]


def send(client, rows, **options):
    files, data = {"file": ("lab.csv", rows.encode())}, {"options": json.dumps(options)}
    return client.post(f"{STUDY}/imports?commit=true", files=files, data=data)


def test_a_patient_is_planned_on_their_sites_date_and_calendar(at, client, work):
    here, there = at("HOME", "001"), at("AWAY", "002")
    calendar = {"clinic_weekdays": ["wed", "thu"], "closed_dates": [day(2)]}
    work()
    client.patch(f"{STUDY}/sites/AWAY", json=calendar).raise_for_status()
    assert (here.advice["state"], there.advice["decision"]) == ("current", None)
    work()
    assert (here.advice["as_of"], here.advice["decision"]["date"]) == (day(), day())
    assert (there.advice["as_of"], there.advice["decision"]["date"]) == (day(1), day(3))

    instant = {"date": f"{day()}T11:30:00Z", "cd4": 340}
    for each in (here, there):
        each.post("measurements", **instant).raise_for_status()
    assert [each.get()["measurements"][0]["date"] for each in (here, there)] == [day(), day(1)]


def test_a_date_that_the_study_closes_is_closed_at_every_site(at, client, work):
    patient = at("HOME", "001")
    client.patch(STUDY, json={"protocol": {"closed_dates": [day()]}}).raise_for_status()
    work()
    assert patient.advice["decision"]["date"] == day(1)


def test_a_weight_given_after_a_move_westward_is_the_newest(at):
    patient = at("AWAY", "001")
    for change in ({"weight_kg": 80}, {"site": "HOME"}, {"weight_kg": 72}):
        patient.put(change).raise_for_status()
    assert patient.get()["weight_kg"] == 72


def test_each_site_ages_and_falls_overdue_at_its_own_midnight(at, work, travel, session):
    travel(hours=-2)
    here, there = at("HOME", "001"), at("AWAY", "002")
    work()
    travel(hours=2)
    assert ("overdue" in here.row["flags"], "overdue" in there.row["flags"]) == (False, True)
    assert refresh_aged(session) == 1


def test_a_new_patient_needs_a_site_unless_only_one_is_within_reach(at, client, home):
    for body in ({}, {"site": "NOWHERE"}):
        refused = Record(client, "001").put(body)
        assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "site")
    assert Record(home, "001").put({"site": "AWAY"}).status_code == 422
    assert Record(home, "001").put({}).json()["site"] == "HOME"


def test_the_enrol_form_offers_a_date_only_if_it_is_today_at_every_site(at, signed_in):
    for scope, date in {"S1/HOME": "4 Jan 2027", "S1/AWAY": "5 Jan 2027", "S1": ""}.items():
        person = signed_in("clinician", [scope])
        assert Page(person, person.get("/studies/S1/enrol")).fields("/enrol")["date"] == [date]


def test_access_to_a_site_that_does_not_exist_reaches_nobody(patient, client_for):
    mistyped = client_for("clinician", ["S1/HOEM"])
    assert mistyped.get(f"{STUDY}/patients").json()["total"] == 0
    assert Record(mistyped, "002").put({}).status_code == 422


def test_a_limit_in_one_study_leaves_another_whole(at, client, client_for):
    at("AWAY", "002")
    client.post("/api/v1/studies", json={"code": "S2", "name": "Other"}).raise_for_status()
    both = client_for("clinician", ["S1/HOME", "S2"])
    assert both.put("/api/v1/studies/S2/patients/002", json={}).status_code == 201
    assert both.get("/api/v1/studies/S2/patients/002").status_code == 200
    assert both.patch("/api/v1/studies/S2", json={"name": "Renamed"}).status_code == 200
    events = both.get("/api/v1/audit?subject_id=002").json()["items"]
    assert {event["study"] for event in events} == {"S2"}


def test_a_move_is_audited_replans_and_takes_the_record_along(at, home, work, audited, session):
    patient = at("HOME", "001")
    work()
    plan = f"/api/v1/plans/{patient.advice['plan_id']}"
    assert Record(home, "001").put({"site": "AWAY"}).status_code == 422
    patient.put({"site": "AWAY"}, params={"reason": "Emigrated"}).raise_for_status()

    moved = ("patient.moved", {"site": "HOME"}, {"site": "AWAY"}, "Emigrated")
    assert audited("patient.moved") == [moved]
    assert patient.client.get(plan).json()["superseded"]
    assert request_of(patient)["as_of"] == day(1)
    assert {home.get(url).status_code for url in (plan, patient.url)} == {404}
    Record(home, "002").put({}).raise_for_status()
    assert trail.verify(session).broken_at is None


def test_a_past_injection_keeps_the_calendar_of_its_time(at, client, travel):
    patient = at("HOME", "001")
    client.patch(f"{STUDY}/sites/AWAY", json={"clinic_weekdays": ["fri"]}).raise_for_status()
    patient.post("injections", date=day(), dose=20).raise_for_status()
    changes = (
        lambda: client.patch(f"{STUDY}/sites/HOME", json={"clinic_weekdays": ["tue"]}),
        lambda: client.patch(STUDY, json={"protocol": {"min_cycle_gap_days": 84}}),
        lambda: patient.put({"site": "AWAY"}),
    )
    for change in changes:
        travel(days=2)
        change().raise_for_status()
    request = request_of(patient)
    protocols = [each["protocol"] for each in request["earlier_protocols"]] + [request["protocol"]]
    assert [(each.get("clinic_weekdays"), each["min_cycle_gap_days"]) for each in protocols] == [
        (None, 70),
        (["tue"], 70),
        (["tue"], 84),
        (["fri"], 84),
    ]


def test_a_sites_feed_starts_again_once_a_patient_has_left(at, home):
    leaving, _ = at("HOME", "001"), at("HOME", "002")
    feed = f"{STUDY}/decisions"
    cursor = home.get(feed).json()["next_cursor"]
    leaving.put({"site": "AWAY"}).raise_for_status()
    assert "Discard the advice" in home.get(feed, params={"cursor": cursor}).text
    again = home.get(feed).json()
    assert [item["subject_id"] for item in again["items"]] == ["002"]
    assert home.get(feed, params={"cursor": again["next_cursor"]}).json()["items"] == []


def test_a_look_alike_is_named_only_at_its_own_site(at):
    first, _, _ = at("HOME", "PT-07"), at("HOME", "pt07"), at("AWAY", "pt7")
    near, far = sorted(query["message"] for query in first.open_queries)[::-1]
    assert "pt07" in near
    assert "another site" in far
    assert "pt7" not in far


def test_a_file_cannot_touch_another_sites_patient(at, home):
    other = at("AWAY", "002")
    refused = send(home, f"subject,date,cd4\n002,{day(-1)},300\n003,{day(-1)},310\n")
    assert refused.status_code == 422
    assert "not free" in refused.text
    assert other.get()["measurements"] == []


def test_a_sites_import_is_its_own_until_one_of_its_patients_leaves(at, client, home, client_for):
    report = send(home, f"subject,date,cd4\n003,{day(-1)},310\n").json()
    past = f"{STUDY}/imports/{report['id']}"
    page = past.removeprefix("/api/v1")
    assert Record(client, "003").get()["site"] == "HOME"
    assert client_for("monitor", ["S1/HOME"]).get(page).status_code == 200
    assert client_for("monitor", ["S1/AWAY"]).get(page).status_code == 404
    Record(client, "003").put({"site": "AWAY"}).raise_for_status()
    assert home.post(f"{past}/undo", json={"reason": "Wrong file"}).status_code == 404


def test_a_file_says_where_its_new_patients_go(at, client):
    assert "At which site" in send(client, f"subject,date,cd4\n001,{day(-1)},300\n").text
    send(client, f"subject,date,cd4\n001,{day(-1)},300\n", site="HOME").raise_for_status()
    instant = f"{day()}T11:30:00Z"
    rows = f"subject,site,date,cd4\n001,AWAY,{instant},310\n002,Auckland,{instant},320\n"
    send(client, rows, sites={"AWAY": "AWAY"}).raise_for_status()
    records = [Record(client, subject_id).get() for subject_id in ("001", "002")]
    assert [(each["site"], each["measurements"][-1]["date"]) for each in records] == [
        ("HOME", day()),
        ("AWAY", day(1)),
    ]


def test_the_pages_add_a_site_with_holidays_and_gather_patients_there(patient, client, signed_in):
    person = signed_in("clinician", ["S1"])
    typed = AWAY | {"holidays": "NZ", "closed_dates": "1 Jul 2027", "clinic_weekdays": ["tue"]}
    assert "1 patient without a site" in person.post("/studies/S1/new-site", data=typed).text
    assert "already" in person.post("/studies/S1/new-site", data=typed | {"code": "away"}).text
    site = client.get(f"{STUDY}/sites/AWAY").json()
    assert (site["closed_dates"], site["holidays"]) == (["2027-07-01"], "NZ")
    assert "6 Feb 2027" in person.get("/studies/S1/sites").text
    person.post("/studies/S1/sites", data={"site": "AWAY", "reason": "First"}).raise_for_status()
    assert patient.get()["site"] == "AWAY"

    edited = AWAY | {"version": "1", "reason": "Open all year"}
    person.post("/studies/S1/sites/AWAY", data=edited).raise_for_status()
    site = client.get(f"{STUDY}/sites/AWAY").json()
    assert (site["clinic_weekdays"], site["closed_dates"], site["holidays"]) == (None, [], None)
    assert "Someone else changed" in person.post("/studies/S1/sites/AWAY", data=edited).text


def test_an_administrator_limits_a_person_to_a_site(at, signed_in):
    patient, admin = at("AWAY", "002"), signed_in("admin")
    assert 'value="S1/HOME"' in admin.get("/admin").text
    new = {"username": "nurse", "role": "clinician", "studies": ["S1", "S1/HOME"]}
    assert "but not both" in admin.post("/admin/users", data=new).text
    assert signed_in("monitor", ["S1/AWAY"]).get(patient.url).status_code == 200

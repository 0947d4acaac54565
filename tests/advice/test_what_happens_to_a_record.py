"""Sequences that a clinician or a data manager really goes through, each with its right result."""

import datetime as dt

import pytest

from app.advice.publishing import refresh_aged
from tests.support.commands import il7
from tests.support.records import PATIENT_A, PATIENT_B, Record, day

RASH = "Rash: do not inject"
STATE = {"day": 8, "slot": 2, "cd4": 300}


pytestmark = pytest.mark.usefixtures("no_simulation")


@pytest.fixture
def send(client, study):
    def send(header, *rows):
        sheet = "\n".join([f"subject,date,{header}", *(f"001,{row}" for row in rows)])
        answer = client.post(f"{study}/imports?commit=true", files={"file": ("a.csv", sheet)})
        assert answer.is_success, answer.text
        return {outcome: n for outcome, n in answer.json()["counts"].items() if n}

    return send


@pytest.fixture
def queried(advice):
    """The patient's one open query, which withholds the advice."""

    def queried(patient):
        now, [query] = advice(patient), patient.open_queries
        assert (now["state"], now["decision"]) == ("needs_review", None)
        assert (now["next_step"]["action"], now["detail"]) == ("review", query["message"])
        return query

    return queried


def hold_and_release(patient, work):
    patient.hold()
    work()
    patient.hold(False)


def enter_an_old_injection(patient, work):
    patient.post("injections", date=day(-200), dose=20)


def inject_and_void(patient, work):
    entry = patient.post("injections", date=day(), dose=20).json()["entry"]["id"]
    work()
    assert [stop["kind"] for stop in patient.advice["stops"]] == ["query"]
    patient.post(f"entries/{entry}/void", reason="Wrong patient")


def count_high_then_low(patient, work):
    patient.post("measurements", date=day(-1), cd4=900)
    work()
    patient.post("measurements", date=day(), cd4=300)


def amend_the_slots_and_back(patient, work):
    for slots in (1, 2):
        patient.client.patch(
            "/api/v1/studies/S1", json={"protocol": {"injections_per_cycle": slots}}
        )
        work()


@pytest.mark.parametrize(
    "then",
    [
        hold_and_release,
        enter_an_old_injection,
        inject_and_void,
        count_high_then_low,
        amend_the_slots_and_back,
    ],
)
def test_an_override_stands_until_a_person_ends_it(patient, work, advice, then):
    patient.post("injections", date=day(-7), dose=20)
    work()
    patient.sign("overridden", RASH)

    then(patient, work)

    now = advice(patient)
    assert (now["state"], now["detail"], now["decision"]) == ("overridden", RASH, None)
    assert patient.sign("accepted", "Cleared").status_code == 200
    assert (patient.advice["stops"], patient.advice["state"] != "overridden") == ([], True)


def test_correcting_the_date_of_an_earlier_injection_ends_no_override(
    patient, work, advice, travel
):
    entry = patient.post("injections", date=day(-1), dose=20).json()["entry"]["id"]
    travel(minutes=5)
    work()
    patient.sign("overridden", RASH)

    mended = {"date": day(), "dose": 20}
    patient.post(f"entries/{entry}/correction", injection=mended, reason="It was today")

    assert advice(patient)["state"] == "overridden"
    patient.post("override/end", reason="Cleared")
    assert advice(patient)["state"] == "current"


def test_no_route_of_an_overridden_patient_advises_an_injection(client, patient, work):
    other_date = patient.post("plans", as_of=day(1)).json()["id"]
    work()
    patient.sign("overridden", RASH)

    for plan in (f"/api/v1/plans/{key}" for key in (patient.advice["plan_id"], other_date)):
        refused = client.post(f"{plan}/decision", json=STATE)
        assert (refused.status_code, RASH in refused.json()["detail"]) == (409, True)
        what_if = client.post(f"{plan}/what-if", json={"injections": []}).json()
        assert what_if["optimal_decision"]["action"] == "none"
        assert client.get(plan).json()["advice"]["decision"] is None
        assert ",advice," not in client.get(f"{plan}/schedule.csv").text


def test_two_holds_both_stand_and_end_separately(patient, signed_in, advice):
    first, second, third = (Record(signed_in("clinician", ["S1"]), "001") for _ in range(3))
    first.hold(reason="Fever")
    second.hold(reason="Low platelets")
    assert advice(patient)["detail"] == "Fever. Low platelets"
    assert third.hold(False).status_code == 409

    first.hold(False, "Well again")

    [stop] = advice(patient)["stops"]
    assert (patient.advice["state"], stop["reason"]) == ("on_hold", "Low platelets")
    ending = {"on_hold": False, "hold_id": stop["id"], "reason": "Recovered"}
    third.client.put(f"{third.url}/hold", json=ending)
    assert advice(patient)["state"] == "current"


@pytest.mark.parametrize("date", [day(), day(-5)])
def test_a_file_sent_again_does_not_undo_a_corrected_weight(enrol, send, advice, date):
    patient = enrol("001", {"parameters": PATIENT_B["parameters"]})
    send("weight_kg", f"{date},170")
    patient.put({"weight_kg": 70})

    send("weight_kg", f"{date},170")

    assert advice(patient)["decision"]["dose_ug"] == 1400


def test_an_older_weight_that_comes_later_does_not_set_the_dose(enrol, send, advice):
    patient = enrol("001", {"parameters": PATIENT_B["parameters"]})
    send("weight_kg", f"{day(-1)},58")
    send("weight_kg", f"{day(-400)},82")

    assert advice(patient)["decision"]["dose_ug"] == 1160


@pytest.mark.parametrize("way", ["posted", "imported"])
def test_a_leap_in_weight_is_queried_until_it_is_corrected(enrol, send, queried, advice, way):
    patient = enrol("001", {"parameters": PATIENT_B["parameters"]})
    weights = {day(-20): 70, day(-10): 71, day(-1): 171}
    if way == "imported":
        send("weight_kg", *(f"{date},{kg}" for date, kg in weights.items()))
    else:
        for date, kg in weights.items():
            assert patient.post("weights", date=date, weight_kg=kg).status_code == 201

    query = queried(patient)
    assert "171 kg on 3 Jan 2027 is far from the weight of 71 kg" in query["message"]
    mended = {"date": day(-1), "weight_kg": 71}
    patient.post(f"entries/{query['entry_id']}/correction", weight=mended, reason="Typo")

    assert advice(patient)["decision"]["dose_ug"] == 1420
    assert [query["status"] for query in patient.get("queries")["items"]] == ["corrected"]


def test_a_weight_changed_from_70_to_154_is_queried_until_confirmed(patient, queried, advice):
    assert patient.put({"weight_kg": 154}).status_code == 200

    patient.post(f"queries/{queried(patient)['id']}/confirm", reason="Weighed twice")
    patient.post("measurements", date=day(), cd4=200)

    assert advice(patient)["decision"]["dose_ug"] == 3080


def test_a_total_is_judged_by_the_weight_of_its_date(patient, send, travel):
    assert send("dose (µg)", f"{day(-90)},1400") == {"added": 1}
    travel(day(30))
    patient.put({"weight_kg": 63})

    assert send("dose (µg)", f"{day(-90)},1400") == {"duplicate": 1}
    again = patient.post("injections", date=day(-90), dose=1400, unit="µg").json()
    assert (again["outcome"], again["entry"]["dose"]) == ("duplicate", 20)


@pytest.mark.parametrize(
    ("weight_kg", "total", "deviations"), [(68.33, 1367, 0), (72.4, 1450, 0), (70, 1450, 1)]
)
def test_a_rounded_total_is_no_deviation(enrol, weight_kg, total, deviations):
    patient = enrol("001", {"weight_kg": weight_kg})

    entry = patient.post("injections", date=day(), dose=total, unit="µg").json()["entry"]

    assert len(entry["deviations"]) == deviations


@pytest.mark.parametrize("early", [31, 365])
def test_an_injection_long_before_the_start_date_is_queried(enrol, queried, early):
    patient = enrol("001", PATIENT_B | {"start_date": day()})

    assert patient.post("injections", date=day(-early), dose=20).status_code == 201

    assert queried(patient)["code"] == "before_start"
    patient.put({"start_date": day(-early)})
    assert patient.open_queries == []


def test_a_file_that_moves_an_injection_by_a_day_is_queried(patient, send, queried, advice):
    send("dose (µg/kg)", f"{day(-8)},20")
    send("dose (µg/kg)", f"{day(-7)},20")

    assert queried(patient)["code"] == "injections_close"
    patient.post(f"entries/{patient.get('entries')['items'][0]['id']}/void", reason="Moved")
    assert advice(patient)["decision"]["date"] == day()


@pytest.mark.parametrize("way", ["posted", "imported"])
def test_a_subject_id_like_another_is_queried_on_both(client, enrol, send, queried, way):
    first = enrol("1")
    first.post("injections", date=day(-2), dose=20)

    enrol("001") if way == "posted" else send("cd4", f"{day()},300")

    assert "very like “1”" in queried(Record(client, "001"))["message"]
    assert "very like “001”" in queried(first)["message"]


def test_a_voided_injection_sent_again_is_queried_once(patient, send, queried):
    rows = ("dose (µg/kg)", f"{day(-3)},20")
    send(*rows)
    patient.post(f"entries/{patient.get('entries')['items'][0]['id']}/void", reason="Bad file")

    send(*rows)

    query = queried(patient)
    assert (query["code"], len(patient.get()["injections"])) == ("sent_again", 1)
    patient.post(f"entries/{query['entry_id']}/void", reason="Never given")
    assert (send(*rows), patient.open_queries) == ({"voided": 1}, [])


@pytest.mark.parametrize(
    ("sent", "date"),
    [("2026-12-13T22:30:00Z", "2026-12-14"), ("2026-12-13T22:30:00-05:00", "2026-12-13")],
)
def test_z_is_an_instant_and_a_written_offset_keeps_its_date(client, study, patient, sent, date):
    client.patch(study, json={"timezone": "Australia/Sydney"})

    assert patient.post("injections", date=sent, dose=20).json()["entry"]["date"] == date


def test_a_restore_queries_those_who_lost_something_and_refuses_old_cursors(
    client, study, enrol, settings, tmp_path, work, queried, advice
):
    injected, held, untouched = (enrol(name) for name in "ABC")
    work()
    il7(settings, "backup", tmp_path / "backup")
    cursors = [client.get(f"{study}/decisions").json()["next_cursor"]]
    injected.post("injections", date=day(), dose=20)
    held.hold(reason="Anaphylaxis")
    enrol("D")
    cursors.append(client.get(f"{study}/decisions").json()["next_cursor"])

    assert "S1/D" in il7(settings, "restore", tmp_path / "backup").stdout

    lost = queried(injected)["message"]
    assert "injection added" in lost
    assert f"date {day()}, dose 20" in lost
    il7(settings, "restore", tmp_path / "backup")
    assert queried(injected)["message"] == lost
    assert "Anaphylaxis" in queried(held)["message"]
    assert advice(untouched)["state"] == "current"
    for cursor in cursors:
        assert "restored" in client.get(f"{study}/decisions?cursor={cursor}").json()["detail"]
    afresh = client.get(f"{study}/decisions").json()
    assert len(afresh["items"]) == 3
    assert client.get(f"{study}/decisions?cursor={afresh['next_cursor']}").json()["items"] == []


def test_an_amendment_is_previewed_and_leaves_past_doses_their_protocol(
    client, study, enrol, patient, work, advice
):
    for days in (-77, -70, -7):
        patient.post("injections", date=day(days), dose=20)
    enrol("held").hold()
    before = advice(patient)
    amendment = {"protocol": {"doses": [10], "min_cycle_gap_days": 84}}

    preview = client.post(f"{study}/amendment-preview", json=amendment).json()
    assert patient.advice == before
    client.patch(study, json=amendment, params={"reason": "Amendment 2"})

    after = advice(patient)["decision"]
    assert (after["date"], after["slot"]) == (day(), 2)
    change = {
        "subject_id": "001",
        "before": before["decision"]["summary"],
        "after": after["summary"],
    }
    assert (preview["changes"], preview["stopped"]) == ([change], 1)
    assert [entry["deviations"] for entry in patient.get("entries")["items"]] == [[]] * 3
    assert "protocol_deviation" not in patient.warnings
    versions = client.get(f"{study}/versions").json()["items"]
    assert [(v["reason"], v["protocol"]["doses"]) for v in versions] == [
        ("Amendment 2", [10]),
        (None, [10, 20]),
    ]


def test_following_every_decision_for_two_years_raises_no_missed_slot_or_query(
    client, study, enrol, session, travel, advice
):
    travel("2025-01-06")
    client.patch(study, json={"protocol": {"horizon_days": 730}})
    patient, today, skips = enrol("001", PATIENT_A), dt.date(2025, 1, 6), 0
    while (decision := advice(patient)["decision"])["action"] != "none":
        assert "missed_slot" not in patient.warnings
        if decision["action"] == "skip":
            skips += 1
            today = dt.date.fromisoformat(decision["open_until"]) + dt.timedelta(days=1)
        else:
            today = dt.date.fromisoformat(decision["date"])
        travel(today)
        if decision["action"] == "inject":
            patient.post("injections", date=str(today), dose=decision["dose"])
        refresh_aged(session)

    assert skips > 2
    assert patient.get("queries")["total"] == 0


def test_no_injection_is_advised_on_a_closed_date(client, study, patient, travel, advice):
    travel("2026-12-18")
    weekdays = ["mon", "tue", "wed", "thu", "fri"]
    protocol = {"clinic_weekdays": weekdays, "closed_dates": ["2026-12-25"]}
    client.patch(study, json={"protocol": protocol})
    patient.post("injections", date="2026-12-18", dose=20)
    patient.post("weights", date="2026-12-18", weight_kg=70)

    decision = advice(patient)["decision"]

    assert (decision["action"], decision["date"]) != ("inject", "2026-12-25")

import asyncio
import json
import threading
from pathlib import Path

import pytest
from sqlalchemy import func, select

from app.errors import InvalidInput
from app.jobs import plans as jobs
from app.plans import service
from app.plans.tables import Plan, StoredValueFunction

PLANS = "/api/v1/plans"
B = json.loads((Path(__file__).parents[2] / "examples/patient-b.json").read_text())
QUICK = B | {"simulation": {"runs": 0}}


def submit(client, body=QUICK, **headers):
    return client.post(PLANS, json=body, headers=headers)


def test_a_plan_is_queued_then_solved_and_stored(client, work, audited):
    answer = submit(client)
    url = answer.headers["Location"]
    assert (answer.status_code, answer.json()["status"]) == (202, "queued")
    assert client.get(url, params={"wait": 0.05}).json()["result"] is None

    work()

    plan = client.get(url).json()
    assert (plan["id"], plan["status"], plan["error"]) == (answer.json()["id"], "done", None)
    assert plan["result"]["expected_cost"] == pytest.approx(9.65, abs=0.05)
    assert plan["request"]["parameters"] == B["parameters"]
    assert plan["result"]["simulation"] is None
    assert plan["advice"]["decision"] == plan["result"]["next_decision"]
    assert len(audited("plan.requested")) == 1


def test_waiting_holds_no_connection_and_ends_with_the_plan(client, database, work, monkeypatch):
    url = submit(client).headers["Location"]
    held, sleep = [], asyncio.sleep

    async def work_meanwhile(seconds):
        held.append(database.engine.pool.checkedout() - before)
        work()
        await sleep(seconds)

    before = database.engine.pool.checkedout()
    monkeypatch.setattr("app.web.api.plans.asyncio.sleep", work_meanwhile)

    assert client.get(url, params={"wait": 60}).json()["status"] == "done"
    assert held == [0]


def test_an_idempotency_key_gives_one_plan_even_the_next_day(client, client_for, travel):
    key = {"Idempotency-Key": "k1"}
    undated = {"parameters": B["parameters"]}
    first = submit(client, undated, **key).json()["id"]
    travel("2027-01-05")

    assert submit(client, undated, **key).json()["id"] == first
    assert submit(client, QUICK, **key).json()["errors"][0]["field"] == "Idempotency-Key"
    assert submit(client_for("clinician"), undated, **key).json()["id"] != first


def test_retries_at_the_same_moment_share_a_plan(client):
    ids = []
    key = {"Idempotency-Key": "k1"}
    senders = [
        threading.Thread(target=lambda: ids.append(submit(client, **key).json()["id"]))
        for _ in range(6)
    ]
    for sender in senders:
        sender.start()
    for sender in senders:
        sender.join()

    assert (len(ids), len(set(ids))) == (6, 1)


def test_a_full_queue_refuses_plans_but_never_a_record(client, client_for, patient, monkeypatch):
    monkeypatch.setattr(service, "MAX_WAITING", 2)
    accepted = submit(client, **{"Idempotency-Key": "k"})
    refused = submit(client)

    assert (accepted.status_code, refused.status_code) == (202, 429)
    assert refused.headers["Retry-After"]
    assert submit(client, **{"Idempotency-Key": "k"}).status_code == 202
    assert patient.post("plans", as_of="2027-02-01").status_code == 429
    assert patient.post("measurements", date="2027-01-04", cd4=200).status_code == 201
    assert submit(client_for("clinician")).status_code == 202


def test_one_asker_s_backlog_does_not_delay_another(client, client_for, session):
    for _ in range(service.FAIR_SHARE + 3):
        submit(client)
    other = submit(client_for("clinician")).json()["id"]

    assert other in dict(jobs.waiting_plans(session, service.FAIR_SHARE + 1))


def test_identical_problems_share_one_value_function(client, session, work):
    submit(client)
    submit(client, QUICK | {"label": "Another name", "weight_kg": 90})
    work()

    assert session.scalar(select(func.count()).select_from(StoredValueFunction)) == 1
    assert session.scalar(select(func.count(Plan.value_function_sha256))) == 2


def test_a_finished_plan_never_changes(client, session, work, travel):
    url = submit(client).headers["Location"]
    work()
    done = client.get(url).json()
    travel(minutes=5)

    jobs.run_plan(session, done["id"])
    jobs.fail_plan(session, done["id"], "Given up")
    jobs.run_plan(session, "no such plan")

    assert client.get(url).json() == done


def test_a_refusal_by_the_solver_fails_the_plan_with_its_reason(client, work, monkeypatch):
    def refuse(_request):
        raise InvalidInput.at("parameters.rho", "Out of reach.")

    url = submit(client).headers["Location"]
    monkeypatch.setattr(jobs, "make_plan", refuse)
    work()

    plan = client.get(url, params={"wait": 60}).json()
    assert (plan["status"], plan["error"]) == ("failed", "parameters.rho: Out of reach.")


def test_a_plan_outside_studies_is_for_its_asker_and_administrators(client, client_for):
    url = submit(client).headers["Location"]

    for reader, may in [(client, 1), (client_for("admin"), 1), (client_for("clinician"), 0)]:
        assert reader.get(url).status_code == (200 if may else 404)
        assert reader.get(PLANS).json()["total"] == may
    assert submit(client_for("monitor")).status_code == 403


def test_a_decision_comes_from_the_stored_value_function(client, work):
    url = submit(client).headers["Location"]
    state = {"day": 8, "slot": 2, "cd4": 300}
    assert client.post(f"{url}/decision", json=state).status_code == 409
    work()

    low = client.post(f"{url}/decision", json=state).json()

    assert (low["action"], low["dose"]) == ("inject", 20)
    assert sorted(option["dose"] for option in low["options"]) == [0, 10, 20]


def test_a_what_if_saves_nothing(client, work):
    url = submit(client, B | {"simulation": {"runs": 200}}).headers["Location"]
    work()

    answer = client.post(f"{url}/what-if", json={"injections": []}).json()

    assert answer["edited"]["outcomes"]["injections"] == 0
    assert answer["optimum"]["outcomes"]["injections"] > 5
    assert client.get(PLANS).json()["total"] == 1


def test_a_plan_outside_studies_can_be_signed_until_its_date_passes(client, work, travel):
    url = submit(client).headers["Location"]
    work()
    accept = {"verdict": "accepted"}

    assert client.post(f"{url}/sign-off", json=accept).json()["advice"]["sign_off"]["by"]
    travel("2027-01-06")
    assert client.post(f"{url}/sign-off", json=accept).status_code == 409


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"on_hold": True}, "on hold"),
        ({"history": {"injections": [{"date": "2025-01-06", "dose": 20}]}}, "horizon"),
    ],
)
def test_a_plan_with_nothing_to_decide_says_why(client, work, change, cause):
    url = submit(client, QUICK | change).headers["Location"]
    work()

    answer = client.post(f"{url}/decision", json={"day": 8, "slot": 2, "cd4": 300})

    assert (answer.status_code, cause in answer.json()["detail"]) == (409, True)

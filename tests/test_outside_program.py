"""The API as a trial system meets it: over a socket, with a real worker."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import pytest

from app import clock
from tests.support.processes import wait_until


def days_ago(days):
    return str(clock.today("UTC") - dt.timedelta(days=days))


@pytest.fixture
def program(live_server):
    with live_server.client("clinician", []) as client:
        yield client


def new_study(program, code):
    answer = program.post("/api/v1/studies", json={"code": code, "name": "From outside"})
    return answer.raise_for_status().headers["Location"]


def test_a_program_enrols_records_and_fetches_the_decision(program):
    patient = f"{new_study(program, 'OUTSIDE')}/patients/001017"
    count = {"date": days_ago(20), "cd4": 210}
    injection = {"date": days_ago(6), "dose": 20}
    program.put(patient, json={"weight_kg": 70}).raise_for_status()
    program.post(f"{patient}/measurements", json=count).raise_for_status()
    program.post(f"{patient}/injections", json=injection).raise_for_status()

    asked = program.post(f"{patient}/plans")
    plan = program.get(asked.headers["Location"], params={"wait": 200}).json()

    assert (asked.status_code, plan["status"]) == (202, "done")
    assert plan["request"]["history"] == {"measurements": [count], "injections": [injection]}
    assert plan["result"]["next_decision"]["day"] == 8
    assert program.get(patient).json()["advice"]["decision"] == plan["result"]["next_decision"]


def test_writers_at_once_double_nothing_and_the_feed_ends_on_the_truth(program):
    study = new_study(program, "CROWD")
    patients = [f"{study}/patients/{name}" for name in "AB"]
    held, cursor = {}, "0"

    def write(turn):
        patient = patients[turn % 2]
        program.put(patient, json={"weight_kg": 70}).raise_for_status()
        count = {"date": days_ago(10 + turn % 3), "cd4": 300}
        program.post(f"{patient}/measurements", json=count).raise_for_status()
        injection = {"date": days_ago(3), "dose": 10 + turn}
        return program.post(f"{patient}/injections", json=injection).status_code

    def caught_up():
        nonlocal cursor
        finished = all(writer.done() for writer in writers)
        page = program.get(f"{study}/decisions", params={"cursor": cursor}).json()
        held.update({item["subject_id"]: item["advice"] for item in page["items"]})
        cursor = page["next_cursor"]
        return finished and [advice["state"] for advice in held.values()] == ["current"] * 2

    with ThreadPoolExecutor(8) as pool:
        writers = [pool.submit(write, turn) for turn in range(12)]
        wait_until(caught_up, "both patients' advice in the feed")

    assert sorted(writer.result() for writer in writers) == [201] * 2 + [409] * 10
    for patient in patients:
        record = program.get(patient).json()
        assert (len(record["measurements"]), len(record["injections"])) == (3, 1)
        assert held[record["subject_id"]] == record["advice"]
        plan = program.get(f"/api/v1/plans/{record['advice']['plan_id']}").json()
        assert plan["request"]["history"]["measurements"] == record["measurements"]
        assert plan["request"]["history"]["injections"] == record["injections"]

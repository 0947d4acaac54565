import threading

import pytest

from app.actor import SYSTEM
from app.advice.publishing import refresh_aged
from app.advice.worklist import worklist
from app.paging import Paging
from app.patients.bulk import Row, stage_rows
from app.patients.schemas import PatientDetails
from app.studies.service import get_study


class Reader:
    """A trial system that polls."""

    def __init__(self, client, study):
        self.client, self.url, self.query = client, f"{study}/decisions", {"limit": 1}

    def poll(self):
        states = []
        while True:
            page = self.client.get(self.url, params=self.query).json()
            states += [(item["subject_id"], item["advice"]["state"]) for item in page["items"]]
            self.query["cursor"] = page["next_cursor"]
            if not page["has_more"]:
                return states


@pytest.fixture
def reader(client, study):
    return Reader(client, study)


def test_the_worklist_counts_filters_and_orders_by_urgency(session, enrol, work, travel):
    enrol("late")
    enrol("50%", {})
    enrol("held").hold()
    enrol("due").post("injections", date="2027-01-04", dose=20)
    assert worklist(session, get_study(session, "S1"), Paging()).planning == 3
    work()
    travel("2027-01-05")

    def subjects(paging=None, **filters):
        page = worklist(session, get_study(session, "S1"), paging or Paging(), **filters).page
        return [row.subject_id for row in page.items], page.total

    whole = worklist(session, get_study(session, "S1"), Paging())
    expected = {"all": 4, "overdue": 1, "due_this_week": 1, "on_hold": 1}
    assert (whole.counts.items() >= expected.items(), whole.planning) == (True, 0)
    assert subjects() == (["late", "due", "50%", "held"], 4)
    assert subjects(Paging(limit=1, offset=1)) == (["due"], 4)
    assert subjects(flag="overdue") == (["late"], 1)
    assert subjects(search="%") == (["50%"], 1)
    assert subjects(search=" HEL") == (["held"], 1)


def test_the_feed_reports_each_turn_in_a_patient_s_advice(reader, patient, session, work, travel):
    def next_day(date):
        travel(date)
        refresh_aged(session)

    for step, state in [
        (lambda: None, "planning"),
        (work, "current"),
        (lambda: patient.sign("overridden", "Rash"), "overridden"),
        (lambda: patient.sign("accepted", "Cleared"), "current"),
        (lambda: next_day("2027-01-05"), "planning"),
        (work, "current"),
        (lambda: next_day("2027-02-05"), "planning"),
        (work, "current"),
        (lambda: next_day("2027-02-06"), "outdated"),
        (lambda: patient.post("injections", date="2027-02-06", dose=20), "planning"),
        (patient.hold, "on_hold"),
    ]:
        step()
        assert reader.poll() == [("001", state)]
        assert reader.poll() == []


def test_a_reader_who_is_behind_gets_everyone_s_latest_advice_only(reader, enrol, work):
    patients = [enrol(name) for name in "ABC"]
    work()
    patients[0].hold()

    assert reader.poll()[-1] == ("A", "on_hold")
    del reader.query["cursor"]
    assert sorted(reader.poll()) == [("A", "on_hold"), ("B", "current"), ("C", "current")]


def test_a_slow_commit_is_not_passed_over(reader, enrol, database):
    """A change that began first and commits last must not land behind the reader's cursor."""
    with database.session(SYSTEM) as slow:
        stage_rows(slow, get_study(slow, "S1"), [Row("slow", PatientDetails())], source="a file")
        quick = threading.Thread(target=enrol, args=("quick", {}))
        quick.start()
        quick.join(timeout=0.5)
        seen = reader.poll()
        slow.commit()
    quick.join()

    assert {subject_id for subject_id, _ in seen + reader.poll()} == {"slow", "quick"}


@pytest.mark.parametrize("cursor", ["999", "-1", "x", "²"])
def test_a_cursor_that_was_never_given_out_is_refused(client, reader, cursor):
    answer = client.get(reader.url, params={"cursor": cursor})

    assert answer.json()["errors"][0]["field"] == "cursor"

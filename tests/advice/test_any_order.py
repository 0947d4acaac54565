"""Whatever happens, in whatever order, no stopped or forbidden injection is advised.

For a long run: IL7_TEST_HISTORIES=100 pytest tests/advice/test_any_order.py
"""

import copy
import datetime as dt
import os
import random
from collections import Counter

import pytest

from app.actor import SYSTEM
from app.jobs.plans import refresh_aged
from app.ops.backup import back_up, restore_from
from app.patients import history
from tests.advice.rules import Rules
from tests.support.records import STUDY

SHORT_RUN = 2
EVENTS_IN_A_HISTORY = 50
STOPS = ("off_study", "on_hold", "overridden")


class Clinic:
    """Each event is done to the product through its API, and to the rules."""

    def __init__(self, seed, patient, database, travel, work, folder):
        self.random, self.patient, self.client = random.Random(seed), patient, patient.client
        self.database, self.travel, self.work, self.folder = database, travel, work, folder
        self.today = dt.date(2027, 1, 4)
        self.rules = Rules(weights=[(self.today, 70)])
        self.saved, self.has_changed, self.cursor, self.fed = None, False, "0", None

    def lately(self):
        return self.today - dt.timedelta(self.random.choice([0, 0, 0, 1, 3, 7, 8, 40]))

    def soon(self):
        first = self.random.randrange(8)
        return tuple(self.today + dt.timedelta(first + n) for n in range(self.random.randint(1, 9)))

    def an_injection(self):
        entries = self.patient.get("entries")["items"]
        live = [each for each in entries if each["dose"] and not each["voided_at"]]
        return self.random.choice(live) if live else None

    def inject(self):
        date = self.lately()
        if self.patient.post("injections", date=str(date), dose=20).status_code == 201:
            self.rules.injections[date] = 20
            self.has_changed = True

    def import_injection(self):
        sheet = f"subject,date,dose (µg/kg)\n001,{(date := self.lately())},20\n"
        report = self.client.post(f"{STUDY}/imports?commit=true", files={"file": ("a.csv", sheet)})
        if report.json()["counts"]["added"]:
            self.rules.injections[date] = 20
            self.has_changed = True

    def correct(self):
        entry, date = self.an_injection(), self.lately()
        if entry and date not in self.rules.injections:
            mended = {"date": str(date), "dose": 20}
            self.patient.post(f"entries/{entry['id']}/correction", injection=mended, reason="Typo")
            del self.rules.injections[dt.date.fromisoformat(entry["date"])]
            self.rules.injections[date], self.has_changed = 20, True

    def void(self):
        if entry := self.an_injection():
            self.patient.post(f"entries/{entry['id']}/void", reason="Another patient's")
            del self.rules.injections[dt.date.fromisoformat(entry["date"])]
            self.has_changed = True

    def count(self):
        date = self.lately()
        self.patient.post("measurements", date=str(date), cd4=self.random.randint(200, 480))
        self.rules.counts.add(date)

    def weigh(self):
        weight_kg = self.random.choice([66, 70, 73, 73, 160])
        answer = self.patient.post("weights", date=str(self.today), weight_kg=weight_kg)
        if weight_kg == 160:
            self.rules.unanswered.add("weight")
            self.work()
            self.check()
            self.rules.unanswered.remove("weight")
            self.patient.post(f"entries/{answer.json()['entry']['id']}/void", reason="Pounds")
        else:
            self.rules.weights.append((self.today, weight_kg))

    def hold(self):
        self.patient.hold(reason=(reason := self.random.choice(["Fever", "Platelets"])))
        self.has_changed |= reason not in self.rules.holds
        self.rules.holds.add(reason)

    def end_a_hold(self):
        for stop in [each for each in self.patient.advice["stops"] if each["kind"] == "hold"][:1]:
            ending = {"on_hold": False, "hold_id": stop["id"], "reason": "Well"}
            self.client.put(f"{self.patient.url}/hold", json=ending)
            self.rules.holds.remove(stop["reason"])

    def override(self):
        if self.patient.advice["plan_id"]:
            reason = f"Rash {self.random.random()}"
            if self.patient.sign("overridden", reason).is_success:
                self.rules.override(self.today)
                self.has_changed = True

    def end_override(self):
        if self.random.random() < 0.5 or not self.patient.advice["plan_id"]:
            answer = self.patient.post("override/end", reason="Cleared")
            assert answer.is_success == self.rules.is_overridden
        else:
            answer = self.patient.sign("accepted", "Cleared")
        if answer.is_success:
            self.rules.end_overrides()

    def confirm_queries(self):
        for query in self.patient.open_queries:
            self.patient.post(f"queries/{query['id']}/confirm", reason="Checked")
        self.rules.unanswered.clear()
        self.rules.confirmed_pairs |= self.rules.close_pairs

    def review(self):
        self.patient.post("review", reason="Going on")

    def leave(self):
        if self.random.random() < 0.5:
            self.patient.take_part("withdrawn")
            self.rules.is_active = False
        else:
            self.client.put(f"{STUDY}/closure", json={"closed": True, "reason": "Paused"})
            self.rules.is_closed = True

    def come_back(self):
        self.patient.take_part("active")
        self.client.put(f"{STUDY}/closure", json={"closed": False, "reason": "Resumed"})
        self.rules.is_active, self.rules.is_closed = True, False

    def amend(self):
        rules, choice = self.rules, self.random.choice
        rules.doses, rules.gap = choice([(10,), (10, 20), (5, 15)]), choice([56, 70, 84])
        rules.closed_dates = self.soon()
        protocol = {
            "doses": rules.doses,
            "min_cycle_gap_days": rules.gap,
            "injections_per_cycle": choice([1, 2, 2]),
            "closed_dates": list(map(str, rules.closed_dates)),
        }
        assert self.client.patch(STUDY, json={"protocol": protocol}).is_success

    def limit(self):
        self.rules.cap, self.rules.away = self.random.choice([10, 15, 60]), self.soon()
        absence = {"first": str(self.rules.away[0]), "last": str(self.rules.away[-1])}
        assert self.patient.put({"max_dose": self.rules.cap, "absences": [absence]}).is_success

    def back_up_or_restore(self):
        if self.saved is None:
            file = self.folder / f"{self.random.random()}.sqlite"
            back_up(self.database, SYSTEM, file)
            self.saved, self.has_changed = (file, copy.deepcopy(self.rules)), False
            return
        (file, self.rules), self.saved = self.saved, None
        restore_from(self.database, SYSTEM, file)
        if self.has_changed:
            self.rules.unanswered.add("restore")
        assert self.client.get(f"{STUDY}/decisions?cursor={self.cursor}").status_code == 422
        self.cursor = "0"

    def wait(self):
        self.today += dt.timedelta(self.random.choice([1, 1, 3, 7, 7, 30, 63]))
        self.travel(self.today)
        self.check(is_fed=False)
        with self.database.session() as session:
            refresh_aged(session)

    def check(self, is_fed=True):
        """Gives what is advised. The feed learns of a new day only from the worker."""
        advice = self.patient.advice
        assert (advice["state"] if advice["state"] in STOPS else None) == self.rules.stop
        assert (advice["decision"] is None) == (advice["state"] != "current")
        feed = self.client.get(f"{STUDY}/decisions?cursor={self.cursor}").json()
        self.cursor, self.fed = feed["next_cursor"], [self.fed, *feed["items"]][-1]
        if is_fed:
            assert self.fed["advice"]["decision"] == advice["decision"]
        if advice["decision"] and advice["decision"]["action"] == "inject":
            assert self.rules.objections(advice["decision"], self.today) == []
            return "inject"
        assert ",advice," not in self.client.get(f"{STUDY}/schedules.csv").text
        if self.rules.stop and advice["plan_id"]:
            state = {"day": 1, "slot": 1, "cd4": 300}
            asked = self.client.post(f"/api/v1/plans/{advice['plan_id']}/decision", json=state)
            assert asked.status_code == 409
        return advice["state"]


OFTEN = {
    **dict.fromkeys(("wait", "confirm_queries"), 6),
    **dict.fromkeys(("inject", "end_a_hold", "end_override", "override", "come_back"), 4),
    **dict.fromkeys(("import_injection", "correct", "void", "count", "weigh", "review"), 2),
    **dict.fromkeys(("amend", "limit", "back_up_or_restore"), 2),
    **dict.fromkeys(("hold", "leave"), 1),
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("IL7_TEST_HISTORIES", SHORT_RUN))))
def test_no_order_of_events_advises_a_stopped_or_forbidden_injection(
    seed,
    client,
    client_for,
    patient,
    database,
    travel,
    work,
    tmp_path,
    monkeypatch,
):
    monkeypatch.setattr(history, "RUNS", 0)
    client.patch(STUDY, json={"protocol": {"horizon_days": 730}})
    travel("2031-01-01")  # So that the token outlasts the longest history.
    patient.client = client_for("clinician")
    travel("2027-01-04")
    clinic, seen = Clinic(seed, patient, database, travel, work, tmp_path), Counter()
    work()
    clinic.check()

    for event in clinic.random.choices(list(OFTEN), list(OFTEN.values()), k=EVENTS_IN_A_HISTORY):
        print(clinic.today, event)
        getattr(clinic, event)()
        clinic.rules.settle_overrides()
        if clinic.random.random() < 0.85:
            work()
        seen[clinic.check()] += 1

    print("Checked:", dict(seen))
    # A history may be stopped throughout, but those of the short run must put advice to the test.
    assert seen["inject"] or seed >= SHORT_RUN

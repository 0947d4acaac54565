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
from app.advice.publishing import refresh_aged
from app.advice.sign_off import version_of
from app.advice.states import Advice
from app.ops.backup import back_up, restore_from
from tests.advice.rules import Rules
from tests.support.records import PATIENT_B, STUDY

KINDS = [("paper", False), ("extended", True), ("paper", True), ("extended", False)]
"""Each model, with a patient whose parameters are estimated and one whose are supplied."""
SHORT_RUN = len(KINDS)
CHECK = "Not pregnant"
FED = ("decision", "order")
EVENTS_IN_A_HISTORY = 50
STOPS = ("off_study", "on_hold", "overridden")


class Clinic:
    """Each event is done to the product through its API, and to the rules."""

    def __init__(self, seed, patient, nurse, database, travel, work, folder):
        self.nurse = nurse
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
        answer = self.patient.post("injections", date=str(date), dose=20)
        if answer.is_success:
            self.has_changed |= answer.status_code == 201
            if self.rules.add(date, 20, "typed", self.today):
                assert "Query: " in str(answer.json()["notes"])

    def import_injection(self):
        date = self.random.choice([self.lately(), *list(self.rules.injections)[-1:]])
        sheet = f"subject,date,dose (µg/kg)\n001,{date},20\n"
        answer = self.client.post(f"{STUDY}/imports?commit=true", files={"file": ("a.csv", sheet)})
        if answer.is_success and not (report := answer.json())["counts"]["voided"]:
            self.has_changed |= bool(report["counts"]["added"])
            self.rules.add(date, 20, report["id"], self.today)

    def undo(self):
        # By date, since ids are random and the history must follow from its seed.
        dates = sorted(date for date, each in self.rules.sources.items() if each - {"typed"})
        for import_id in sorted(self.rules.sources[dates[-1]] - {"typed"})[:1] if dates else ():
            why = {"reason": "The wrong file"}
            self.client.post(f"{STUDY}/imports/{import_id}/undo", json=why).raise_for_status()
            self.rules.undo(import_id)

    def correct(self):
        entry, date = self.an_injection(), self.lately()
        if entry and date not in self.rules.injections:
            mended = {"date": str(date), "dose": 20}
            self.patient.post(f"entries/{entry['id']}/correction", injection=mended, reason="Typo")
            self.rules.remove(dt.date.fromisoformat(entry["date"]))
            self.rules.add(date, 20, "typed", self.today)
            self.has_changed = True

    def void(self):
        if entry := self.an_injection():
            self.patient.post(f"entries/{entry['id']}/void", reason="Another patient's")
            self.rules.remove(dt.date.fromisoformat(entry["date"]))
            self.has_changed = True

    def nurse_visit(self):
        """A nurse answers the checks, and tries to give what the advice shows."""
        if self.random.random() < 0.5 and self.patient.advice["state"] == "current":
            self.patient.sign("accepted").raise_for_status()
        advice, answer = self.patient.advice, self.random.choice(["yes", "yes", "yes", "no", ""])
        seen = version_of(Advice.model_validate(advice))
        form = {"plan_id": seen, "checks": CHECK, "check.0": answer}
        page = self.patient.url.removeprefix("/api/v1")
        self.nurse.post(f"{page}/as-advised", data=form, follow_redirects=False)

        step, today = advice["next_step"], str(self.today)
        is_signed_today = advice["sign_off"] and step["date"] == today
        is_late_order = advice["order"] and step["date"] < today
        if answer == "no":
            self.rules.holds.add(f"The check “{CHECK}” was not met")
        elif answer and step["action"] == "inject" and (is_signed_today or is_late_order):
            dose = (advice["order"] or advice["decision"])["dose"]
            assert not self.rules.add(self.today, dose, "typed", self.today)

    def sample(self):
        self.patient.post("samples", date=str(date := self.lately())).raise_for_status()
        self.rules.samples.add(date)

    def lose_a_sample(self):
        for entry in [each for each in self.patient.get("entries")["items"] if each["pending"]][:1]:
            self.patient.post(f"entries/{entry['id']}/void", reason="The tube broke")
            self.rules.samples.remove(dt.date.fromisoformat(entry["date"]))

    def count(self):
        date = self.random.choice([self.lately(), *sorted(self.rules.samples - self.rules.counts)])
        answer = self.patient.post(
            "measurements", date=str(date), cd4=self.random.randint(260, 400)
        )
        for each in self.rules.overrides:  # The clock stands still within a day.
            each["is_counted_since"] |= answer.status_code == 201 and each["written"] < self.today
        self.rules.counts.add(date)

    def weigh(self):
        weight_kg = self.random.choice([69, 70, 72, 72, 160])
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

    def override(self, order=None):
        if self.patient.advice["plan_id"]:
            reason = f"Rash {self.random.random()}"
            if self.patient.sign("overridden", reason, order=order).is_success:
                self.rules.override(self.today, order)
                self.has_changed = True

    def order(self):
        date = self.today + dt.timedelta(self.random.choice([0, 0, 2, 9]))
        self.override({"date": str(date), "dose": self.random.choice([10, 20])})

    def end_override(self):
        if self.random.random() < 0.5 or not self.patient.advice["plan_id"]:
            answer = self.patient.post("override/end", reason="Cleared")
            assert answer.is_success == bool(self.rules.standing)
        else:
            answer = self.patient.sign("accepted", "Cleared")
        if answer.is_success:
            self.rules.end_overrides()

    def confirm_queries(self):
        for query in self.patient.open_queries:
            self.patient.post(f"queries/{query['id']}/confirm", reason="Checked")
            self.rules.cap = query["proposes_cap"] or self.rules.cap
        for asked in (self.rules.unanswered, self.rules.breaches, self.rules.undone):
            asked.clear()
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
        """Return what is advised. The feed learns of a new day only from the worker."""
        record, rules = self.patient.get(), self.rules
        advice, step = record["advice"], record["advice"]["next_step"]
        given = {dt.date.fromisoformat(each["date"]): each["dose"] for each in record["injections"]}
        assert given == rules.injections
        assert record["pending"] == sorted(map(str, rules.samples - rules.counts))
        assert record["pending"] or step["action"] != "wait"
        assert (advice["state"] if advice["state"] in STOPS else None) == rules.stop
        assert (advice["decision"] is None) == (advice["state"] != "current")
        assert advice["checks"] == [CHECK]
        feed = self.client.get(f"{STUDY}/decisions?cursor={self.cursor}").json()
        self.cursor, self.fed = feed["next_cursor"], [self.fed, *feed["items"]][-1]
        if is_fed:
            assert [self.fed["advice"][name] for name in FED] == [advice[name] for name in FED]

        schedules = self.client.get(f"{STUDY}/schedules.csv").text
        is_free = not (rules.stop or self.patient.open_queries)
        is_ordered = bool(rules.order and is_free and rules.order_still_fits)
        if is_ordered and rules.standing[0]["is_counted_since"]:
            result = self.client.get(f"/api/v1/plans/{advice['plan_id']}").json()["result"]
            is_ordered = bool(result) and not result["step"]["withholds"]
        assert (advice["state"] == "ordered", ",ordered," in schedules) == (is_ordered, is_ordered)
        if is_ordered:
            assert {"action": "inject", **rules.order}.items() <= step.items()
            assert advice["order"]["dose_ug"] == round(rules.order["dose"] * rules.weight)
            assert not rules.is_under_query
        elif advice["decision"] and advice["decision"]["action"] == "inject":
            assert rules.objections(advice["decision"], self.today) == []
            return "inject"
        else:
            assert step["action"] != "inject"
        assert ",advice," not in schedules
        if (rules.stop or is_ordered) and advice["plan_id"]:
            state = {"day": 1, "slot": 1, "cd4": 300}
            asked = self.client.post(f"/api/v1/plans/{advice['plan_id']}/decision", json=state)
            assert asked.status_code == 409
        return advice["state"]


OFTEN = {
    **dict.fromkeys(("confirm_queries",), 10),
    **dict.fromkeys(("wait", "end_a_hold", "end_override", "count"), 5),
    **dict.fromkeys(("inject", "import_injection", "order", "nurse_visit", "come_back"), 4),
    **dict.fromkeys(("override", "correct", "void", "undo", "sample", "weigh", "review"), 2),
    **dict.fromkeys(("amend", "limit", "back_up_or_restore"), 2),
    **dict.fromkeys(("hold", "leave", "lose_a_sample"), 1),
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("IL7_TEST_HISTORIES", SHORT_RUN))))
def test_no_order_of_events_advises_a_stopped_or_forbidden_injection(
    seed, client, client_for, enrol, database, travel, work, tmp_path, no_simulation
):
    model, is_estimated = KINDS[seed % len(KINDS)]
    protocol = {"horizon_days": 730, "dose_checks": [CHECK], "result_delay_days": 2 * is_estimated}
    client.patch(STUDY, json={"model": model, "protocol": protocol}).raise_for_status()
    patient = enrol("001", {"weight_kg": 70} if is_estimated else PATIENT_B)
    travel("2031-01-01")  # So that the tokens outlast the longest history.
    patient.client, nurse = client_for("clinician"), client_for("nurse")
    travel("2027-01-04")
    clinic, seen = Clinic(seed, patient, nurse, database, travel, work, tmp_path), Counter()
    if is_estimated:
        clinic.count()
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

import datetime as dt

import pytest
from icalendar import Calendar

from app.actor import SYSTEM
from app.exports.ical import render_calendar
from app.ops.backup import back_up, restore_from
from app.planning.wording import DISCLAIMER
from tests.exports.plans import AWKWARD_LABELS, NOT_ADVICE, document, provisional


def events_of(content):
    return {str(event["uid"]): event for event in Calendar.from_ical(content).events}


def rendered(plan):
    return list(events_of(render_calendar(plan)).values())


@pytest.fixture
def calendar(client, work):
    """`calendar(patient)`: the events of the newest plan, or of another, by UID."""

    def calendar(patient, plan_id=None):
        work()
        url = f"/api/v1/plans/{plan_id or patient.advice['plan_id']}/schedule.ics"
        return events_of(client.get(url).raise_for_status().content)

    return calendar


def statuses(events):
    return {str(event["status"]) for event in events.values()}


def sequence(events):
    (number,) = {event["sequence"] for event in events.values()}
    return number


def test_each_injection_is_an_all_day_event_and_only_the_next_is_confirmed():
    plan = document("b")
    content, events = render_calendar(plan), rendered(plan)

    assert b"DTSTART;VALUE=DATE:20270104\r\nDTEND;VALUE=DATE:20270105\r\n" in content
    assert b"DTSTAMP:20270104T093000Z\r\n" in content
    assert [event.start for event in events] == [row.date for row in plan.result.schedule]
    assert {event.end - event.start for event in events} == {dt.timedelta(days=1)}
    assert [event["status"] for event in events] == ["CONFIRMED"] + ["TENTATIVE"] * 6
    assert events[0]["summary"] == "Inject IL-7 20 µg/kg (1,400 µg) · Patient B (simulated)"
    assert plan.result.next_decision.summary in events[0]["description"]
    assert all(event["summary"].startswith("Forecast only") for event in events[1:])
    assert all(DISCLAIMER in event["description"] for event in events)


@pytest.mark.parametrize("state", NOT_ADVICE)
def test_a_plan_that_is_not_advice_is_cancelled_in_status_and_in_words(state):
    events = rendered(document("b", state=state))
    assert [event["status"] for event in events] == ["CANCELLED"] * 7
    assert all("do not use" in event["summary"] for event in events)


def test_a_provisional_dose_is_tentative_and_asks_for_its_count():
    first = rendered(provisional())[0]
    assert first["status"] == "TENTATIVE"
    assert first["summary"].startswith("Provisional, count first: IL-7 20 µg/kg")
    assert first["description"].startswith("Take a count first")


def test_a_plan_without_injections_still_has_the_one_component_that_is_required():
    (note,) = Calendar.from_ical(render_calendar(document("ended"))).subcomponents
    assert note.name == "VJOURNAL"
    assert note["summary"].startswith("No further injection")


@pytest.mark.parametrize("label", [*AWKWARD_LABELS, "a;b,c\\d:END:VEVENT", "患" * 200])
def test_a_label_stays_that_text_in_lines_of_the_allowed_length(label):
    plan = document("no_weight", label=label)
    assert rendered(plan)[0]["summary"].endswith(f" · {label}")
    for line in render_calendar(plan).split(b"\r\n"):
        assert len(line.decode().encode()) <= 75


def test_a_replan_keeps_each_uid_and_raises_the_sequence(patient, calendar):
    before = calendar(patient)
    patient.put({"start_date": "2027-01-06"})
    after = calendar(patient)

    assert after.keys() == before.keys()
    assert sequence(after) > sequence(before)
    assert {after[uid].start - before[uid].start for uid in before} == {dt.timedelta(days=2)}


def test_a_replan_cancels_what_it_dropped_and_marks_what_was_given(patient, calendar):
    before = calendar(patient)
    first, second, *_ = before
    patient.post("injections", date="2027-01-04", dose=20)
    patient.put({"parameters": {"lambda": 3.2, "rho": 2.06}})
    after = calendar(patient)

    assert after.keys() >= before.keys()
    assert after[first]["summary"].startswith("Already given")
    assert (after[second]["status"], after[second].start) == ("CANCELLED", dt.date(2027, 1, 11))


def test_an_injection_is_cancelled_even_if_plans_in_between_were_not_downloaded(
    patient, calendar, work
):
    before = calendar(patient)
    patient.put({"parameters": {"lambda": 2.55, "rho": 2.06}})
    work()
    patient.hold()
    after = calendar(patient)

    assert after.keys() == before.keys()
    assert statuses(after) == {"CANCELLED"}


def test_what_never_reached_a_calendar_is_not_cancelled(patient, calendar, client, work):
    work()
    client.get(f"/api/v1/plans/{patient.advice['plan_id']}/schedule.csv").raise_for_status()
    patient.put({"parameters": {"lambda": 2.55, "rho": 2.06}})
    assert statuses(calendar(patient)) == {"CONFIRMED", "TENTATIVE"}


def test_each_change_of_standing_raises_the_sequence_but_never_past_the_next_plan(
    patient, calendar, travel
):
    seen = [calendar(patient)]
    old_plan = patient.advice["plan_id"]
    for verdict in ("overridden", "accepted"):
        patient.sign(verdict, "Reviewed").raise_for_status()
        seen.append(calendar(patient))
    travel("2027-01-05")
    seen.append(calendar(patient))
    patient.post("plans")
    newest = calendar(patient)
    seen += [calendar(patient, old_plan), newest]

    numbers = [sequence(events) for events in seen]
    assert numbers == sorted(set(numbers))
    assert ["CONFIRMED" in statuses(events) for events in seen] == [1, 0, 1, 0, 0, 1]


def test_patients_and_plans_for_other_dates_share_no_uid(patient, enrol, calendar):
    own = calendar(patient)
    other_date = calendar(patient, patient.post("plans", as_of="2027-02-01").json()["id"])
    neighbour = calendar(enrol("002"))
    assert other_date
    assert len(own | other_date | neighbour) == len(own) + len(other_date) + len(neighbour)


def test_the_sequence_goes_on_rising_after_a_restore(patient, calendar, database, tmp_path, travel):
    calendar(patient)
    back_up(database, SYSTEM, tmp_path / "backup")
    for start in ("2027-01-05", "2027-01-06", "2027-01-07"):
        patient.put({"start_date": start})
        lost = calendar(patient)
    travel(minutes=1)
    restore_from(database, SYSTEM, tmp_path / "backup")
    restored = calendar(patient)

    assert restored.keys() == lost.keys()
    assert sequence(lost) < sequence(restored) < 2**31


def test_a_superseded_plan_downloaded_late_cannot_cancel_a_newer_one(patient, calendar, travel):
    old, old_plan = calendar(patient), patient.advice["plan_id"]
    patient.put({"start_date": "2027-01-06"})
    new = calendar(patient)
    travel(hours=1)
    assert sequence(old) < sequence(calendar(patient, old_plan)) < sequence(new)

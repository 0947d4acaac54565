"""Requests at the edges of the rules, each with its right visit. The cases are model-written."""

import datetime as dt
import json
from pathlib import Path

import pytest

from app.planning.limits import why_closed
from app.planning.planner import make_plan
from app.planning.request import PlanRequest

CASES = Path(__file__).parent / "cases"


def request_of(name, history=None, **parts):
    body = json.loads((CASES / f"{name}.json").read_text())
    body["history"] |= history or {}
    return PlanRequest.model_validate(body | parts).dated(dt.date(2026, 12, 20))


def planned(name, history=None, **parts):
    return make_plan(request_of(name, history, **parts)).result


def steps(result):
    step, decision = result.next_step, result.next_decision
    return f"{step.action} {step.date}", f"{decision.action} {decision.date}"


@pytest.mark.parametrize(
    ("name", "step", "decision", "words"),
    [
        ("closed-weekday", "skip 2026-12-24", "skip 2026-12-24", "open only on Wednesdays"),
        ("and-a-holiday-in-july", "skip 2026-12-24", "skip 2026-12-24", "open only on Wednesdays"),
        ("away-to-the-end", "none None", "none None", "away from 10 Dec 2027"),
        ("before-the-result", "count 2026-12-21", "inject 2026-12-23", "wait for the result"),
        ("above-the-ceiling", "count 2026-12-22", "inject 2026-12-24", "ceiling of 550"),
        ("false-reason", "skip 2026-12-21", "skip 2026-12-21", "about 490"),
        ("halved-count", "count 2026-12-21", "inject 2026-12-23", "recent illness"),
        (
            "closure-spoils-the-cycle",
            "inject 2027-01-07",
            "inject 2027-01-07",
            "closed from 24 Dec",
        ),
        ("cycle-limit", "count 2027-03-17", "inject 2027-08-06", "limit on cycles (4 in 640 days)"),
        ("last-days", "none None", "none None", "last 14 days"),
    ],
)
def test_the_visit_and_its_reason(name, step, decision, words):
    result = planned(name, simulation={"runs": 0})
    assert steps(result) == (step, decision)
    assert words in result.next_step.reason + result.next_decision.reason


def test_a_step_that_one_cell_would_undo_is_fragile():
    assert planned("untreated-500").next_decision.firmness.level == "fragile"
    assert planned("untreated-501").next_decision.action == "none"


def test_a_cycle_moved_past_a_closure_begins_the_plan_and_keeps_its_second_injection():
    result = planned("closure-spoils-the-cycle")
    assert result.day_one == result.next_decision.date
    assert [(row.day, row.slot) for row in result.schedule[:2]] == [(1, 1), (8, 2)]


def test_a_repeat_that_bears_a_surprising_count_out_starts_the_cycle():
    counts = request_of("halved-count").history.model_dump(mode="json")["measurements"]
    repeated = {"measurements": [*counts, {"date": "2026-12-21", "cd4": 450}]}
    assert planned("halved-count", repeated, as_of="2026-12-23").next_step.action == "inject"
    doubt = planned("halved-count").next_step.doubt
    assert planned("halved-count", reviewed=[doubt]).next_step.action == "inject"


@pytest.mark.parametrize(
    ("today", "rule", "step", "decision"),
    [
        ("2026-12-21", "awaited_result", "wait 2026-12-23", "inject 2026-12-23"),
        ("2026-12-22", "awaited_result", "wait 2026-12-23", "inject 2026-12-23"),
        ("2026-12-23", "awaited_result", "wait 2026-12-23", "inject 2026-12-23"),
        ("2026-12-24", "overdue_result", "wait 2026-12-24", "inject 2026-12-24"),
    ],
)
def test_a_sample_on_its_way_is_awaited_and_then_chased(today, rule, step, decision):
    result = planned("before-the-result", {"pending": ["2026-12-21"]}, as_of=today)
    assert (result.next_step.rule, steps(result)) == (rule, (step, decision))
    assert result.next_step.provisional
    assert "result_overdue" not in {warning.code for warning in result.warnings}


def test_an_overdue_result_that_the_injection_does_not_need_is_only_a_warning(plan):
    slow = {"model": "extended", "protocol": {"result_delay_days": 3}}
    history = plan.request(8, [(-5, 220)], [(1, 20)]).history.model_dump()
    result = plan(8, [(-5, 220)], history=history | {"pending": [plan.date(1)]}, **slow)
    assert (result.next_step.action, result.next_step.takes_count) == ("inject", True)
    assert "result_overdue" in {warning.code for warning in result.warnings}


def test_a_pending_sample_with_a_count_of_its_date_is_over():
    result = planned("before-the-result", {"pending": ["2026-09-25"]})
    assert steps(result) == steps(planned("before-the-result"))
    assert "result_overdue" not in {warning.code for warning in result.warnings}


def test_a_closed_date_gives_its_reason():
    request = request_of("closure-spoils-the-cycle")
    assert why_closed(request, dt.date(2026, 12, 23)) is None
    assert why_closed(request, dt.date(2026, 12, 27)) == (
        "The clinic is closed from 24 Dec 2026 to 6 Jan 2027."
    )


def test_a_count_that_the_next_slot_needs_is_drawn_before_this_dose(plan):
    step = plan(1, [(-13, 250), (-9, 200)], protocol={"result_delay_days": 7}).next_step
    assert (step.action, step.takes_count) == ("inject", True)


def test_a_routine_count_comes_before_a_long_closure_if_that_is_nearer(plan):
    closed = {"closed_dates": [plan.date(day) for day in range(65, 150)]}
    step = plan(9, [(1, 300), (8, 900)], [(1, 20), (8, 20)], protocol=closed).next_step
    assert (step.rule, step.date, step.limits) == ("routine_count", plan.date(64), ["closed_date"])


def test_a_count_for_a_start_names_what_moved_the_start(plan):
    away = [{"first": plan.date(1), "last": plan.date(28)}]
    step = plan(1, [(-13, 140)], absences=away).next_step
    assert (step.action, step.date) == ("count", plan.date(29))
    assert "The patient is away" in step.reason


def test_the_counts_that_hold_back_a_first_cycle_are_quoted(plan):
    reason = plan(1, [(-29, 560), (-15, 540), (1, 468)], model="extended").next_decision.reason
    assert "(560, 540 and 468)" in reason

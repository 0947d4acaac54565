"""The laws of advice, on seeded histories over both models and the whole range of protocols.

Each law reads only a request and its published result, and works out the calendar for itself. It
returns whether the history put it to the test, so that no law can pass for want of a case.
"""

import copy
import datetime as dt
import functools
import itertools
import json
import os
import re

import pytest

from app.planning.planner import make_plan
from app.planning.request import PlanRequest
from tests.planning.histories import WEEKDAYS, drawn_request

FIRST, HISTORIES = int(os.environ.get("FIRST", "0")), int(os.environ.get("HISTORIES", "160"))
"""Set these in the environment for a longer run."""
DAY = dt.timedelta(days=1)
LAWS = {}


def law(at_least):
    """Register a law, and how many of the default histories must put it to the test."""
    return lambda check: LAWS.setdefault(check.__name__, (check, at_least))[0]


@functools.cache
def _planned(text):
    return make_plan(PlanRequest.model_validate_json(text).dated(dt.date(2027, 1, 4))).result


def planned(request, runs=0, seed=0, **parts):
    simulation = {"simulation": {"runs": runs, "seed": seed}}
    return _planned(json.dumps(request | parts | simulation, default=str))


def to_date(text):
    return dt.date.fromisoformat(text)


def whole_step(result):
    step, decision = result.next_step, result.next_decision
    return step.action, step.date, decision.action, decision.date, decision.dose


def is_open(request, date):
    protocol = request["protocol"]
    return (
        WEEKDAYS[date.weekday()] in (protocol["clinic_weekdays"] or WEEKDAYS)
        and str(date) not in protocol["closed_dates"]
        and not any(away["first"] <= str(date) <= away["last"] for away in request["absences"])
    )


def with_last_count(request, factor):
    changed = copy.deepcopy(request)
    counts = changed["history"]["measurements"]
    if factor:
        counts[-1]["cd4"] *= factor
    else:
        counts.pop()
    return changed


def starts(result):
    return result.next_decision.action == "inject" and result.next_decision.slot == 1


def median_on(result, date):
    return result.trajectory.median[result.trajectory.date.index(date)]


@law(at_least=60)
def a_distant_holiday_changes_nothing(request, result):
    if not result.schedule:
        return False
    latest = max(result.next_step.date or result.as_of, result.next_decision.date)
    holiday = max(latest + 100 * DAY, result.schedule[-1].date)
    closed = [*request["protocol"]["closed_dates"], holiday, result.as_of - 40 * DAY]
    other = planned(request, protocol=request["protocol"] | {"closed_dates": closed})
    assert whole_step(other) == whole_step(result)
    return True


@law(at_least=100)
def every_visit_is_on_an_open_day_within_the_plan(request, result):
    step, count = result.next_step, result.next_decision.next_count
    visits = [row.date for row in result.schedule] + ([count.date] if count else [])
    visits += [step.date] if step.action in ("inject", "count") else []
    for date in visits:
        assert is_open(request, date)
        assert result.as_of <= date <= result.horizon_date
    return bool(visits)


@law(at_least=80)
def every_schedule_keeps_the_protocol(request, result):
    protocol = request["protocol"]
    begun = [row.date for row in result.given if row.slot == 1]
    for row in result.schedule:
        assert row.dose in protocol["doses"]
        assert row.dose <= (request["max_dose"] or row.dose)
        assert row.slot <= protocol["injections_per_cycle"]
        if row.slot == 1:
            assert all((row.date - day).days >= protocol["min_cycle_gap_days"] for day in begun)
            for limit in protocol["cycle_limits"]:
                assert sum((row.date - day).days < limit["days"] for day in begun) < limit["cycles"]
            begun.append(row.date)
    dates = [row.date for row in [*result.given[-1:], *result.schedule]]
    assert all((later - date).days >= 7 for date, later in itertools.pairwise(dates))
    return bool(result.schedule)


@law(at_least=20)
def an_injection_is_not_dated_before_the_result_that_it_waits_for(request, result):
    step, decision = result.next_step, result.next_decision
    delay = request["protocol"]["result_delay_days"] * DAY
    if not (delay and decision.action == "inject" and (step.provisional or step.withholds)):
        return False
    if step.action == "count":
        assert decision.date >= step.date + delay
    elif step.action == "wait":
        assert decision.date >= to_date(request["history"]["pending"][0]) + delay
    return step.action != "review"


@law(at_least=3)
def a_start_above_the_ceiling_needs_a_recent_count_under_it(request, result):
    step, date, ceiling = (
        result.next_step,
        result.next_decision.date,
        request["protocol"]["max_cd4"],
    )
    if not (ceiling and starts(result) and median_on(result, date) > ceiling):
        return False
    if step.action == "inject":
        last = request["history"]["measurements"][-1]
        assert last["cd4"] <= ceiling
        assert to_date(last["date"]) >= date - 14 * DAY
    else:
        assert step.provisional or step.withholds
    return True


@law(at_least=70)
def a_reason_agrees_with_the_chart(request, result):
    decision, threshold = result.next_decision, result.threshold
    if decision.date is None:
        return False
    level, checked = median_on(result, decision.date), False
    if found := re.search(r"(?:be|probably) about ([\d,]+) cells", decision.reason):
        assert float(found[1].replace(",", "")) == pytest.approx(level, abs=5.5, rel=0.015)
        checked = True
    if "stay below" in decision.reason or "stays below" in decision.reason:
        assert level < threshold + 1
    if found := re.search(
        r"stays? above .* until (?:about (.*?)\.|the plan ends)", decision.reason
    ):
        until = dt.datetime.strptime(f"{found[1]}Z", "%d %b %Y%z").date() if found[1] else None
        band = zip(result.trajectory.date, result.trajectory.median, strict=True)
        until = until or result.horizon_date
        assert min(cd4 for date, cd4 in band if decision.date <= date < until) >= threshold - 1
        checked = True
    return checked


@law(at_least=15)
def a_firm_step_survives_another_seed_and_two_percent_on_the_last_count(request, result):
    firmness = result.next_decision.firmness
    if not (firmness and firmness.level == "firm"):
        return False
    assert whole_step(planned(request, seed=1)) == whole_step(result)
    for factor in (0.98, 1.02) if request["history"]["measurements"] else ():
        assert whole_step(planned(with_last_count(request, factor))) == whole_step(result)
    return True


@law(at_least=3)
def one_surprising_count_does_not_start_a_cycle(request, result):
    if not (starts(result) and result.fit and len(result.fit.counts) > 1):
        return False
    last = result.fit.counts[-1]
    low, middle, high = (level**0.25 for level in (last.p05, last.predicted, last.p95))
    # The published interval is the 90% one. Its prediction can be skewed, so allow a margin.
    if abs(last.cd4**0.25 - middle) < 2.3 / 1.645 * (high - low) / 2:
        return False
    without = planned(with_last_count(request, None))
    if starts(without) and without.next_decision.date <= result.next_decision.date + 7 * DAY:
        return False
    assert result.next_step.action in ("count", "wait", "review")
    return True


@law(at_least=8)
def a_closure_that_would_spoil_a_cycle_moves_its_start_or_is_explained(request, result):
    if not starts(result) or [row.slot for row in result.schedule[:2]] != [1, 2]:
        return False
    start, protocol = result.next_decision.date, request["protocol"]
    closed = [*protocol["closed_dates"], *(start + day * DAY for day in range(3, 17))]
    other = planned(request, protocol=protocol | {"closed_dates": closed}).next_decision
    assert "later injections" in other.reason
    assert other.date != start or "Start anyway" in other.reason
    return True


@law(at_least=20)
def a_limit_that_sets_the_date_or_the_dose_is_named(request, result):
    protocol, decision, checked = request["protocol"], result.next_decision, False
    lifted = {
        "limit on cycles": {"protocol": protocol | {"cycle_limits": []}},
        "clinic is": {"protocol": protocol | {"closed_dates": [], "clinic_weekdays": None}},
        "is away": {"absences": []},
        "cap": {"max_dose": None},
    }
    if decision.slot != 1 or result.next_step.withholds:
        return False
    for words, parts in lifted.items():
        if all(request[name] == part for name, part in parts.items()):
            continue
        other = planned(request, **parts).next_decision
        is_set = other.dose != decision.dose if words == "cap" else other.date != decision.date
        if is_set and other.date:
            # Several limits can share in a date. A wait for a result names what it waited for.
            assert re.search(f"{words}|is away|result of a count|ceiling", decision.reason), words
            checked = True
    return checked


@law(at_least=5)
def no_cycle_is_firmly_started_in_the_last_two_weeks(request, result):
    last_days = result.horizon_date - 14 * DAY
    late = [row for row in result.schedule if row.slot == 1 and row.date >= last_days]
    if result.model == "extended":
        assert not late
        return "last 14 days" in result.next_decision.reason
    if late and late[0].date == result.next_decision.date:
        assert result.next_decision.firmness.level != "firm"
        return True
    return False


@law(at_least=50)
def a_start_is_shown_beside_waiting_and_giving_no_more(request, result):
    decision = result.next_decision
    if not starts(result):
        return False
    others = {option.action: option for option in decision.alternatives}
    assert others["none"].extra_injections <= -1
    if decision.date + 60 * DAY < result.horizon_date and not request["absences"]:
        assert others["skip"].wait_until > decision.date
        assert is_open(request, others["skip"].wait_until)
    return True


@law(at_least=50)
def waiting_for_a_step_does_not_change_it(request, result):
    step = result.next_step
    if step.date is None or step.date == result.as_of or step.date >= result.horizon_date:
        return False
    later = planned(request, as_of=step.date).next_step
    assert (later.action, later.date, later.dose) == (step.action, step.date, step.dose)
    return True


@law(at_least=40)
def a_lower_last_count_never_delays_the_next_cycle(request, result):
    if not (starts(result) and request["history"]["measurements"]):
        return False
    lower = planned(with_last_count(request, 0.9))
    both = result, lower
    if any(r.next_step.withholds or "later injections" in r.next_decision.reason for r in both):
        return False  # A repeat, or a closure, comes first.
    assert lower.next_decision.date <= result.next_decision.date
    return True


@law(at_least=10)
def a_result_is_awaited_only_while_a_sample_is_pending(request, result):
    step, pending = result.next_step, request["history"].get("pending")
    assert pending or step.action != "wait"
    return step.action == "wait"


@law(at_least=10)
def drawing_the_blood_does_not_move_the_decision(request, result):
    step, delay = result.next_step, request["protocol"]["result_delay_days"]
    if not (step.action == "count" and step.provisional and delay and starts(result)):
        return False
    if request["history"].get("pending") or result.next_decision.date > step.date + 30 * DAY:
        return False
    history = request["history"] | {"pending": [step.date]}
    waiting = planned(request, history=history, as_of=step.date + DAY)
    assert waiting.next_step.action == "wait" or step.rule == "routine_count"
    assert waiting.next_decision.date == result.next_decision.date
    return True


def test_the_laws_hold():
    """One test, so that the laws share their plans."""
    tested, broken = dict.fromkeys(LAWS, 0), []
    for seed in range(FIRST, FIRST + HISTORIES):
        request = drawn_request(seed)
        for name, (check, _) in LAWS.items():
            try:
                tested[name] += check(request, planned(request, runs=800))
            except AssertionError as error:
                broken.append(f"history {seed} breaks {name}: {str(error)[:200]}")
        _planned.cache_clear()
    print(tested)
    assert not broken, "\n".join(broken)
    assert {name: count for name, count in tested.items() if count < LAWS[name][1]} == {}

import datetime as dt
import random
from dataclasses import replace

import numpy as np
import pytest

import solver
from app.planning.request import WEEKDAYS, Injection, Protocol
from app.planning.timeline import describe_injections, solver_protocol
from app.trial.arms import with_rule
from app.trial.patient import CALENDAR, enrol, on_trial_calendar
from app.trial.request import ArmSettings
from app.trial.rules import follow_rule, quarterly_rule, rule_scorer
from app.trial.scenarios import Scenario
from solver.model import Bar, Limit
from solver.rules import Rule, best_rule, candidate_rules

[SUBJECT] = enrol(1, Scenario.WANING, seed=3)


def followed(subject=SUBJECT, rule=None, **settings):
    protocol = Protocol(**settings)
    patient = subject.under(protocol, protocol.threshold, solver.Objective()).untreated()
    counts = follow_rule(patient, protocol, rule or quarterly_rule(protocol))
    return [injection.day for injection in patient.given], [count.day for count in counts]


@pytest.mark.parametrize(
    ("settings", "days"),
    [
        ({}, [1, 8, 92, 99, 183, 190, 274, 281]),
        ({"min_cycle_gap_days": 92}, [1, 8, 183, 190]),
        ({"cycle_limits": [{"cycles": 2, "days": 273}]}, [1, 8, 92, 99, 274, 281]),
        ({"horizon_days": 99, "injections_per_cycle": 3}, [1, 8, 15, 92]),
        ({"horizon_days": 120, "closed_dates": [CALENDAR.date(92)]}, [1, 8, 93, 100]),
        ({"horizon_days": 90, "closed_dates": [CALENDAR.date(d) for d in (8, 9, 10)]}, [1]),
    ],
)
def test_a_patient_who_is_always_low_gets_what_the_limits_allow(settings, days):
    assert followed(threshold=1500, **settings)[0] == days


@pytest.mark.parametrize(
    ("bar", "days"),
    [(Bar(Limit.LAST_DAYS, 95, 365), [1, 8, 92, 99]), (Bar(Limit.CEILING, 95, 365), [1, 8, 92])],
)
def test_a_simple_rule_keeps_to_any_bar_that_the_protocol_makes(monkeypatch, bar, days):
    def with_bar(protocol, calendar):
        return replace(solver_protocol(protocol, calendar), bars=(bar,))

    monkeypatch.setattr("app.trial.rules.solver_protocol", with_bar)
    assert followed(threshold=1500)[0] == days


def test_a_count_is_taken_in_time_to_be_back():
    injected, counted = followed(threshold=1500, horizon_days=120, result_delay_days=21)
    assert (injected, counted) == ([8, 15, 92, 99], [-13, 71])


def test_nobody_begins_above_a_low_threshold_or_the_ceiling():
    high = max(enrol(20, Scenario.PAPER, 0), key=lambda s: s.problem.parameters.equilibrium.cd4)
    assert followed(high, threshold=150, horizon_days=60)[0] == []

    patient = high.untreated()
    patient.count = lambda day, count=patient.count: count(day)._replace(cd4=520)
    follow_rule(patient, Protocol(max_cd4=510), Rule(70, (600,), 20, first_injections=2))
    assert patient.given == []


def scripted(rule, counts, **settings):
    """The days of the injections, when the visits have these counts."""
    protocol, counts = Protocol(**settings), iter([300, *counts])
    patient = SUBJECT.under(protocol, 500, solver.Objective()).untreated()
    patient.count = lambda day, count=patient.count: count(day)._replace(cd4=next(counts))
    follow_rule(patient, protocol, rule)
    return [injection.day for injection in patient.given]


def test_one_injection_is_given_for_each_level_that_the_count_is_under():
    rule, counts = Rule(70, (350, 600), 20), [600, 599, 350, 349, 700, 700]
    assert scripted(rule, counts) == [71, 141, 211, 218]
    assert scripted(rule._replace(first_injections=2), counts) == [1, 8, 71, 141, 211, 218]


def test_a_rule_stops_after_two_failed_cycles_in_a_row_and_not_before():
    rule = Rule(70, (600,), 20, stop_below=350)
    assert scripted(rule, [200, 300, 300, 400, 400, 400]) == [1, 71]
    assert scripted(rule, [200, 300, 400, 300, 300, 400]) == [1, 71, 141, 211]


def test_a_holiday_does_not_cost_a_rule_its_next_cycle():
    days = scripted(Rule(70, (600,), 20), [300] * 6, closed_dates=[CALENDAR.date(71)])
    assert days == [1, 72, 142, 212, 282, 352]


def any_protocol(rng, start, **settings):
    closed = rng.sample(range(700), rng.choice([0, 300]))
    drawn = {
        "horizon_days": rng.randint(28, 700),
        "injections_per_cycle": rng.randint(1, 3),
        "min_cycle_gap_days": rng.randint(28, 200),
        "visit_window_days": rng.randint(0, 6),
        "result_delay_days": rng.choice([0, 3, 21]),
        "clinic_weekdays": rng.sample(WEEKDAYS, rng.randint(1, 7)),
        "closed_dates": [start + dt.timedelta(days=day) for day in closed],
        "cycle_limits": [{"cycles": rng.randint(1, 3), "days": 365}],
    }
    return Protocol(**drawn | settings)


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_and_the_virtual_patient_agree_when_there_is_no_luck(seed):
    """Up to a year, since the two let the survival effect fade in different steps."""
    rng = random.Random(seed)
    limits = {"max_cd4": rng.choice([None, 550]), "min_cycle_gap_days": rng.choice([28, 70])}
    limits |= {"horizon_days": rng.randint(200, 365), "visit_window_days": rng.randint(0, 2)}
    protocol = any_protocol(rng, CALENDAR.day_one, **limits)
    weights = solver.Objective(dose_penalty=0.02, shortfall_weight=seed % 2, visit_cost=0.1)
    [subject] = enrol(1, rng.choice([Scenario.LOST, Scenario.WANING]), seed)
    problem = replace(subject.problem, parameters=replace(subject.problem.parameters, eta=0))
    subject = replace(subject, problem=problem, error_sd=0).under(protocol, 500, weights)
    slots = protocol.injections_per_cycle
    rules = [
        Rule(
            rng.choice([7, 28, 45, 70]),
            tuple(rng.sample(range(300, 900), rng.randint(1, slots))),
            rng.choice([10, 20]),
            rng.choice([None, slots]),
            rng.choice([None, 500, 700]),
        )
        for _ in range(4)
    ]
    courses = [with_rule(subject, protocol, rule) for rule in rules]
    assert any(course.injections for course in courses)
    played = rule_scorer([subject], protocol)(rules, 1.0)
    assert played == pytest.approx([course.burden for course in courses], rel=2e-3)


def test_they_agree_on_average_with_noise_drift_and_lost_responses():
    protocol, rule = Protocol(horizon_days=730), Rule(70, (600, 350), 20, stop_below=350)
    weights = solver.Objective(visit_cost=0.1)
    cohort = [each.under(protocol, 500, weights) for each in enrol(150, Scenario.MIXED, 0)]
    followed = np.array([with_rule(each, protocol, rule).burden for each in cohort])
    played = np.array([rule_scorer([each] * 30, protocol)([rule], 1.0)[0] for each in cohort])
    error = (followed - played).std() / np.sqrt(len(cohort))
    assert abs(followed.mean() - played.mean()) < 3 * error < 0.07 * played.mean()


def test_the_search_is_within_a_percent_of_trying_every_rule_and_follows_the_weights():
    protocol, cohort = Protocol(doses=[20]), enrol(250, Scenario.TRIALS, 0)

    def search(days_per_injection):
        weights = solver.Objective(days_per_injection=days_per_injection, visit_cost=0.1)
        subjects = [each.under(protocol, 500, weights) for each in cohort]
        rules, burdens = (
            candidate_rules(subjects[0].problem.protocol),
            rule_scorer(subjects, protocol),
        )
        return best_rule(rules, burdens), rules, burdens

    found, rules, burdens = search(30)
    assert burdens([found], 1.0)[0] < 1.01 * burdens(rules, 1.0).min()
    assert sum(search(200)[0].inject_below) < sum(found.inject_below)


@pytest.mark.parametrize(
    "limits",
    [
        {"threshold": 100, "min_cycle_gap_days": 28, "injections_per_cycle": 1},
        {"threshold": 1500, "min_cycle_gap_days": 365, "doses": [60]},
    ],
)
def test_every_rule_that_the_search_can_find_is_a_valid_arm(limits):
    protocol = Protocol(**limits)
    for rule in candidate_rules(solver_protocol(protocol, CALENDAR)):
        assert ArmSettings(protocol=protocol, rule=rule._asdict()).rule.dose == rule.dose


@pytest.mark.parametrize("seed", range(40))
def test_the_product_finds_no_deviation_under_any_protocol(seed):
    rng, start = random.Random(seed), dt.date(2027, 1, 1) + dt.timedelta(days=seed)
    protocol = any_protocol(rng, start, threshold=1500)
    closed, moved = protocol.closed_dates, on_trial_calendar(protocol, start)
    patient = SUBJECT.under(moved, 500, solver.Objective()).untreated()
    rule = quarterly_rule(moved)._replace(every_days=rng.choice([7, 28, 70, 91]))
    counts = follow_rule(patient, moved, rule)

    real = [start + dt.timedelta(days=day) for day in range(1500)]
    is_open = {
        d: WEEKDAYS[d.weekday()] in protocol.clinic_weekdays and d not in closed for d in real
    }
    first = next(date for date in real if is_open[date])
    given = [Injection(date=first + dt.timedelta(days=i.day - 1), dose=20) for i in patient.given]
    assert given
    assert all(is_open[injection.date] for injection in given)
    for injection in describe_injections(protocol, given):
        assert [text for text in injection.deviations if not text.endswith(" late")] == []
    assert all(is_open[first + dt.timedelta(days=count.day - 1)] for count in counts[1:])
    for start in (injection.day for injection in patient.given if injection.slot == 1):
        last = max(count.day for count in counts if count.day <= start)
        assert last + protocol.result_delay_days <= start

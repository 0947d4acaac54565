import datetime as dt
import random

import pytest

from app.planning.request import WEEKDAYS, Injection, Protocol
from app.planning.timeline import describe_injections
from app.trial.comparison.simulation import on_trial_calendar
from app.trial.design import CALENDAR, enrol
from app.trial.quarterly import follow_quarterly
from app.trial.scenarios import Scenario

[SUBJECT] = enrol(1, Scenario.WANING, seed=3)


def followed(subject=SUBJECT, **settings):
    protocol = Protocol(**settings)
    patient = subject.under(protocol, protocol.threshold).untreated()
    counts = follow_quarterly(patient, protocol)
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


def test_a_count_is_taken_in_time_to_be_back():
    injected, counted = followed(threshold=1500, horizon_days=120, result_delay_days=21)
    assert (injected, counted) == ([8, 15, 92, 99], [-13, 71])


def test_nobody_begins_above_a_low_threshold_or_the_ceiling():
    high = max(enrol(20, Scenario.PAPER, 0), key=lambda s: s.problem.parameters.equilibrium.cd4)
    assert followed(high, threshold=150, horizon_days=60)[0] == []

    patient = high.untreated()
    patient.count = lambda day, count=patient.count: count(day)._replace(cd4=520)
    follow_quarterly(patient, Protocol(max_cd4=510))
    assert patient.given == []


@pytest.mark.parametrize("seed", range(40))
def test_the_product_finds_no_deviation_under_any_protocol(seed):
    rng, start = random.Random(seed), dt.date(2027, 1, 1) + dt.timedelta(days=seed)
    closed = [
        start + dt.timedelta(days=day) for day in rng.sample(range(700), rng.choice([0, 300]))
    ]
    protocol = Protocol(
        threshold=1500,
        horizon_days=rng.randint(28, 700),
        injections_per_cycle=rng.randint(1, 3),
        min_cycle_gap_days=rng.randint(28, 200),
        visit_window_days=rng.randint(0, 6),
        result_delay_days=rng.choice([0, 3, 21]),
        clinic_weekdays=rng.sample(WEEKDAYS, rng.randint(1, 7)),
        closed_dates=closed,
        cycle_limits=[{"cycles": rng.randint(1, 3), "days": 365}],
    )
    moved = on_trial_calendar(protocol, start)
    patient = SUBJECT.under(moved, 500).untreated()
    follow_quarterly(patient, moved)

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

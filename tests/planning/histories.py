"""Seeded plan requests over both models and the whole range of protocols.

Each history is drawn near something that can bar a day: a slot's window, the gap, a cycle limit, a
closure, an absence, the ceiling, a slow result or the plan's end.
"""

import datetime as dt

import numpy as np

import solver
from solver.simulation import forecast

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
BETA = (0.918, 0.721, 0.23)


def drawn_request(seed, *, with_samples=True):
    """Return the JSON of one request."""
    rng = np.random.default_rng([2026, seed])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    day_one = dt.date(2027, 1, 4) + dt.timedelta(days=int(rng.integers(7)))

    def date(day):
        return str(day_one + dt.timedelta(days=int(day) - 1))

    slots, gap = pick(1, 2, 2, 3, 3), pick(28, 56, 70, 70, 70, 120)
    shots, start = [], 1
    for _ in range(pick(0, 1, 1, 2, 3, 4)):
        start = shots[-1][0] - 7 * (shots[-1][1] - 1) + gap + pick(0, 3, 20, 60) if shots else 1
        given = rng.integers(1, slots + 1)
        shots += [(start + 7 * slot, slot + 1, float(pick(10, 20, 20))) for slot in range(given)]
    near_slot, near_gap = rng.integers(0, 10), gap + rng.integers(-10, 10)
    today = 1
    if shots:
        after = start + pick(near_gap, near_gap, gap + rng.integers(10, 150))
        today = int(max(pick(shots[-1][0] + near_slot, after, after), shots[-1][0]))

    patient = solver.Parameters(
        lambda_=float(2.2 * rng.lognormal(0 if shots else 0.2, 0.25)),
        rho=float(np.clip(1.5 * rng.lognormal(0, 0.35), 0.7, 2.6)),
        beta=BETA,
        survival=pick(0.0, 0.05),
    )
    problem = solver.Problem(patient, solver.Protocol(slots=3))
    daily = forecast(problem, solver.Belief.known(patient), today + 1, shots).daily[0]
    last = today - pick(0, 0, 1, 3, 6, 10, 16, 25, 44, 60, 95)
    days = {-27, -13, *(day for day, _, _ in shots), *range(29, today, 63)}
    days = sorted({day for day in days if day < last} | {last})
    roots = daily[np.maximum(days, 1) - 1] ** 0.25 + rng.normal(0, 0.18, len(days))
    counts = np.maximum(roots**4, 20)
    counts[-1] *= pick(1, 1, 1, 1, 1, 1, 1, 0.55, 0.45)

    closure, away = today + rng.integers(-3, 25), today + rng.integers(-5, 40)
    threshold = pick(500, 500, 500, 350, 600)
    protocol = {
        "doses": pick([10, 20], [10, 20], [20], [10, 20, 30]),
        "injections_per_cycle": slots,
        "min_cycle_gap_days": gap,
        "horizon_days": int(max(today + pick(300, 300, 400, 150, 60, rng.integers(1, 30)), 28)),
        "threshold": threshold,
        "visit_window_days": pick(0, 2, 2, 2, 6),
        "clinic_weekdays": pick(None, WEEKDAYS[:5], WEEKDAYS[:5], ["tue", "fri"], ["wed"]),
        "closed_dates": [date(closure + day) for day in range(pick(0, 0, 1, 4, 14))],
        "cycle_limits": pick([], [], [{"cycles": 2, "days": 365}], [{"cycles": 4, "days": 640}]),
        "max_cd4": pick(None, None, threshold + 50, threshold + 300),
        "result_delay_days": pick(0, 0, 0, 2, 2, 5, 10, 21),
    }
    absence = {"first": date(away), "last": date(away + pick(2, 10, 45, 500))}
    request = {
        "model": pick("paper", "extended", "extended"),
        "as_of": date(today),
        "weight_kg": 70,
        "max_dose": pick(None, None, None, None, 10),
        "absences": pick([], [], [], [absence]),
        "population": {"beta": list(BETA)},
        "protocol": protocol,
        "objective": pick({}, {}, {}, {}, {}, {"visit_cost": 0}, {"visit_cost": 0.1}),
        "simulation": {"runs": 800},
        "history": {
            "measurements": [
                {"date": date(day), "cd4": round(cd4)}
                for day, cd4 in zip(days, counts, strict=True)
            ],
            "injections": [{"date": date(day), "dose": dose} for day, _, dose in shots],
        },
    }
    if rng.random() < 0.12:
        request["parameters"] = {"lambda": round(patient.lambda_, 3), "rho": round(patient.rho, 3)}
        if rng.random() < 0.5:
            request["history"]["measurements"] = []
    sample = today - pick(0, 1, 2, 4, 9)
    if with_samples and sample > last and rng.random() < 0.25:
        request["history"]["pending"] = [date(sample)]
    return request

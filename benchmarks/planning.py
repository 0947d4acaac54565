"""Time and memory of whole plans, in one process on one core. Needs Linux.

python -m benchmarks.planning
"""

import datetime as dt
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import solver
from app.planning.planner import make_plan
from app.planning.request import PlanRequest
from app.planning.whatif import WhatIf, what_if
from app.trial.patient import VirtualPatient
from benchmarks.measuring import Targets, duration, heading, row, timed, timed_once
from solver.inference import filtering
from tests.support.processes import IL7

EXAMPLES = Path(__file__).parents[1] / "examples"
DAY_ZERO = dt.date(2030, 1, 6)
LARGEST = {
    "parameters": {"lambda": 1.86, "rho": 1.1, "beta": [0.918, 0.721, 0.23]},
    "protocol": {
        "doses": [5, 10, 20, 30, 45, 60],
        "injections_per_cycle": 3,
        "min_cycle_gap_days": 28,
        "horizon_days": 1461,
    },
    "simulation": {"runs": 200_000},
}
EXTENDED_LARGE = solver.Problem(
    solver.Parameters(
        lambda_=1.86, rho=1.1, beta=(0.918, 0.721, 0.23), survival=0.06, strengths=(1, 0.96, 0.9)
    ),
    solver.Protocol(doses=(10, 20, 30), slots=3, horizon=730),
    solver.Objective(shortfall_weight=1, visit_cost=0.1),
)


def request_of(values: dict[str, Any]) -> PlanRequest:
    return PlanRequest.model_validate(values).dated(DAY_ZERO)


def followed(counts: int, model: str = "paper") -> PlanRequest:
    """A simulated patient on day 320 of 730, after four cycles, with evenly spread counts."""
    patient = VirtualPatient(solver.Problem(solver.Parameters(lambda_=2.0, rho=1.3)), seed=1)
    count_days = set(np.linspace(1, 320, counts).round().astype(int).tolist())
    history: dict[str, list[Any]] = {"measurements": [], "injections": []}
    for day in range(1, 321):
        date = DAY_ZERO + dt.timedelta(days=day)
        if day in count_days:
            history["measurements"].append({"date": date, "cd4": patient.count(day).cd4})
        if day in (1, 8, 71, 160, 250):
            patient.inject(day, 20)
            history["injections"].append({"date": date, "dose": 20})
    return request_of(
        {"model": model, "as_of": date, "protocol": {"horizon_days": 730}, "history": history}
    )


def stored_plan(request: PlanRequest) -> bytes | None:
    filtering._recent.clear()  # Or a repeat would skip the estimation.
    return make_plan(request).value_function


def solve_command(file: Path, **environment: str) -> None:
    command = [IL7, "solve", str(file), "--json"]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def compile_afresh() -> None:
    program = "from app.planning.planner import compile_kernels; compile_kernels(len)"
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, "-c", program], env=environment, check=True)


def main() -> None:
    heading("Horizon of the largest protocol, days", "Solve", "µs a day")
    patient = solver.Parameters(lambda_=1.86, rho=1.1, beta=(0.918, 0.721, 0.23))
    per_day = []
    for horizon in (365, 730, 1461):
        protocol = solver.Protocol(doses=(5, 10, 20, 30, 45, 60), slots=3, gap=28, horizon=horizon)
        taken = timed(partial(solver.solve, solver.Problem(patient, protocol)))
        per_day.append(taken.units / horizon)
        row(f"{horizon:,}", duration(taken.seconds), f"{taken.seconds / horizon * 1e6:.0f}")

    heading("Counts", "Estimate and full plan: paper", "Extended")
    extended = {n: timed(partial(stored_plan, followed(n, "extended")), 9) for n in (30, 100, 300)}
    by_counts = {n: timed(partial(stored_plan, followed(n)), 9) for n in (30, 100, 300)}
    for counts, taken in by_counts.items():
        row(counts, duration(taken.seconds), duration(extended[counts].seconds))

    with Targets() as targets:
        for name in "ab":
            file = EXAMPLES / f"patient-{name}.json"
            request, who = request_of(json.loads(file.read_text())), f"Patient {name.upper()}"
            targets.units(f"{who}: a full result", timed(partial(stored_plan, request)), 3)
            targets.units(f"{who}: `il7 solve`", timed(partial(solve_command, file)), 15)
            size = len(stored_plan(request) or b"") / 1e3
            targets.check(f"{who}: stored value function", f"{size:.0f} kB", "1 MB", size < 1e3)
        targets.units("Estimate and full plan, 30 counts", by_counts[30], 10)
        growth = by_counts[300].units / by_counts[30].units
        targets.check("Time for 10 times the counts", f"× {growth:.1f}", "× 10", growth <= 10)
        targets.units("The same, extended", extended[30], 5)
        growth = extended[300].units / extended[30].units
        targets.check("Extended: 10 times the counts", f"× {growth:.1f}", "× 10", growth <= 10)
        targets.units(
            "Extended: the large problem", timed(partial(solver.solve, EXTENDED_LARGE)), 0.5
        )
        growth = 4 * per_day[-1] / per_day[0]
        targets.check("Time for 4 times the horizon", f"× {growth:.1f}", "× 4", growth <= 4)
        request = followed(30)
        edit = WhatIf(injections=[{"date": request.as_of, "dose": 20}])
        targets.units("A what-if, 30 counts", timed(partial(what_if, request, edit)), 10)
        targets.units("The first compilation", timed_once(compile_afresh), 300)


if __name__ == "__main__":
    main()

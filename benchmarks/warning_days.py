"""The share of days with a warning or a query, for patients who follow the model and every step.

python -m benchmarks.warning_days [PATIENTS]
"""

import sys
from collections import Counter
from itertools import pairwise

from app.patients.doubts import doubts_about
from app.patients.readings import Reading
from app.planning.planner import make_plan
from app.planning.request import PlanRequest, Simulation
from app.trial.arms import FollowUp
from app.trial.patient import CALENDAR, POPULATION, PROTOCOL, enrol
from app.trial.scenarios import Scenario
from benchmarks.measuring import Targets, heading, row

EXPECTED = {"few_counts", "target_out_of_reach"}
ANY = "any, but those two expected"


def codes_of(request: PlanRequest) -> set[str]:
    result = make_plan(request.model_copy(update={"simulation": Simulation(runs=1)})).result
    given = [Reading(row.date, dose=row.dose) for row in request.history.injections]
    queries = doubts_about(given, request.start_date, ())
    return {warning.code for warning in result.warnings} | {query.code for query in queries}


def shares(model: str, truth: Scenario, patients: int) -> dict[str, float]:
    days, total = Counter(), 0
    for participant in enrol(patients, truth, seed=2027):
        settings = {"model": model, "population": POPULATION, "protocol": PROTOCOL}
        requests = [case.request for case in FollowUp(participant.untreated(), settings).run()]
        ends = [*(request.as_of for request in requests), CALENDAR.date(PROTOCOL.horizon_days)]
        for request, (first, end) in zip(requests, pairwise(ends), strict=True):
            if length := (end - first).days:
                codes = codes_of(request)
                days.update(dict.fromkeys(codes | ({ANY} if codes - EXPECTED else set()), length))
                total += length
    return {code: count / total for code, count in days.most_common()}


def main(patients: int = 40) -> None:
    heading("Model", "Code", "Share of days")
    found = {}
    for model, truth in (("extended", Scenario.TRIALS), ("paper", Scenario.PAPER)):
        found[model] = shares(model, truth, patients)
        for code, share in found[model].items():
            row(model, code, f"{share:.1%}")
    with Targets() as targets:
        for model, by_code in found.items():
            share = by_code.get(ANY, 0)
            targets.check(f"{model}: days with a warning", f"{share:.1%}", "5%", share < 0.05)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

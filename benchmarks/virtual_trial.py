"""The extended model's planner, under every truth.

python -m benchmarks.virtual_trial [PATIENTS [PATIENTS FOR THE PAPER'S PLANNER]]

Burden is the paper's cost plus 0.1 a visit. The seed took no part in tuning.
"""

import sys
import time
from typing import NamedTuple

import numpy as np

from app.planning.request import Objective
from app.trial.arms import with_quarterly_visits
from app.trial.design import POPULATION, PROTOCOL, Participant, enrol
from app.trial.follow_up import FollowUp
from app.trial.scenarios import Scenario
from app.trial.summary import Ratio
from benchmarks.measuring import Targets, heading, row

SEED = 2027
BURDEN_TARGETS = {"trials": 0.9, "mixed": 0.9, "lost": 0.9, "waning": 0.95, "paper": 1.0}
SAVINGS = {"injections": 0.35, "days_below": 0.4, "visits": 0.2}


class Followed(NamedTuple):
    burden: float
    injections: int
    days_below: float
    visits: int
    held: int
    forecasts: int
    cycles: int
    flagged_after: int | None
    """The cycles begun when `response_lost` was first given."""
    seconds: float


def follow(participant: Participant, truth: str, model: str, *, stops: bool = True) -> Followed:
    settings = {"population": POPULATION, "protocol": PROTOCOL, "model": model}
    settings["objective"] = Objective(shortfall_weight=0)
    patient, started = participant.untreated(), time.process_time()
    clinic = FollowUp(patient, settings, Scenario(truth).truth.has_ki67, stops_when_lost=stops)
    flags = [case.posterior.given[-1].cycle for case in clinic.run() if case.has_lost_response]
    patient.live_until(PROTOCOL.horizon_days)
    visits, held = len(patient.visit_days), clinic.forecast_held
    return Followed(
        *(patient.cost + 0.1 * visits, len(patient.given), patient.days_below, visits),
        *(sum(held), len(held), patient.given[-1].cycle if patient.given else 0),
        *(min(flags, default=None), time.process_time() - started),
    )


def caught_in_time(cohort: list[Participant], courses: list[Followed]) -> list[bool]:
    """For each patient who has two failed cycles under a clinician who goes on regardless."""
    caught = []
    for participant, course in zip(cohort, courses, strict=True):
        if (first_failed := participant.traits.lost_from) <= course.cycles:
            ignored = follow(participant, "lost", "extended", stops=False)
            if ignored.cycles > first_failed:
                caught.append((ignored.flagged_after or sys.maxsize) <= first_failed + 1)
    return caught


def column(courses: list, name: str) -> list[float]:
    return [getattr(course, name) for course in courses]


def main(patients: int = 200, paper_patients: int = 200) -> dict[str, list[Followed]]:
    heading("Truth", "Arm", "Burden", "Injections", "Days below", "Visits")
    ours, checks = {}, []
    for truth, most in BURDEN_TARGETS.items():
        cohort = enrol(patients, Scenario(truth), SEED)
        ours[truth] = courses = [follow(each, truth, "extended") for each in cohort]
        quarterly = [with_quarterly_visits(each) for each in cohort]
        means = [f"{np.mean(column(courses, name)):.1f}" for name in ("burden", *SAVINGS)]
        row(truth, "extended", *means)
        burden = np.mean([course.cost + 0.1 * course.visits for course in quarterly])
        row(
            "",
            "quarterly",
            f"{burden:.1f}",
            *(f"{np.mean(column(quarterly, n)):.1f}" for n in SAVINGS),
        )

        held = Ratio.of(column(courses, "held"), column(courses, "forecasts"))
        checks.append(
            (f"{truth}: next count", held.as_percent, "87 to 93%", 0.87 <= held.value <= 0.93)
        )
        if before := [follow(each, truth, "paper") for each in cohort[:paper_patients]]:
            ratio = Ratio.of(column(courses[: len(before)], "burden"), column(before, "burden"))
            checks.append(
                (f"{truth}: burden over the paper's", str(ratio), most, ratio.value <= most)
            )
        if truth == "trials":
            for name, saving in SAVINGS.items():
                ratio = Ratio.of(column(courses, name), column(quarterly, name))
                is_met = ratio.value <= 1 - saving
                checks.append((f"{name} over quarterly", str(ratio), f"{1 - saving:.2f}", is_met))
            alarms = np.mean([course.flagged_after is not None for course in courses])
            checks.append(("trials: response_lost", f"{alarms:.1%}", "2%", alarms < 0.02))
            seconds = np.mean(column(courses, "seconds"))
            checks.append(("CPU time of a patient", f"{seconds:.2f} s", "0.5 s", seconds <= 0.5))
        if truth == "lost" and (caught := caught_in_time(cohort, courses)):
            found = f"{sum(caught)} of {len(caught)}"
            checks.append(("lost: response_lost in time", found, "80%", np.mean(caught) >= 0.8))
    with Targets() as targets:
        for check in checks:
            targets.check(*check)
    return ours


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Treats every simulated patient in every arm, with a process for each core."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from app.tasks.cores import every_core
from app.trial.arms import Course, with_perfect_knowledge, with_planner, with_quarterly_visits
from app.trial.design import Design, Participant, enrol
from app.trial.scenarios import Scenario


class Arms(NamedTuple):
    """One patient's three courses, with the same luck in each."""

    planner: Course
    perfect_knowledge: Course
    quarterly_visits: Course


def run_trial(design: Design, on_patient: Callable[[], object]) -> dict[Scenario, list[Arms]]:
    """The result does not depend on the number of cores."""
    cohorts: dict[Scenario, list[Arms]] = {scenario: [] for scenario in design.scenarios}
    with every_core() as each:
        for scenario, cohort in cohorts.items():
            subjects = enrol(design.patients, scenario, design.seed)
            for arms in each(partial(_treat, design), subjects):
                cohort.append(arms)
                on_patient()
    return cohorts


def _treat(design: Design, subject: Participant) -> Arms:
    return Arms(
        with_planner(subject, design.settings, design.measure_ki67),
        with_perfect_knowledge(subject),
        with_quarterly_visits(subject),
    )

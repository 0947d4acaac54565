"""Treats every simulated patient in every arm, with a process for each core."""

import multiprocessing
import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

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
    cohorts: dict[Scenario, list[Arms]] = {}
    # Ctrl-C reaches every process. Only this one acts on it, and drops the patients who wait.
    with ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    ) as pool:
        try:
            for scenario in design.scenarios:
                subjects = enrol(design.patients, scenario, design.seed)
                cohorts[scenario] = []
                for arms in pool.map(partial(_treat, design), subjects):
                    cohorts[scenario].append(arms)
                    on_patient()
        finally:
            pool.shutdown(cancel_futures=True)
    return cohorts


def _treat(design: Design, subject: Participant) -> Arms:
    return Arms(
        with_planner(subject, design),
        with_perfect_knowledge(subject),
        with_quarterly_visits(subject),
    )

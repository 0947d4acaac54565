"""The extended model's planner beside simple rules and perfect knowledge, under every truth.

python -m benchmarks.virtual_trial                   only the speed of the rules' kernel
python -m benchmarks.virtual_trial --patients 200    the trial; it resumes if it is interrupted

Burden is the paper's cost plus 0.1 a visit. The default seed took no part in tuning.
"""

import argparse
import hashlib
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from app.planning.parameters import LogSds
from app.planning.request import Objective
from app.trial.arms import with_perfect_knowledge, with_planner, with_rule
from app.trial.patient import POPULATION, PROTOCOL, Participant, enrol
from app.trial.request import PlannerTest, SimpleRule
from app.trial.result import Ratio
from app.trial.rules import quarterly_rule, rule_scorer
from app.trial.scenarios import Scenario
from app.trial.simulation import find_best_rule
from app.trial.wording import rule_text
from benchmarks.measuring import Targets, heading, row, timed, timed_once
from solver.rules import Rule, candidate_rules

TRUTHS = ("trials", "mixed", "paper", "lost", "waning")
SAVINGS = {"injections": 0.35, "days_below": 0.4, "visits": 0.2}
SETTINGS = {
    "model": "extended",
    "population": POPULATION,
    "protocol": PROTOCOL,
    "objective": Objective(shortfall_weight=0),
}
ARMS = {
    "planner": "Planner",
    "planner_goes_on": "Planner, never stopping",
    "rule": "Best rule",
    "rule_goes_on": "Best rule, never stopping",
    "informed_rule": "Best rule for this truth",
    "quarterly": "Quarterly rule",
    "perfect": "Perfect knowledge",
}
RATIOS = [("planner", arm) for arm in ("rule", "informed_rule", "quarterly", "perfect")]
STOPPING_RATIOS = [
    ("planner", "planner_goes_on"),
    ("rule", "rule_goes_on"),
    ("planner_goes_on", "rule_goes_on"),
]

Patient = dict[str, Any]
"""The course in each arm, and the CPU time of the planner's."""


def cached(file: Path, compute: Callable[[], Any]) -> Any:
    if not file.exists():
        partly = file.with_suffix(".part")
        partly.write_text(json.dumps(compute()))
        partly.replace(file)
    return json.loads(file.read_text())


def default_cache() -> Path:
    """Name a folder after the code, so that no course outlives a change to it."""
    root = Path(__file__).parents[1]
    folders = ("solver", "app/planning", "app/trial")
    files = [Path(__file__), *sorted(f for name in folders for f in (root / name).rglob("*.py"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return Path(tempfile.gettempdir()) / f"il7-virtual-trial-{digest[:12]}"


def tuned_rule(truth: str, seed: int, cache: Path) -> Rule:
    """Find the best rule on other patients. `population` is what the planner itself assumes."""
    population = POPULATION.for_model("extended")
    request = PlannerTest.of("extended", LogSds(), truth=truth, seed=seed, population=population)
    return Rule(*cached(cache / f"{truth}-{seed}-rule.json", partial(find_best_rule, request)))


def treat(subject: Participant, rule: Rule, informed_rule: Rule) -> Patient:
    started = time.process_time()
    planned = with_planner(subject, SETTINGS, ki67=True)
    spent = time.process_time() - started
    goes_on = planned.lost_after and with_planner(subject, SETTINGS, ki67=True, stops=False)
    courses = {
        "planner": planned,
        "planner_goes_on": goes_on or planned,
        "rule": with_rule(subject, PROTOCOL, rule),
        "rule_goes_on": with_rule(subject, PROTOCOL, rule._replace(stop_below=None)),
        "informed_rule": with_rule(subject, PROTOCOL, informed_rule),
        "quarterly": with_rule(subject, PROTOCOL, quarterly_rule(PROTOCOL)),
        "perfect": with_perfect_knowledge(subject),
    }
    figures = {
        arm: asdict(course) | {"burden": course.cost + 0.1 * course.visits}
        for arm, course in courses.items()
    }
    return figures | {"seconds": spent, "lost_from": subject.traits.lost_from}


def column(cohort: list[Patient], arm: str, figure: str = "burden") -> list[Any]:
    return [patient[arm][figure] for patient in cohort]


def ratio(cohort: list[Patient], arm: str, against: str, figure: str = "burden") -> Ratio:
    return Ratio.of(column(cohort, arm, figure), column(cohort, against, figure))


def run_trial(patients: int, seed: int, truths: list[str], cache: Path) -> dict[str, list[Patient]]:
    cache.mkdir(parents=True, exist_ok=True)
    print(f"{patients} patients a truth, seed {seed}. Finished patients are kept in {cache}.")
    heading("Chosen for", "Best rule")
    rules = {truth: tuned_rule(truth, seed, cache) for truth in ("population", *truths)}
    for truth, rule in rules.items():
        row(truth, rule_text(SimpleRule(**rule._asdict())))

    heading("Truth", "Arm", "Burden", "Injections", "Days below", "Visits")
    cohorts = {}
    for truth in truths:
        cohorts[truth] = [
            cached(
                cache / f"{truth}-{seed}-{number}.json",
                partial(treat, subject, rules["population"], rules[truth]),
            )
            for number, subject in enumerate(enrol(patients, Scenario(truth), seed))
        ]
        for arm, name in ARMS.items():
            means = [np.mean(column(cohorts[truth], arm, each)) for each in ("burden", *SAVINGS)]
            row(truth, name, f"{means[0]:.2f}", *(f"{mean:.1f}" for mean in means[1:]))

    for pairs in (RATIOS, STOPPING_RATIOS):
        heading("Burden ± standard error", *(f"{ARMS[a]} / {ARMS[b].lower()}" for a, b in pairs))
        for truth, cohort in cohorts.items():
            row(truth, *(ratio(cohort, *pair) for pair in pairs))
    return cohorts


def check_trial(targets: Targets, truth: str, cohort: list[Patient]) -> None:
    hits = [covered["next_count"] for covered in column(cohort, "planner", "covered")]
    held = Ratio.of(list(map(sum, hits)), list(map(len, hits)))
    targets.check(f"{truth}: next count", held.as_percent, "87 to 93%", 0.87 <= held.value <= 0.93)
    over = ratio(cohort, "planner", "rule")
    targets.check(f"{truth}: burden over the best rule's", str(over), "under 1", over.value < 1)
    if truth == "trials":
        for name, saving in SAVINGS.items():
            over, most = ratio(cohort, "planner", "quarterly", name), 1 - saving
            targets.check(f"{name} over quarterly", str(over), f"{most:.2f}", over.value <= most)
        alarms = np.mean([bool(cycles) for cycles in column(cohort, "planner", "lost_after")])
        targets.check("trials: response_lost", f"{alarms:.1%}", "2%", alarms < 0.02)
    if truth == "lost":
        # Of those who have two failed cycles if the clinician goes on: who is warned of by then.
        caught = [
            0 < (course["lost_after"] or 0) <= patient["lost_from"] + 1
            for patient in cohort
            if (course := patient["planner_goes_on"])["cycles"] > patient["lost_from"]
        ]
        found, is_met = f"{sum(caught)} of {len(caught)}", sum(caught) >= 0.8 * len(caught)
        targets.check("lost: response_lost in time", found, "80%", is_met)


def check_speed(targets: Targets, seed: int) -> None:
    """Time a thousand of the search's rules on a thousand patients, and the planner's course."""
    objective = PlannerTest.of("extended", LogSds()).objective
    drawn = enrol(1_000, Scenario.TRIALS, seed)
    cohort = [subject.under(PROTOCOL, PROTOCOL.threshold, objective) for subject in drawn]
    candidates = candidate_rules(cohort[0].problem.protocol)
    rules = [candidates[i] for i in np.linspace(0, len(candidates) - 1, 1_000, dtype=int)]
    rule_scorer(cohort[:1], PROTOCOL)(rules[:1], 1.0)

    subjects = iter(cohort)
    course = timed(
        lambda: with_planner(next(subjects), SETTINGS, ki67=True),
        9,
        time.process_time,
        statistics.mean,
    )
    targets.units("The planner's course", course, 5)
    scoring = timed_once(lambda: rule_scorer(cohort, PROTOCOL)(rules, 1.0), time.process_time)
    courses = scoring.units / course.units
    targets.check("1,000 rules on 1,000 patients", f"{courses:.1f} courses", "50", courses <= 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, help="for each truth")
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--truth", action="append", choices=TRUTHS, help="default: all five")
    parser.add_argument("--cache", type=Path, help="default: a folder for this version of the code")
    asked, cohorts = parser.parse_args(), {}
    if asked.patients:
        cache = asked.cache or default_cache()
        cohorts = run_trial(asked.patients, asked.seed, asked.truth or [*TRUTHS], cache)
    with Targets() as targets:
        for truth, cohort in cohorts.items():
            check_trial(targets, truth, cohort)
        if not cohorts:
            check_speed(targets, asked.seed)


if __name__ == "__main__":
    main()

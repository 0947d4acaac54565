import json
import math
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import solver
from app.cli.main import cli
from app.planning.parameters import LogSds
from app.trial.arms import with_perfect_knowledge, with_rule
from app.trial.patient import PROTOCOL, Traits, VirtualPatient, enrol
from app.trial.request import PlannerTest
from app.trial.result import Ratio
from app.trial.rules import quarterly_rule
from app.trial.scenarios import Scenario, Truth
from benchmarks.cases import A


def trial(*options):
    return CliRunner().invoke(cli, ["trial", *map(str, options)], catch_exceptions=False)


def test_a_trial_follows_each_patient_in_three_arms_and_writes_its_report(tmp_path):
    report = tmp_path / "report.html"
    ran = trial("--patients", 2, "--scenario", "waning", "--report", report, "--json")

    [summary] = map(json.loads, ran.stdout.splitlines())
    planner, best, quarterly = summary["arms"].values()
    assert summary["cost_over_perfect_knowledge"]["value"] == pytest.approx(
        planner["cost"] / best["cost"], abs=1e-3
    )
    assert planner["cost"] < quarterly["cost"]
    assert (best["counts"], quarterly["counts"]) == (0, 10)
    assert 10 < planner["counts"] < 35
    assert summary["coverage"]["next_count"]["value"] > 0.6
    assert "not clinical evidence" in ran.stderr
    html = report.read_text()
    assert f">{planner['cost']:.1f} <" in html
    assert html.count("data-figure=") == 3
    assert "not a medical device" in html
    assert "woff2" not in html


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--log-sd", "mu_r"], "a name and a number"),
        (["--log-sd", "weight=0.1"], "weight: Unknown key"),
        (["--log-sd", "rho=7"], "rho: Must be between 0 and 2"),
        (["--report", "no/such/folder.html"], "no folder"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(options, named):
    refused = trial(*options)
    assert refused.exit_code == 2
    assert named in refused.stderr


def test_the_planners_own_test_is_not_held_to_the_limits_of_a_queue():
    request = PlannerTest.of("paper", LogSds(), truth="paper", patients=10_000, seed=2**40)
    assert request.patients * len(request.runs) == 30_000


def test_perfect_knowledge_gives_no_cycle_whose_response_is_lost():
    subject = next(each for each in enrol(30, Scenario.LOST, 0) if each.traits.lost_from == 2)
    assert with_perfect_knowledge(subject).cycles == 1


def test_a_seed_fixes_the_cohort_and_all_start_between_100_and_400():
    cohort = enrol(50, Scenario.AS_MODELLED, seed=3)
    assert cohort == enrol(50, Scenario.AS_MODELLED, seed=3) != enrol(50, Scenario.AS_MODELLED, 4)
    assert all(100 <= subject.problem.parameters.equilibrium.cd4 <= 400 for subject in cohort)
    [faster] = enrol(1, Scenario.FASTER_DEATH, seed=3)
    assert faster.problem.parameters.mu_r == pytest.approx(1.02 * 0.0536)


@pytest.mark.parametrize(
    ("arm", "strategy"),
    [
        (with_perfect_knowledge, "optimal"),
        (
            lambda subject: with_rule(subject, PROTOCOL, quarterly_rule(PROTOCOL)),
            "quarterly_visits",
        ),
    ],
)
def test_without_luck_or_noise_an_arm_costs_what_the_simulator_says(arm, strategy, monkeypatch):
    [subject] = enrol(1, Scenario.AS_MODELLED, seed=1)
    problem = replace(subject.problem, parameters=replace(subject.problem.parameters, eta=0))
    monkeypatch.setattr("app.trial.patient.with_error", lambda cells, *_: cells)

    course = arm(replace(subject, problem=problem))

    advice = solver.advise(solver.solve(problem), solver.Belief.known(problem.parameters))
    played = solver.simulate(advice, strategy, runs=1)
    assert (course.cost, course.days_below, course.injections) == pytest.approx(
        (played.cost, played.days_below, played.injections)
    )
    assert len(course.is_above) == 105


def test_waning_weakens_the_second_cycle_and_not_the_first():
    def levels(waning):
        traits = Traits.drawn(Truth("", waning=waning), seed=0)
        patient = VirtualPatient(solver.Problem(replace(A, eta=0)), seed=0, traits=traits)
        patient.inject(1, 20)
        patient.inject(71, 20)
        patient.live_until(80)
        return patient.daily_cd4

    assert levels(0.15)[:71] == levels(0)[:71]
    assert levels(0.15)[-1] < 0.9 * levels(0)[-1]


def test_a_ratio_has_the_standard_error_of_paired_sums():
    assert Ratio.of([2, 4, 6], [1, 2, 3]) == Ratio(value=2, standard_error=0)
    assert Ratio.of([1, 0, 1, 0], [1] * 4).standard_error == round(math.sqrt(1 / 3) / 2, 4)
    assert str(Ratio.of([0, 0], [0, 0])) == "none"

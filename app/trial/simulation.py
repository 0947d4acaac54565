"""The steps of a comparison, which a worker takes as a task and the command takes directly.

A worker hands each step plain JSON, which `validate_call` turns into the annotated types.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pydantic import TypeAdapter, validate_call

import solver
from app.planning.request import StudySettings
from app.tasks.kinds import Map, Outputs, TaskKind, TaskStage
from app.trial.arms import Course, with_perfect_knowledge, with_planner, with_rule
from app.trial.patient import Participant, enrol, on_trial_calendar
from app.trial.request import (
    BEST_RULE,
    PERFECT_KNOWLEDGE,
    QUARTERLY,
    TUNING_PATIENTS,
    ComparisonRequest,
    Run,
)
from app.trial.result import ComparisonResult, Followed, summarise
from app.trial.rules import quarterly_rule, rule_scorer
from solver.rules import Rule, best_rule, candidate_rules

_OUTPUTS = TypeAdapter(tuple[Followed, list[tuple[Rule, Followed]]])
_TUNING_SEED = 2**32
"""Added to a comparison's seed, so that a rule is chosen on patients whom it is not judged on."""


class _Piece(NamedTuple):
    """One patient's course in one arm, at one cost weight."""

    run: Run
    parameters: solver.Parameters
    seed: int


def run_comparison(
    request: ComparisonRequest, each: Map = map, on_course: Callable[[], object] = lambda: None
) -> tuple[ComparisonResult, Followed]:
    """Make a comparison with no queue. The result does not depend on the number of cores."""
    followed = []
    for course in each(partial(_follow, request), _pieces(request, [])):
        followed.append(course)
        on_course()
    searched = [_search(request, run) for run in _searches(request, [])]
    by_rule = [course for _, courses in searched for course in courses]
    return _conclude(request, [followed, searched]), followed + by_rule


def find_best_rule(request: ComparisonRequest) -> Rule:
    """Return the rule with the least burden within the first arm's protocol."""
    protocol = on_trial_calendar(request.arms[0].protocol, request.start_date)
    drawn = enrol(TUNING_PATIENTS, request.source, request.seed + _TUNING_SEED)
    subjects = [subject.under(protocol, request.threshold, request.objective) for subject in drawn]
    return best_rule(candidate_rules(subjects[0].problem.protocol), rule_scorer(subjects, protocol))


@validate_call
def _pieces(request: ComparisonRequest, _: Outputs) -> list[_Piece]:
    """List the courses patient by patient, so that progress is even."""
    subjects, runs = enrol(request.patients, request.source, request.seed), request.runs
    return [_Piece(run, each.problem.parameters, each.seed) for each in subjects for run in runs]


@validate_call
def _follow(
    request: ComparisonRequest, piece: _Piece, rule: Rule | None = None
) -> tuple[Run, Course]:
    (name, weight), arm = piece.run, request.settings_of(piece.run.arm)
    protocol = on_trial_calendar(arm.protocol, request.start_date)
    subject = Participant.of(request.source, piece.parameters, piece.seed)
    subject = subject.under(protocol, request.threshold, request.objective)
    if name == PERFECT_KNOWLEDGE:
        return piece.run, with_perfect_knowledge(subject)
    if name == QUARTERLY:
        rule = quarterly_rule(protocol)
    elif arm.rule and name != BEST_RULE:
        rule = Rule(**dict(arm.rule))
    if rule:
        return piece.run, with_rule(subject, protocol, rule)
    objective = arm.objective.model_copy(update={"days_per_injection": weight})
    settings = {name: getattr(arm, name) for name in StudySettings.model_fields}
    settings |= {"protocol": protocol, "objective": objective}
    return piece.run, with_planner(subject, settings, request.ki67)


@validate_call
def _searches(request: ComparisonRequest, _: Outputs) -> list[Run]:
    return [Run(BEST_RULE, None)] if request.best_rule else []


@validate_call
def _search(request: ComparisonRequest, run: Run) -> tuple[Rule, Followed]:
    """Find the best rule, and follow the comparison's own patients under it."""
    rule, subjects = find_best_rule(request), enrol(request.patients, request.source, request.seed)
    pieces = (_Piece(run, subject.problem.parameters, subject.seed) for subject in subjects)
    return rule, [_follow(request, piece, rule) for piece in pieces]


@validate_call
def _conclude(request: ComparisonRequest, outputs: Outputs) -> ComparisonResult:
    followed, searched = _OUTPUTS.validate_python(outputs)
    rule, by_rule = searched[0] if searched else (None, [])
    return summarise(request, followed + by_rule, rule)


COMPARISON = TaskKind(
    name="comparison",
    title="Comparison of protocols",
    stages=(
        TaskStage("Following virtual patients", _pieces, _follow),
        TaskStage("Searching for the best simple rule", _searches, _search, share=0.05),
    ),
    conclude=_conclude,
)

"""The steps of a comparison, which a worker takes as a task and the command takes directly."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter

import solver
from app.planning.request import StudySettings
from app.tasks.cores import Map
from app.tasks.kinds import Kind, Outputs, Stage
from app.trial.arms import Course, with_perfect_knowledge, with_planner, with_rule
from app.trial.design import Participant, enrol, on_trial_calendar
from app.trial.request import (
    BEST_RULE,
    PERFECT_KNOWLEDGE,
    QUARTERLY,
    TUNING_PATIENTS,
    ComparisonRequest,
    Run,
)
from app.trial.result import ComparisonResult, Courses, summarise
from app.trial.rules import quarterly_rule, rule_scorer
from solver.rules import Rule, best_rule, candidate_rules

_TUNING_SEED = 2**32
"""Added to a comparison's seed, so that a rule is chosen on patients whom it is not judged on."""


class _Piece(NamedTuple):
    """One patient's course in one arm, at one cost weight."""

    run: Run
    parameters: solver.Parameters
    seed: int


def run_comparison(
    request: ComparisonRequest, each: Map = map, on_course: Callable[[], object] = lambda: None
) -> tuple[ComparisonResult, Courses]:
    """Make a comparison with no queue. The result does not depend on the number of cores."""
    followed = []
    for course in each(partial(_follow, request), _pieces(request)):
        followed.append(course)
        on_course()
    return _conclude(request, followed, [_search(request)] if request.best_rule else [])


def find_best_rule(request: ComparisonRequest) -> Rule:
    """Return the rule with the least burden within the first arm's protocol."""
    protocol = on_trial_calendar(request.arms[0].protocol, request.start_date)
    drawn = enrol(TUNING_PATIENTS, request.source, request.seed + _TUNING_SEED)
    subjects = [subject.under(protocol, request.threshold, request.objective) for subject in drawn]
    return best_rule(candidate_rules(subjects[0].problem.protocol), rule_scorer(subjects, protocol))


def _pieces(request: ComparisonRequest, runs: Iterable[Run] = ()) -> Iterator[_Piece]:
    """Yield the courses patient by patient, so that progress is even."""
    runs = runs or request.runs
    for subject in enrol(request.patients, request.source, request.seed):
        for run in runs:
            yield _Piece(run, subject.problem.parameters, subject.seed)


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


_Followed = list[tuple[Run, Course]]
_Searched = list[tuple[Rule, _Followed]]


def _search(request: ComparisonRequest) -> tuple[Rule, _Followed]:
    rule = find_best_rule(request)
    return rule, [_follow(request, each, rule) for each in _pieces(request, [Run(BEST_RULE, None)])]


def _conclude(
    request: ComparisonRequest, followed: _Followed, searched: _Searched
) -> tuple[ComparisonResult, Courses]:
    rule, by_rule = searched[0] if searched else (None, [])
    courses = defaultdict(list)
    for run, course in (*followed, *by_rule):
        courses[run].append(course)
    return summarise(request, courses, rule), courses


# A task's functions are given plain JSON.
_read = ComparisonRequest.model_validate


def _split_courses(given: Any, _: Outputs) -> Iterator[dict[str, Any]]:
    return (piece._asdict() for piece in _pieces(_read(given)))


def _run_course(given: Any, piece: Any) -> tuple[Run, Course]:
    return _follow(_read(given), TypeAdapter(_Piece).validate_python(piece))


def _split_search(given: Any, _: Outputs) -> list[str]:
    return [BEST_RULE] if _read(given).best_rule else []


def _run_search(given: Any, _: Any) -> tuple[Rule, _Followed]:
    return _search(_read(given))


def _finish(given: Any, outputs: Outputs) -> ComparisonResult:
    followed, searched = TypeAdapter(tuple[_Followed, _Searched]).validate_python(outputs)
    return _conclude(_read(given), followed, searched)[0]


COMPARISON = Kind(
    name="comparison",
    title="Comparison of protocols",
    stages=(
        Stage("Following virtual patients", _split_courses, _run_course),
        Stage("Searching for the best simple rule", _split_search, _run_search, share=0.05),
    ),
    conclude=_finish,
)

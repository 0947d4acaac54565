"""What is known of one patient today, before any decision: calendar, counts and forecast."""

import statistics
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solver.advice.accuracy import CheckedSolution, solve_checked
from solver.advice.comparing import Comparison
from solver.advice.starts import due_day
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.inference.fit import GoodnessOfFit
from solver.inference.posterior import Posterior
from solver.model.basics import CEILING_DAYS, LONGEST_INTERVAL, Floats
from solver.model.belief import Belief
from solver.model.calendar import Bar, Calendar, Limit, without_distant_closures
from solver.model.history import Opening, next_opening, remaining
from solver.model.problem import Problem
from solver.model.protocol import Objective, Protocol
from solver.simulation.outcomes import Forecast, forecast, moved_on

_FRESH_DAYS = 14
"""A cycle may start on a count this old. Where visits are free, the results' delay is added."""
_FRESH_IF_VISITS_COUNT = 45
_SURPRISING_SCORE = 1.96
_PROBABLY_LOST = 0.5
"""The risk of a lost response from which each further cycle needs a review."""


@dataclass(frozen=True, kw_only=True)
class VisitContext:
    """What bears on a visit besides the patient's counts and injections."""

    protocol: Protocol
    objective: Objective
    today: int
    result_delay: int = 0
    pending: tuple[int, ...] = ()
    """The days of samples whose results have not come."""
    first_day: int = 1
    """The soonest that a first cycle was wanted. Day 1 is when it can start."""
    is_stopped: bool = False
    """Whether a hold, or a cap below every dose, rules out all injections."""
    is_capped: bool = False
    """Whether the patient's cap took higher doses out of `protocol`."""
    reviewed_counts: frozenset[tuple[int, float]] = frozenset()
    reviewed_cycles: frozenset[int] = frozenset()
    """The doubts that a clinician has set aside: a count's day and value, or a cycle."""
    seed: int = 0
    checks_grid: bool = False

    @property
    def visits_are_free(self) -> bool:
        return self.objective.visit_cost == 0

    def with_bars(self, *bars: Bar) -> "VisitContext":
        return replace(self, protocol=replace(self.protocol, bars=(*self.protocol.bars, *bars)))


@dataclass(frozen=True)
class Outlook:
    """A patient today. Each fact is worked out when it is first asked for."""

    context: VisitContext
    posterior: Posterior
    belief: Belief
    """Today, or on day 1 if that is later."""
    fit: GoodnessOfFit
    loss_risk: float
    """The probability that injections now have little effect."""

    @cached_property
    def problem(self) -> Problem:
        context = self.context
        if self.fit.last and self.is_over_ceiling:
            ceiling = Bar(Limit.CEILING, self.fit.last.day, self.fit.last.day + CEILING_DAYS - 1)
            context = context.with_bars(ceiling)
        return Problem(self.belief.parameters, context.protocol, context.objective)

    @cached_property
    def opening(self) -> Opening:
        return next_opening(self.problem, self.posterior.given, self.belief.day)

    @cached_property
    def calendar(self) -> Calendar:
        return self.problem.protocol.calendar.with_bars(*self.opening.bars)

    @property
    def horizon(self) -> int:
        return self.context.protocol.horizon

    @cached_property
    def is_over_ceiling(self) -> bool:
        """Return whether a count of the last day that has one is above the protocol's ceiling."""
        ceiling = self.context.protocol.max_cd4
        return bool(ceiling and self.fit.counts and max(self.fit.counts).cd4 > ceiling)

    @property
    def is_surprised(self) -> bool:
        """Return whether the last count lies outside its 95% interval."""
        return self.fit.last is not None and abs(self.fit.last.score) > _SURPRISING_SCORE

    @property
    def has_lost_response(self) -> bool:
        return bool(self.posterior.given) and self.loss_risk >= _PROBABLY_LOST

    @property
    def is_count_reviewed(self) -> bool:
        return self.fit.last is not None and self.fit.last[:2] in self.context.reviewed_counts

    @cached_property
    def sample(self) -> int | None:
        """Return the day of the newest pending sample, unless it is old or a count follows it."""
        newest = max(self.context.pending, default=None)
        if newest is None or self.is_stale(newest):
            return None
        return newest if self.fit.last is None or newest > self.fit.last.day else None

    @property
    def last_drawn(self) -> int | None:
        """Return the day of the latest count or pending sample."""
        counted = self.fit.last.day if self.fit.last else None
        return counted if self.sample is None else self.sample

    def stale_from(self, count_day: int) -> int:
        """Return the day from which a count is too old to advise on."""
        return count_day + LONGEST_INTERVAL + self.context.result_delay + 1

    def is_stale(self, count_day: int) -> bool:
        return self.context.today >= self.stale_from(count_day)

    def result_day(self, sample: int) -> int:
        return sample + self.context.result_delay

    @property
    def is_past_horizon(self) -> bool:
        return self.belief.day >= self.horizon

    @property
    def is_active(self) -> bool:
        return not (self.context.is_stopped or self.is_past_horizon)

    @property
    def recent_cd4(self) -> list[float]:
        """Return the last three counts, less any outlier."""
        return [count.cd4 for count in self.fit.counts[-3:] if not count.is_outlier]

    @cached_property
    def is_untreated_above(self) -> bool:
        """Return whether CD4, modelled or counted, is above the threshold before any injection."""
        if self.posterior.given:
            return False
        level = max(self.central_cd4(self.belief.day), statistics.median(self.recent_cd4 or [0]))
        return level > self.context.protocol.threshold

    @property
    def may_inject(self) -> bool:
        return self.is_active and not (self.is_untreated_above and self.fit.counts)

    @cached_property
    def untreated(self) -> Forecast:
        """Return every draw's course to the horizon, with no further injection."""
        return forecast(self.problem, self.belief, max(self.horizon, self.belief.day))

    def cd4_on(self, day: int) -> Floats:
        """Return each draw's CD4 on a day, with no further injection."""
        return self.untreated.daily[:, max(day - self.belief.day, 0)]

    def central_cd4(self, day: int) -> float:
        """Return the median patient's CD4 on a day, with no further injection."""
        return float(moved_on(self.belief.central, max(day, self.belief.day)).draws.states.sum())

    def risk_on(self, day: int) -> float:
        """Return the probability that CD4 is at or below the threshold on a day."""
        return float((self.cd4_on(day) <= self.context.protocol.threshold).mean())

    @cached_property
    def due(self) -> int:
        """Return the decision's day if every day were open, or the horizon."""
        if not self.may_inject:
            return self.horizon
        if self.opening.slot > 1 or self.opening.cycle == 1:
            return self.opening.earliest
        return due_day(self.problem, self.belief, self.opening.earliest)

    def is_predicted_over_ceiling(self, day: int) -> bool:
        ceiling = self.context.protocol.max_cd4
        return bool(ceiling and max(np.median(self.cd4_on(day)), self.central_cd4(day)) > ceiling)

    def oldest_count_for(self, start: int) -> int:
        """Return the day of the oldest count on which a cycle may start on this day."""
        if self.is_predicted_over_ceiling(start):
            return start - _FRESH_DAYS
        if self.context.visits_are_free:
            return start - self.context.result_delay - _FRESH_DAYS
        return start - _FRESH_IF_VISITS_COUNT

    def has_count_for(self, start: int) -> bool:
        """Return whether a cycle can start on this day with no further count."""
        if self.fit.last is None:
            # Supplied parameters stand in for counts, but not for an uncertain baseline.
            is_known = self.belief.is_certain or bool(self.posterior.given)
            return is_known and not self.is_predicted_over_ceiling(start)
        return not self.is_over_ceiling and self.fit.last.day >= self.oldest_count_for(start)

    @cached_property
    def check(self) -> CheckedSolution | None:
        """Return the median patient's solution, if it is checked against simulation."""
        if not (self.may_inject and self.context.checks_grid):
            return None
        problem = remaining(self.problem, self.opening)
        return solve_checked(problem, self.belief, self.posterior.given, seed=self.context.seed)

    @cached_property
    def values(self) -> ValueFunction:
        return self.check.values if self.check else solve(remaining(self.problem, self.opening))

    def compare(self, day: int) -> Comparison:
        protocol = self.context.protocol
        bars = without_distant_closures(protocol.bars, day)
        context = replace(self.context, protocol=replace(protocol, bars=bars))
        near = self if bars == protocol.bars else replace(self, context=context)
        values = None if self.belief.is_estimated else near.values
        return Comparison(near.problem, self.belief, self.opening, day, values)

"""What the rules of the next visit may ask: the decision's day and dose, and what set them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from solver.advice.comparing import Comparison, DoseChoice
from solver.advice.next_decision import Advice, advise
from solver.advice.outlook import Outlook, VisitContext
from solver.advice.starts import closed_slots, decision_day
from solver.control.policy import decide_at
from solver.control.sweep import solve
from solver.inference.estimation import estimate
from solver.inference.posterior import Posterior
from solver.model.basics import WEEK
from solver.model.calendar import Bar, Limit, Scope
from solver.model.history import remaining
from solver.model.parameters import State
from solver.model.protocol import Protocol
from solver.model.timing import start_day
from solver.simulation.outcomes import moved_on

SOON_DAYS = 14
_DAYS_EARLIER, _DAYS_LATER = 2 * WEEK, 4 * WEEK
"""How far a start may move so that the clinic is open for its later injections."""


class DecisionDay(NamedTuple):
    day: int | None
    """None if no decision falls before the horizon."""
    limits: tuple[Bar, ...] = ()
    is_early: bool = False
    """Whether a cycle starts before it is due only because the patient is at the clinic."""
    margin: float | None = None
    """The extra cost of the next best day, if days were compared."""


def date_decision(now: Outlook) -> DecisionDay:
    if not now.may_inject:
        return DecisionDay(None)
    return _date_slot(now) if now.opening.slot > 1 else _date_start(now)


def later_start(now: Outlook, dated: DecisionDay) -> int | None:
    """Return the day on which a cycle would start if it waited: when it is due, or 4 weeks on."""
    first = now.due if dated.is_early or dated.day is None else dated.day + _DAYS_LATER
    return next(filter(now.calendar.may_start, range(first, now.horizon)), None)


def _date_slot(now: Outlook) -> DecisionDay:
    """Give a later slot the first open day of its window. With none, it is skipped."""
    opening, day = now.opening, now.opening.earliest
    if day >= now.horizon:
        return DecisionDay(None)
    stop = (opening.closes or day) + 1
    limits = now.calendar.bars_between(max(opening.due, now.belief.day), stop, Scope.INJECTION)
    if now.central_cd4(day) > now.problem.rules.ceiling:
        limits.append(Bar(Limit.CEILING, day, day))
    return DecisionDay(day, tuple(limits))


def _date_start(now: Outlook) -> DecisionDay:
    """Start a cycle on the open day nearest to its due day for which a count can be back."""
    opening, limits = now.opening, _holding_back(now)
    day = decision_day(now.problem, now.belief, opening, now.due)
    is_early = day < min(now.due, start_day(now.problem.rules, now.due, opening.earliest))
    if day < now.due and not is_early:
        limits += now.calendar.bars_between(now.due, now.due + 1, Scope.START)

    # Day 1 is already an open day. The closures that delayed it lie after the requested date.
    first = max(now.context.first_day, now.context.today) if opening.cycle == 1 else now.due
    first = min(first, day)
    while first < now.horizon and ((bar := _bar_on_start(now, first)) or first < day):
        limits += [bar] if bar else _bars_on_later_slots(now, first)
        first = bar.last + 1 if bar else first + 1
    if first >= now.horizon:
        return DecisionDay(None, tuple(limits))
    return _with_later_injections(now, DecisionDay(first, tuple(limits), is_early and first == day))


def _holding_back(now: Outlook) -> list[Bar]:
    """Return the gap or the cycle limit, if a cycle would be due sooner without it."""
    eve = min(now.opening.due, now.horizon) - 1
    if now.due != eve + 1 or eve < now.belief.day:
        return []
    is_due_sooner = now.risk_on(eve) >= now.context.protocol.start_risk
    return [bar for bar in now.opening.bars if is_due_sooner and bar.first <= eve <= bar.last]


def _bar_on_start(now: Outlook, day: int) -> Bar | None:
    """Return the calendar's bar on a day or, if no count can be back by then, a bar for that."""
    if (bar := now.calendar.bar_on(day, Scope.START)) or now.has_count_for(day):
        return bar
    in_time = range(now.oldest_count_for(day), day - now.context.result_delay + 1)
    to_come = range(max(in_time.start, now.context.today), in_time.stop)
    if now.sample in in_time or now.calendar.first_open(reversed(to_come)) is not None:
        return None
    is_high = now.is_predicted_over_ceiling(day)
    return Bar(Limit.CEILING if is_high else Limit.AWAITED_RESULT, day, day)


def _bars_on_later_slots(now: Outlook, start: int) -> list[Bar]:
    """Return the bars on the later slots of a cycle that starts on this day."""
    days = closed_slots(now.problem.protocol, start).values()
    bars = [bar for day in days for bar in now.calendar.bars_between(day, day + 1, Scope.VISIT)]
    return [Bar(Limit.LATER_INJECTIONS, start, start), *bars] if bars else []


def _with_later_injections(now: Outlook, dated: DecisionDay) -> DecisionDay:
    """Move a start to the near day of least burden, if a closure would cost it an injection."""
    protocol, day = now.problem.protocol, dated.day
    if day is None or not closed_slots(protocol, day):
        return dated
    wanted = _wanted_slots(now, day)

    def is_whole(start: int) -> bool:
        return wanted.isdisjoint(closed_slots(protocol, start))

    def until_whole(days: range) -> list[int]:
        starts = [start for start in days if _bar_on_start(now, start) is None]
        whole = next(filter(is_whole, starts), None)
        return [] if whole is None else starts[: starts.index(whole) + 1]

    if is_whole(day):
        return dated
    dated = dated._replace(limits=(*dated.limits, *_bars_on_later_slots(now, day)))
    earlier = range(day - 1, max(day - _DAYS_EARLIER, now.opening.earliest) - 1, -1)
    later = range(day + 1, min(day + _DAYS_LATER + 1, now.horizon))
    if not (others := until_whole(earlier) + until_whole(later)):
        return dated
    comparison, dose = now.compare(day), protocol.doses[-1]
    best, second, *_ = sorted(
        (comparison.effects(dose, each).cost, each) for each in [day, *others]
    )
    return DecisionDay(best[1], dated.limits, margin=second[0] - best[0])


def _wanted_slots(now: Outlook, start: int) -> set[int]:
    """Return the slots that the median patient's cycle would use if the clinic never closed."""
    bars = tuple(bar for bar in now.problem.protocol.bars if bar.scope < Scope.VISIT)
    always_open = replace(now.problem.protocol, open_days=Protocol.open_days, bars=bars)
    problem = remaining(replace(now.problem, protocol=always_open), now.opening)
    state = State(*moved_on(now.belief.central, start).draws.states[0])
    course = decide_at(solve(problem), state, start, now.opening).course
    return {step.slot for step in course[: always_open.slots] if step.dose}


@dataclass(frozen=True)
class Situation(Outlook):
    assumed_choice: DoseChoice | None = None
    """If given, the doses are not compared again."""

    @classmethod
    def of(cls, context: VisitContext, posterior: Posterior) -> "Situation":
        belief = posterior.belief(max(context.today, 1))
        return cls(context, posterior, belief, posterior.fit, posterior.risk_of_lost_response)

    def without_last_count(self, today: int) -> "Situation":
        """Return the situation on a day, if the last CD4 count had not been taken."""
        posterior, last = self.posterior, self.fit.last
        counts = [c for c in posterior.counts if last is None or (c.day, c.cd4) != last[:2]]
        earlier = estimate(posterior.prior, counts, posterior.given, seed=self.context.seed)
        return Situation.of(replace(self.context, today=today), earlier)

    def awaiting(self, result_day: int) -> "Situation":
        """Return the situation with no injection before a result that comes on this day."""
        if not (self.day and self.dose and self.day < result_day):
            return self
        bar = Bar(Limit.AWAITED_RESULT, self.context.today, result_day - 1)
        return replace(self, context=self.context.with_bars(bar))

    @cached_property
    def dated(self) -> DecisionDay:
        return date_decision(self)

    @property
    def day(self) -> int | None:
        """Return the day of the next decision, or None if none falls before the horizon."""
        return self.dated.day

    @cached_property
    def comparison(self) -> Comparison | None:
        return None if self.day is None else self.compare(self.day)

    @property
    def choice(self) -> DoseChoice | None:
        return (self.assumed_choice or self.comparison.choice) if self.comparison else None

    @property
    def dose(self) -> float | None:
        """Return the dose at the next decision, where 0 skips it."""
        return self.choice.dose if self.choice else None

    @property
    def limits(self) -> tuple[Bar, ...]:
        """Return what set the day or the dose of the decision, or left no day for one."""
        if self.day and self.context.is_capped and self.dose == self.context.protocol.doses[-1]:
            return (*self.dated.limits, Bar(Limit.DOSE_CAP, self.day, self.day))
        return self.dated.limits

    @property
    def injects_soon(self) -> bool:
        return bool(self.day and self.day - self.context.today <= SOON_DAYS and self.dose)

    @cached_property
    def is_in_doubt(self) -> bool:
        """Return whether the last counts are at odds with the model.

        That includes supplied parameters that call for a cycle while both lie well above.
        """
        prior, recent = self.posterior.prior, self.fit.counts[-2:]
        if self.fit.is_in_doubt or prior.random or len(recent) < 2 or self.opening.slot > 1:
            return self.fit.is_in_doubt
        level = (self.context.protocol.threshold**0.25 + prior.error_sd) ** 4
        is_soon = self.day is not None and self.day - recent[-1].day <= SOON_DAYS
        return is_soon and all(count.cd4 > level for count in recent)

    @cached_property
    def advice(self) -> Advice | None:
        """Return the decision and the schedule after it, or None if no dose may be advised."""
        if not self.may_inject:
            return None
        given, day = self.posterior.given, self.day or self.horizon
        return advise(self.values, self.belief, given, choice=self.choice, day=day)

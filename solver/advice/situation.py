"""What the rules of the next visit may ask: the outlook, and the decision that follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property

from solver.advice.comparing import Choice, Comparison
from solver.advice.dating import Dating, date_decision
from solver.advice.next_decision import Advice, advise
from solver.advice.outlook import Circumstances, Outlook
from solver.inference.estimation import estimate
from solver.inference.posterior import Posterior
from solver.model.calendar import Bar, Limit

SOON_DAYS = 14


@dataclass(frozen=True)
class Situation(Outlook):
    assumed_choice: Choice | None = None
    """If given, the doses are not compared again."""

    @classmethod
    def of(cls, context: Circumstances, posterior: Posterior) -> "Situation":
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
        return replace(self, context=self.context.with_bars((*self.context.protocol.bars, bar)))

    @cached_property
    def dating(self) -> Dating:
        return date_decision(self)

    @property
    def day(self) -> int | None:
        """The day of the next decision, or None if none falls before the horizon."""
        return self.dating.day

    @cached_property
    def comparison(self) -> Comparison | None:
        return None if self.day is None else self.compare(self.day)

    @property
    def choice(self) -> Choice | None:
        return (self.assumed_choice or self.comparison.choice) if self.comparison else None

    @property
    def dose(self) -> float | None:
        """The dose at the next decision, where 0 skips it."""
        return self.choice.dose if self.choice else None

    @property
    def limits(self) -> tuple[Bar, ...]:
        """What set the day or the dose of the decision, or left no day for one."""
        if self.day and self.context.is_capped and self.dose == self.context.protocol.doses[-1]:
            return (*self.dating.limits, Bar(Limit.DOSE_CAP, self.day, self.day))
        return self.dating.limits

    @property
    def injects_soon(self) -> bool:
        return bool(self.day and self.day - self.context.today <= SOON_DAYS and self.dose)

    @cached_property
    def is_in_doubt(self) -> bool:
        """Whether the last counts are at odds with the model.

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
        """The decision with the schedule after it, or None if no injection may be advised."""
        if not self.may_inject:
            return None
        given, day = self.posterior.given, self.day or self.horizon
        return advise(self.values, self.belief, given, choice=self.choice, day=day)

"""A simulated clinic, which does for one patient whatever the planner gives as the next step."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

from app.planning.case import Case
from app.planning.next_count import count_due, expected_count
from app.planning.next_step import next_step
from app.planning.request import History, Injection, Measurement, PlanRequest, Simulation
from app.trial.design import CALENDAR, SCREENING_DAY
from app.trial.patient import VirtualPatient
from solver.model import LONGEST_INTERVAL


class FollowUp:
    """It plans again whenever the product would: after each entry, and when a decision has passed.

    Asked for a review, its clinician goes on, unless the response is lost and `stops_when_lost`.
    """

    def __init__(
        self,
        patient: VirtualPatient,
        settings: Mapping[str, Any],
        measure_ki67: bool = True,
        *,
        stops_when_lost: bool = True,
    ) -> None:
        """`settings` are parts of a plan request."""
        self.patient, self._settings = patient, settings
        self._measure_ki67, self._stops_when_lost = measure_ki67, stops_when_lost
        self.counts: list[Measurement] = []
        self.forecast_held: list[bool] = []
        """For each count after the first: whether it fell within its 90% interval."""
        self._skipped: list[dt.date] = []
        self._reviewed: list[str] = []
        self._delay: int = settings["protocol"].result_delay_days

    def run(self) -> Iterator[Case]:
        """Follow the patient to the horizon, giving each plan as it is made."""
        self._count(SCREENING_DAY, None)
        day = SCREENING_DAY + self._delay
        while day < self._settings["protocol"].horizon_days:
            case = Case.of(self._request(day))
            yield case
            day = self._act(case, day)

    def _request(self, day: int) -> PlanRequest:
        history = History(
            measurements=[c for c in self.counts if CALENDAR.day(c.date) + self._delay <= day],
            injections=[
                Injection(date=CALENDAR.date(i.day), dose=i.dose) for i in self.patient.given
            ],
            skipped=self._skipped,
        )
        return PlanRequest(
            **self._settings,
            start_date=CALENDAR.day_one,
            as_of=CALENDAR.date(day),
            simulation=Simulation(runs=0),
            history=history,
            reviewed=self._reviewed,
        )

    def _act(self, case: Case, today: int) -> int:
        """Take the next step, and give the day on which to plan again."""
        step, horizon = next_step(case), case.problem.protocol.horizon
        action, date = step.action, step.date
        if action == "review":
            if not (self._stops_when_lost and step.doubt == case.response_doubt):
                self._reviewed.append(step.doubt or "")
                return today
            action, date = "count", self.counts[-1].date + dt.timedelta(days=LONGEST_INTERVAL)
        day = CALENDAR.day(date) if date else horizon

        last_count = CALENDAR.day(self.counts[-1].date)
        if today < (result := last_count + self._delay) and (result <= day or action == "count"):
            return result
        if action == "count":
            day = max(day, last_count + 1)  # A simulated day has only one result.
        if day >= horizon:
            return horizon
        if action == "skip":
            self._skipped.append(CALENDAR.date(day))
            return CALENDAR.day(case.calendar.date(case.opening.closes or day)) + 1
        if action == "count" or (
            last_count < day and count_due(case, past_decision=False).day == case.decision_day
        ):
            self._count(day, case)
        if action == "inject" and case.dose:
            self.patient.inject(day, case.dose)
        return day

    def _count(self, day: int, case: Case | None) -> None:
        _, cd4, ki67 = self.patient.count(day)
        ki67 = ki67 if self._measure_ki67 else None
        self.counts.append(Measurement(date=CALENDAR.date(day), cd4=cd4, ki67_count=ki67))
        if case and cd4:
            low, high = expected_count(case, case.calendar.day(CALENDAR.date(day)), shots=[])
            self.forecast_held.append(low <= cd4 <= high)

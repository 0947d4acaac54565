"""A simulated clinic, which does for one patient whatever the planner gives as the next step."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

from app.planning.case import Case
from app.planning.next_step import expected_count, next_step
from app.planning.request import History, Injection, Measurement, PlanRequest, Simulation
from app.planning.result import NextStep
from app.planning.timeline import clinic_calendar
from app.trial.design import CALENDAR, SCREENING_DAY
from app.trial.patient import VirtualPatient
from solver.model import LONGEST_INTERVAL


class FollowUp:
    """The clinic acts only on a result's `next_step`, and plans again whenever the product would.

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
        self.patient, self._settings, self._protocol = patient, settings, settings["protocol"]
        self._measure_ki67, self._stops_when_lost = measure_ki67, stops_when_lost
        self.counts: list[Measurement] = []
        self.forecast_held: list[bool] = []
        """For each count after the first: whether it fell within its 90% interval."""
        self._skipped: list[dt.date] = []
        self._reviewed: list[str] = []

    def run(self) -> Iterator[Case]:
        """Follow the patient to the horizon, and yield each plan for the trial's own measures."""
        self._count(SCREENING_DAY)
        day = SCREENING_DAY + self._protocol.result_delay_days
        while day < self._protocol.horizon_days:
            case, counted = Case.of(self._request(day)), len(self.counts)
            yield case
            day = self._act(next_step(case), day)
            for count in self.counts[counted:]:
                low, high = expected_count(case, case.calendar.day(count.date), shots=[])
                self.forecast_held.append(low <= (count.cd4 or 0) <= high)

    def _result_day(self, count: Measurement) -> int:
        return CALENDAR.day(count.date) + int(self._protocol.result_delay_days)

    def _request(self, day: int) -> PlanRequest:
        history = History(
            measurements=[count for count in self.counts if self._result_day(count) <= day],
            pending=[count.date for count in self.counts if self._result_day(count) > day],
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

    def _act(self, step: NextStep, today: int) -> int:
        """Take the step, and return the day on which to plan again."""
        horizon, last_count = int(self._protocol.horizon_days), CALENDAR.day(self.counts[-1].date)
        day, takes_count = CALENDAR.day(step.date) if step.date else horizon, step.takes_count
        if step.action == "review":
            if not (self._stops_when_lost and step.rule == "lost_response"):
                self._reviewed.append(step.doubt or "")
                return today
            quarterly = range(last_count + LONGEST_INTERVAL, horizon)
            day = clinic_calendar(self._protocol, CALENDAR).first_open(quarterly) or horizon
            takes_count = True
        if takes_count and step.dose is None:
            day = max(day, last_count + 1)  # A simulated day has only one result.
        results = [back for count in self.counts if (back := self._result_day(count)) > today]
        if results and results[0] <= day:
            return results[0]
        if day >= horizon:
            return horizon
        if takes_count and last_count < day:
            self._count(day)
        if step.dose:
            self.patient.inject(day, step.dose)
        if step.action == "skip":
            self._skipped.append(CALENDAR.date(day))
            return CALENDAR.day(step.open_until or CALENDAR.date(day)) + 1
        return day

    def _count(self, day: int) -> None:
        _, cd4, ki67 = self.patient.count(day)
        ki67 = ki67 if self._measure_ki67 else None
        self.counts.append(Measurement(date=CALENDAR.date(day), cd4=cd4, ki67_count=ki67))

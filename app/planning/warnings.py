"""What a clinician should know before acting on a plan. Each warning has a fixed code."""

import math
from collections.abc import Iterator, Sequence

import solver
from app.planning.case import Case
from app.planning.reasons import why_not_due
from app.planning.result import GivenInjection, NextDecision, PlanWarning
from app.planning.wording import cells_text, days_text, dose_text, listed, short_date
from solver.model import WEEK

HIGHEST_TOLERATED_DOSE = 30
OLD_WEIGHT_DAYS = 182
_HIGH_PEAK = 1_500
_NEAR_HORIZON_DAYS = 30
_FAR_FROM_EQUILIBRIUM = 0.2
_FEW_COUNTS = 2
_RECENT_COUNTS = 3
_IMMINENT_DAYS = 6
_WORST_R_HAT = 1.1

Found = Iterator[tuple[str, str]]


def warnings_for(
    case: Case, decision: NextDecision, given: Sequence[GivenInjection]
) -> list[PlanWarning]:
    """Return the plan's warnings, the most urgent first."""
    return as_warnings(
        _about_status(case),
        _about_counts(case),
        _about_weight(case, decision),
        _about_forecast(case),
        _about_high_doses(case, given),
        about_deviations(given),
        _about_decision(case, decision),
        _about_numerics(case),
    )


def as_warnings(*groups: Found) -> list[PlanWarning]:
    return [PlanWarning(code=code, message=message) for group in groups for code, message in group]


def _dates(case: Case, days: Sequence[int]) -> str:
    return listed([short_date(case.calendar.date(day)) for day in days])


def _soon(case: Case) -> float:
    """Return the day after which new counts will have decided a choice afresh."""
    return case.belief.day + (_IMMINENT_DAYS if case.posterior.prior.random else math.inf)


def _about_status(case: Case) -> Found:
    if case.request.on_hold:
        yield "on_hold", "The patient is on hold, so no injection is advised."
    if case.situation.is_past_horizon:
        end = _dates(case, [case.protocol.horizon])
        yield "past_horizon", f"The plan ended on {end}. Nothing is planned after it."


def _about_weight(case: Case, decision: NextDecision) -> Found:
    weighed = case.request.weight_date
    if weighed and decision.dose_ug and (case.as_of - weighed).days > OLD_WEIGHT_DAYS:
        yield (
            "old_weight",
            f"The dose in µg rests on a weight from {short_date(weighed)}. Take a new one.",
        )


def _about_counts(case: Case) -> Found:
    now, fit = case.situation, case.situation.fit
    if now.has_lost_response:
        is_reviewed = now.opening.cycle in now.context.reviewed_cycles
        advice = "" if is_reviewed else " Review the patient before any more injections."
        yield "response_lost", f"The last cycles have probably had little effect on CD4.{advice}"
    awaited = now.sample if case.visit.action == "wait" else None
    if late := [d for d in now.context.pending if d != awaited and now.result_day(d) < case.today]:
        yield (
            "result_overdue",
            f"The result of the sample of {_dates(case, late)} is overdue. Ask the laboratory for "
            "it, or void the sample.",
        )
    if misfit := " ".join(_misfits(case)):
        yield "poor_fit", misfit
    if fit.last and now.is_stale(fit.last.day) and not now.is_past_horizon:
        age = days_text(case.today - fit.last.day)
        yield "stale_data", f"The last CD4 count is {age} old. A new result is needed first."
    if case.posterior.prior.random and 0 < len(fit.counts) <= _FEW_COUNTS:
        source = "fitted population" if case.request.population.fitted_to else "assumed population"
        source = source if case.request.needs_estimate else "the supplied"
        number = "one CD4 count" if len(fit.counts) == 1 else "two CD4 counts"
        yield ("few_counts", f"With only {number}, this plan rests mostly on {source} values.")


def _misfits(case: Case) -> Iterator[str]:
    fit = case.situation.fit
    outliers = [count for count in fit.counts if count.is_outlier]
    # One stray count that the next ones did not bear out is no news any more.
    if len(outliers) == 1 and outliers[0] not in fit.counts[-_RECENT_COUNTS:]:
        outliers = []
    if len(outliers) == 1:
        count = outliers[0]
        yield (
            f"The count of {cells_text(count.cd4)} on {_dates(case, [count.day])} is far from the "
            f"{count.p05:,.0f} to {cells_text(count.p95)} predicted, so it carries little weight."
        )
    elif outliers:
        yield (
            f"The counts on {_dates(case, sorted({count.day for count in outliers}))} are far from "
            "their predictions, so they carry little weight. If they are right, the forecast is "
            "wrong."
        )
    if fit.is_contradicted and not outliers:
        yield "The latest counts are all much higher, or all much lower, than predicted."
    elif fit.drift:
        trend = "climb" if fit.drift > 0 else "fall"
        yield f"The counts {trend} in a way that the model does not explain."
    elif fit.bias:
        yield f"Most counts are {'higher' if fit.bias > 0 else 'lower'} than predicted."
    if fit.is_contradicted and not case.posterior.prior.random:
        yield "Counts cannot correct a supplied λ and ρ: remove these, to have them estimated."
    if fit.needs_repeat and not case.situation.is_count_reviewed:
        yield "Repeat the count before acting."
    elif outliers or fit.is_contradicted or fit.drift or fit.bias:
        yield "Check the record, and repeat the count if in doubt."


def _about_forecast(case: Case) -> Found:
    protocol = case.protocol
    threshold = cells_text(protocol.threshold)
    if case.situation.is_active and case.situation.is_untreated_above:
        yield "above_threshold", why_not_due(case)
    if not case.situation.may_inject:
        return
    daily = case.full_response.daily[0]
    share_below = float((daily < protocol.threshold).mean())
    if case.schedule and share_below > 0.5:
        extent = "throughout" if share_below == 1 else f"for {share_below:.0%} of the time"
        no_credit = " The plan gives no credit for a rise that stays below the threshold, so "
        advice = (
            ""
            if case.problem.objective.shortfall_weight
            else f"{no_credit}consider a lower threshold."
        )
        yield (
            "target_out_of_reach",
            f"Even with full responses, this plan leaves CD4 below {threshold} {extent}; its peak "
            f"is {cells_text(round(daily.max(), -1))}.{advice}",
        )
    yield from about_peak(float(daily.max()))

    late = [day for day, _, _ in case.schedule if protocol.horizon - day < _NEAR_HORIZON_DAYS]
    if late and late[0] <= _soon(case):
        yield (
            "injection_near_horizon",
            f"The plan ends under {_NEAR_HORIZON_DAYS} days after the injection on "
            f"{_dates(case, late[-1:])}, too soon for it to matter here. Extend the plan if "
            "treatment goes on.",
        )
    initial, equilibrium = case.posterior.prior.initial, case.problem.parameters.equilibrium.cd4
    if initial and abs(initial.cd4 / equilibrium - 1) > _FAR_FROM_EQUILIBRIUM:
        yield (
            "far_from_equilibrium",
            f"The starting CD4 is {cells_text(initial.cd4)}, but these parameters settle at "
            f"{cells_text(equilibrium)} without IL-7. Check both.",
        )


def about_peak(peak: float) -> Found:
    if peak > _HIGH_PEAK:
        yield (
            "high_peak",
            f"CD4 is predicted to peak at {cells_text(round(peak, -1))}, above the usual range. "
            "Check the parameters and doses.",
        )


def about_doses(doses: Sequence[float], subject: str) -> Found:
    if doses and max(doses) > HIGHEST_TOLERATED_DOSE:
        yield (
            "high_dose",
            f"{subject} {dose_text(max(doses))}, above the {dose_text(HIGHEST_TOLERATED_DOSE)} "
            "that was the highest tolerated in phase I. The model knows no side effects.",
        )


def _about_high_doses(case: Case, given: Sequence[GivenInjection]) -> Found:
    offered, taken = case.request.protocol.doses, [injection.dose for injection in given]
    if max(taken, default=0) > max(offered):
        return about_doses(taken, "The patient was given")
    return about_doses(case.request.doses_within_cap, "The protocol offers")


def about_barred(case: Case, injections: Sequence[solver.Injection]) -> Found:
    """Yield the injections of a clinician's own schedule that this patient cannot be given."""
    cap = case.request.max_dose or math.inf
    if days := [injection.day for injection in injections if injection.dose > cap]:
        yield "above_cap", f"The dose on {_dates(case, days)} is above this patient's cap."
    if days := [i.day for i in injections if not case.protocol.calendar.may_inject(i.day)]:
        yield "clinic_closed", f"No injection can be given on {_dates(case, days)}."


def departures(injections: Sequence[GivenInjection]) -> str:
    """Return the dates of the injections that departed from the protocol, each with how."""
    return listed(
        [f"{short_date(i.date)} ({', '.join(i.deviations)})" for i in injections if i.deviations]
    )


def about_deviations(injections: Sequence[GivenInjection]) -> Found:
    if found := departures(injections):
        yield (
            "protocol_deviation",
            f"These injections did not follow the protocol, and the plan includes them: {found}.",
        )


def _about_decision(case: Case, decision: NextDecision) -> Found:
    missed = case.situation.advice.opening.missed if case.situation.advice else ()
    skipped = [case.calendar.day(date) for date in case.request.history.skipped]

    def was_skipped(due: int) -> bool:
        return any(0 <= day - due < WEEK for day in skipped)

    if recent := [day for day in missed if case.belief.day - day <= 14 and not was_skipped(day)]:
        yield (
            "missed_slot",
            f"No injection is recorded for {_dates(case, recent)} and its window has closed, so it "
            "counts as not given. If it was given, record it.",
        )
    due = case.situation.opening.due
    if decision.day and not (case.situation.calendar.is_open(decision.day) or was_skipped(due)):
        yield (
            "clinic_closed",
            f"The injection due on {_dates(case, [due])} is skipped even if it is needed. "
            "A physician can still order it.",
        )
    flips = decision.firmness.flips if decision.firmness else []
    if days := sorted({flip.day for flip in flips if flip.day <= _soon(case)}):
        yield (
            "sensitive_decision",
            f"The choice on {_dates(case, days)} changes if a parameter moves by only 1%.",
        )


def _about_numerics(case: Case) -> Found:
    if case.r_hat > _WORST_R_HAT:
        yield (
            "not_converged",
            f"Independent runs of the estimation disagree (R-hat {case.r_hat:.2f}), so the "
            "estimates and their ranges are unreliable. Check the record for errors.",
        )
    if (check := case.situation.check) and not check.is_accurate:
        yield (
            "grid_error",
            f"The expected burden differs from simulation by {abs(check.error):.1%}, even on "
            "the finest grid. A slightly better plan may exist.",
        )

"""How often a lost response is caught in time: by the planner, and by an ideal observer.

python -m benchmarks.lost_response [--patients 200] [--seed 2027] [--cache DIR]

The planner treats each patient under `trials` and under `lost`, and its clinician never stops.
A warning is in time if it comes before a third cycle without response. A false alarm is any
warning for a patient of `trials`. Each observer's level is set so that 2% have one.

The ideal observer sees the same counts, and knows the model of `lost`. It makes the most powerful
test for that aim. At the last plan of each cycle, it weighs a loss in the cycle before against no
loss. So it spends no false alarm on warning sooner than it must.
"""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import solver
from app.trial.arms import FollowUp
from app.trial.patient import CALENDAR, POPULATION, Participant, enrol
from app.trial.scenarios import Scenario
from benchmarks.measuring import Targets, heading, row
from benchmarks.virtual_trial import SETTINGS, cached, default_cache
from solver.inference import LOST_STRENGTH
from solver.model import WEEK, YEAR, draw_durations
from solver.population import ENROLMENT_WINDOW

FALSE_ALARMS, DRAWS = 0.02, 20_000
Record = dict[str, Any]


def record(subject: Participant) -> Record:
    """Follow a patient, and note at each plan the counts seen, the cycles begun and the risk."""
    patient = subject.untreated()
    clinic = FollowUp(patient, SETTINGS, stops_when_lost=False)
    plans = [
        (len(clinic.counts), patient.given[-1].cycle, now.loss_risk, now.has_lost_response)
        for case in clinic.run()
        if patient.given and (now := case.situation)
    ]
    return {
        "counts": [(CALENDAR.day(each.date), each.cd4, each.ki67_count) for each in clinic.counts],
        "given": patient.given,
        "plans": plans,
    }


def with_more_counts(subject: Participant, course: Record) -> list[solver.Count]:
    """Return the counts with one more in each cycle, in its first later week that has none."""
    days = {day for day, *_ in course["counts"]}
    doses = {day: dose for day, dose, *_ in course["given"]}
    for start in {start for *_, start in course["given"]}:
        days.add(min({start + WEEK * week for week in range(1, 5)} - days))
    patient, counts = subject.untreated(), []
    for day in sorted(day for day in {*days, *doses} if day < subject.problem.protocol.horizon):
        if day in days:
            counts.append(patient.count(day))
        if day in doses:
            patient.inject(day, doses[day])
    return counts


def flow(cells: np.ndarray, lambda_: Any, rho: Any, pi: Any, mu_r: Any, days: Any) -> np.ndarray:
    """Return [R or P, draw] some days later, from the exponential of the 2 × 2 rate matrix."""
    a, b, c, d = -mu_r - pi, 2 * rho, pi, -POPULATION.mu_p - rho
    fixed = np.array([-d, c * np.ones_like(d)]) * lambda_ / (a * d - b * c)
    mean, half_gap = (a + d) / 2, np.sqrt((a - d) ** 2 / 4 + b * c)
    slow, fast = np.exp((mean + half_gap) * days), np.exp((mean - half_gap) * days)
    r, p = excess = cells - fixed
    turned = np.array([(a - mean) * r + b * p, c * r + (d - mean) * p])
    return fixed + (slow + fast) / 2 * excess + (slow - fast) / (2 * half_gap) * turned


def ideal_posteriors(counts: Sequence[Sequence[Any]], given: Sequence[Sequence[Any]]) -> list[Any]:
    """Return after each count P(the first lost cycle is k), with 0 for none: a particle filter."""
    rng, truth, values = np.random.default_rng(0), Scenario.LOST.truth, POPULATION
    lambda_ = values.lambda_ * rng.lognormal(0, values.log_sd.lambda_, DRAWS)
    rho = values.rho * rng.lognormal(0, values.log_sd.rho, DRAWS)
    cells = flow(np.zeros((2, DRAWS)), lambda_, rho, values.pi, values.mu_r, 1e6)
    weights = 1.0 * (cells.sum(0) >= ENROLMENT_WINDOW[0]) * (cells.sum(0) <= ENROLMENT_WINDOW[1])
    lost_from, posteriors = np.zeros(DRAWS, int), []

    today, last, survival, pi, ends = 1, 1, 0.0, values.pi, np.ones(DRAWS)
    events = [(count[0], False, count) for count in counts] + [(g[0], True, g) for g in given]
    for day, is_injection, event in sorted(events):
        if day > today:
            lasting = np.clip(2 - ((today + day) / 2 - last) / YEAR, 0, 1)
            mu_r, acting = values.mu_r * np.exp(-survival * lasting), np.clip(ends, today, day)
            if today < last + WEEK:
                cells = flow(cells, lambda_, rho, pi, mu_r, acting - today)
            cells, today = flow(cells, lambda_, rho, values.pi, mu_r, day - acting), day
        if is_injection:
            last, dose, cycle, slot, _ = event
            kept = np.searchsorted(weights.cumsum(), (np.arange(DRAWS) + 0.5) * weights.mean())
            lambda_, rho, cells, lost_from = (
                a[..., kept] for a in (lambda_, rho, cells, lost_from)
            )
            weights = np.ones(DRAWS)
            if slot == 1 < cycle:
                lost_from[(lost_from == 0) & (rng.random(DRAWS) < truth.loss_risk)] = cycle
            strength = np.where(lost_from, LOST_STRENGTH, 1) * (dose / 10) ** 0.25
            pi = values.pi * np.exp(strength * values.beta[slot - 1])
            survival = truth.survival * (dose / 10) ** 0.25
            ends = day + draw_durations(rng, values.eta, (1, DRAWS))[0]
            continue
        for measured, true in ((event[1], cells.sum(0)), (event[2], cells[1])):
            weights *= np.exp(-(((measured**0.25 - true**0.25) / values.count_error_sd) ** 2) / 2)
        weights /= weights.sum()
        posteriors.append(np.bincount(lost_from, weights, minlength=len(given) + 1))
    return posteriors


def ideal_risks(last_in_cycle: dict[int, Any]) -> list[tuple[int, float]]:
    """Return for each cycle the risk of a loss in the cycle before, against no loss at all."""
    return [
        (cycle, chances[cycle - 1] / (chances[cycle - 1] + chances[0] + 1e-12) * (cycle > 2))
        for cycle, chances in last_in_cycle.items()
    ]


def planner_risks(counts: list[solver.Count], course: Record) -> Iterator[tuple[int, float]]:
    """Yield the cycles begun and the planner's risk after each count, with the same injections."""
    prior, given = POPULATION.prior("extended"), [solver.Injection(*row) for row in course["given"]]
    for seen, count in enumerate(counts, 1):
        if so_far := [injection for injection in given if injection.day <= count.day]:
            posterior = solver.estimate(prior, counts[:seen], so_far)
            yield so_far[-1].cycle, posterior.risk_of_lost_response


def observe(subject: Participant, course: Record) -> dict[str, list[tuple[int, float]]]:
    """Return for each observer the cycles begun and the risk of a loss, whenever it can warn."""
    plans, more = course["plans"], with_more_counts(subject, course)
    ideal, with_more = (ideal_posteriors(c, course["given"]) for c in (course["counts"], more))
    last_read = {cycles: seen - 1 for seen, cycles, *_ in plans}
    # A count on the day of the next start is in time only if the planner waited for it.
    starts = {cycle: start for *_, cycle, _, start in course["given"]}
    last_of_more = {
        cycle: max(
            index
            for index, count in enumerate(more)
            if count.day < starts.get(cycle + 1, np.inf) or count.day == course["counts"][read][0]
        )
        for cycle, read in last_read.items()
    }
    return {
        "Planner": [(cycles, risk) for _, cycles, risk, _ in plans],
        "Planner, as set": [(cycles, float(is_lost)) for _, cycles, _, is_lost in plans],
        "Planner, one more count a cycle": list(planner_risks(more, course)),
        "Ideal observer": ideal_risks({c: ideal[index] for c, index in last_read.items()}),
        "Ideal observer, one more count a cycle": ideal_risks(
            {cycle: with_more[index] for cycle, index in last_of_more.items()}
        ),
    }


def highest_risks(patients: int, seed: int, cache: Path) -> tuple[list[Record], list[Record]]:
    """Return each observer's highest risk: ever under `trials`, and in time under `lost`."""

    def highest(subject: Participant, name: str, last_cycle: int) -> tuple[int, Record]:
        course = cached(cache / f"record-{name}.json", partial(record, subject))
        seen = cached(cache / f"risks-{name}.json", partial(observe, subject, course))
        risks = {who: max(r for n, r in each if n <= last_cycle) for who, each in seen.items()}
        return course["given"][-1][2], risks

    responding, failing = [], []
    cohorts = (enrol(patients, truth, seed) for truth in (Scenario.TRIALS, Scenario.LOST))
    for number, (kept, lost) in enumerate(zip(*cohorts, strict=True)):
        cycles, risks = highest(kept, f"trials-{seed}-{number}", 99)
        responding.append(risks)
        # Until the loss it is the same patient, so the course differs only if that cycle comes.
        if (first_failed := lost.traits.lost_from) <= cycles:
            cycles, risks = highest(lost, f"lost-{seed}-{number}", first_failed + 1)
            failing += [risks] * (cycles > first_failed)
    return responding, failing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--cache", type=Path, help="default: a folder for this version of the code")
    asked = parser.parse_args()
    (cache := asked.cache or default_cache()).mkdir(parents=True, exist_ok=True)
    responding, failing = highest_risks(asked.patients, asked.seed, cache)

    heading("Observer", "Warns above", "False alarms", f"Caught in time, of {len(failing)}")
    caught, alarms = {}, {}
    for who in responding[0]:
        ranked = sorted((risks[who] for risks in responding), reverse=True)
        level = 0 if who == "Planner, as set" else ranked[int(FALSE_ALARMS * len(ranked))]
        alarms[who] = np.mean(np.array(ranked) > level)
        caught[who] = share = np.mean([risks[who] > level for risks in failing])
        error = np.sqrt(share * (1 - share) / len(failing))
        row(
            who, f"{level:.2f}" if level else "", f"{alarms[who]:.1%}", f"{share:.1%} ± {error:.1%}"
        )
    with Targets() as targets:
        gap, false = caught["Ideal observer"] - caught["Planner, as set"], alarms["Planner, as set"]
        targets.check("Behind the ideal observer", f"{100 * gap:.1f} points", "5", gap <= 0.05)
        targets.check("False alarms", f"{false:.1%}", "2%", false <= FALSE_ALARMS)


if __name__ == "__main__":
    main()

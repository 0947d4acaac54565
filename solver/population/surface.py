"""Climbing the log-posterior by Newton's method, with gradients from differences."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.model.basics import Floats
from solver.population.enrolment import Enrolment, log_enrolment
from solver.population.filter import Filtered, run_filter
from solver.population.records import Steps
from solver.population.unknowns import Unknowns

_NUDGE = 1e-5
_MOST_STEPS = 40
_LONGEST_STEP = 1.5
"""In the prior's SDs."""


class Survey(NamedTuple):
    """The filter's results at some scores, and with each score nudged in turn."""

    scores: Floats
    here: Filtered
    nudged: list[Filtered]


class Slope(NamedTuple):
    """The log-posterior near a survey, under one rule of enrolment."""

    enrolment: Enrolment
    survey: Survey
    height: float
    information: Floats
    step: Floats
    gain: float
    """What the step should add to the height."""

    @property
    def promise(self) -> float:
        return self.height + self.gain


@dataclass(frozen=True)
class Surface:
    """The log-posterior of the scores, given the steps' counts."""

    unknowns: Unknowns
    steps: Steps

    def climb(self, enrolment: Enrolment, survey: Survey, tolerance: float) -> Slope:
        """Take Newton's steps until the next would gain less than the tolerance."""
        slope = self.slope(enrolment, survey)
        for _ in range(_MOST_STEPS):
            if slope.gain < tolerance or (higher := self._search(slope)) is None:
                break
            slope = self.slope(enrolment, self.survey(higher))
        return slope

    def survey(self, scores: Floats) -> Survey:
        here, *nudged = (self._filter(point) for point in (scores, *_nudged(scores)))
        if not all(np.isfinite(found.log_densities).all() for found in (here, *nudged)):
            raise ValueError("under these values, some patient's CD4 grows past all bounds")
        return Survey(scores, here, nudged)

    def slope(self, enrolment: Enrolment, survey: Survey) -> Slope:
        scores, here, nudged = survey
        levels = self._by_patient(enrolment, scores, here)
        moved = map(self._by_patient, [enrolment] * len(scores), _nudged(scores), nudged)
        by_patient = (np.array(list(moved)) - levels) / _NUDGE
        by_count = (np.array([each.log_densities for each in nudged]) - here.log_densities) / _NUDGE
        gradient = by_patient.sum(axis=1) - scores

        # Patients are independent whatever the model misses, but a few of them cannot span all
        # the scores. Their counts can, and weigh as much as one patient for each score.
        by_patient -= by_patient.mean(axis=1, keepdims=True)
        share = len(levels) / (len(levels) - 1 + len(scores))
        information = (
            share * by_patient @ by_patient.T
            + share * len(scores) / len(levels) * by_count @ by_count.T
            + np.eye(len(scores))
        )
        step = np.linalg.solve(information, gradient)
        height = float(levels.sum() - scores @ scores / 2)
        return Slope(enrolment, survey, height, information, step, float(gradient @ step / 2))

    def _search(self, slope: Slope) -> Floats | None:
        """Higher scores along the step: at the top of a parabola through two points, if it is."""

        def rise(length: float) -> float:
            scores = slope.survey.scores + length * slope.step
            levels = self._by_patient(slope.enrolment, scores, self._filter(scores))
            height = levels.sum() - scores @ scores / 2
            return float(height - slope.height) if np.isfinite(height) else -np.inf

        longest = _LONGEST_STEP / float(np.abs(slope.step).max())
        length = min(1.0, longest)
        for _ in range(6):
            first = rise(length)
            bend = max(2 * slope.gain * length - first, 1e-12) / length**2
            top = min(max(slope.gain / bend, length / 5), 4 * length, longest)
            risen, best = max((first, length), (rise(top), top))
            if risen > 0:
                return slope.survey.scores + best * slope.step
            length = top / 2
        return None

    def _filter(self, scores: Floats) -> Filtered:
        return run_filter(self.unknowns.values(scores), self.steps)

    def _by_patient(self, enrolment: Enrolment, scores: Floats, found: Filtered) -> Floats:
        values = self.unknowns.values(scores)
        counts = np.add.reduceat(found.log_densities, self.steps.starts[:-1])
        return counts + log_enrolment(enrolment, values, self.steps, found.baselines)


def _nudged(scores: Floats) -> Floats:
    return scores + _NUDGE * np.eye(len(scores))

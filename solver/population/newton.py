"""The posterior mode of a population's values, by Newton's method.

Each unknown is a standard score z, which is N(0, 1) under the prior and 0 at the starting value.
With lᵢ the log-likelihood of patient i, and gᵢ its gradient by forward differences,

    log-posterior = Σᵢ lᵢ(z) − |z|² / 2
    H             = Σᵢ (gᵢ − ḡ)(gᵢ − ḡ)ᵀ + I        (Berndt, Hall, Hall and Hausman)
    step          = H⁻¹ (Σᵢ gᵢ − z)

A line search sets the step's length. H follows the narrow ridge between λ and ρ.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.model.basics import Floats
from solver.model.parameter_table import PARAMETERS
from solver.model.parameters import highest_effect
from solver.population.filter import EnrolmentRule, Filtered, log_likelihoods, run_filter
from solver.population.records import Steps
from solver.population.values import PopulationValues

UNKNOWNS = {name: (row.prior_sd, *row.bounds) for name, row in PARAMETERS.items() if row.prior_sd}
"""What can be fitted: the SD of the prior on its logarithm, and its bounds."""
UNKNOWNS["wild_share"] = 1.2, 0, 0.2

_DIFFERENCE = 1e-5
_MOST_ITERATIONS = 40
_LONGEST_STEP = 1.5
_EDGE = 0.02
"""A starting value at the top of its range is taken to be this share of the range below it."""


class Unknowns:
    """The map between scores and values.

    A score moves its value's log-odds within its bounds, so no step can leave them.
    """

    def __init__(self, start: PopulationValues, names: Iterable[str]) -> None:
        self.start, self.names = start, list(names)
        sds, self._low, high = np.array([UNKNOWNS[name] for name in self.names]).T
        values = np.array([getattr(start, name) for name in self.names])
        high = np.minimum(high, [0.999 * _model_limit(start, name) for name in self.names])
        self._width = np.maximum(high, values) - self._low
        shares = np.clip((values - self._low) / self._width, 1e-9, 1 - _EDGE)
        self._centres = np.log(shares / (1 - shares))
        self._scales = np.minimum(sds / (1 - shares), 1.6)

    def values(self, scores: Floats) -> PopulationValues:
        shares = 0.5 + 0.5 * np.tanh((self._centres + self._scales * scores) / 2)
        found = (self._low + self._width * shares).tolist()
        return self.start._replace(**dict(zip(self.names, found, strict=True)))

    def scores(self, values: PopulationValues) -> Floats:
        found = np.array([getattr(values, name) for name in self.names])
        shares = np.clip((found - self._low) / self._width, 1e-9, 1 - 1e-9)
        return np.asarray((np.log(shares / (1 - shares)) - self._centres) / self._scales)


def _model_limit(values: PopulationValues, name: str) -> float:
    """Return the value above which, with these fixed rates, CD4 would grow without limit."""
    if name == "rho" and values.pi > values.mu_r:
        return values.mu_p * (values.pi + values.mu_r) / (values.pi - values.mu_r)
    return highest_effect(values.pi) if name.startswith("beta") else math.inf


class Stencil(NamedTuple):
    """The filter's results at some scores, and then with each score raised a little in turn."""

    scores: Floats
    filtered: list[Filtered]

    def gradients(self, of: Callable[[Filtered], Floats]) -> tuple[Floats, Floats]:
        """Return a quantity at the scores, and [score, element]: its gradients."""
        centre, *shifted = map(of, self.filtered)
        return centre, (np.array(shifted) - centre) / _DIFFERENCE

    @property
    def count_gradients(self) -> Floats:
        return self.gradients(lambda found: found.log_densities)[1]


class Iterate(NamedTuple):
    """A quadratic model of the log-posterior at a stencil, under one rule of enrolment."""

    enrolment: EnrolmentRule
    stencil: Stencil
    log_posterior: float
    information: Floats
    step: Floats
    predicted_gain: float

    @property
    def predicted_maximum(self) -> float:
        return self.log_posterior + self.predicted_gain


@dataclass(frozen=True)
class LogPosterior:
    """The log-posterior of the scores, given the steps' counts."""

    unknowns: Unknowns
    steps: Steps

    def maximise(self, enrolment: EnrolmentRule, stencil: Stencil, tolerance: float) -> Iterate:
        """Take Newton steps until the next would gain less than the tolerance."""
        at = self.iterate(enrolment, stencil)
        for _ in range(_MOST_ITERATIONS):
            if at.predicted_gain < tolerance or (better := self._line_search(at)) is None:
                break
            at = self.iterate(enrolment, self.stencil(better))
        return at

    def stencil(self, scores: Floats) -> Stencil:
        points = scores, *(scores + _DIFFERENCE * np.eye(len(scores)))
        filtered = [run_filter(self.unknowns.values(each), self.steps) for each in points]
        if not all(np.isfinite(found.log_densities).all() for found in filtered):
            raise ValueError("under these values, some patient's CD4 grows past all bounds")
        return Stencil(scores, filtered)

    def iterate(self, enrolment: EnrolmentRule, stencil: Stencil) -> Iterate:
        scores, by_count = stencil.scores, stencil.count_gradients
        levels, by_patient = stencil.gradients(lambda found: log_likelihoods(found, enrolment))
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
        return Iterate(enrolment, stencil, height, information, step, float(gradient @ step / 2))

    def _line_search(self, at: Iterate) -> Floats | None:
        """Return better scores along the step, by fitting a parabola. Return None if none are."""

        def gain(length: float) -> float:
            scores = at.stencil.scores + length * at.step
            found = run_filter(self.unknowns.values(scores), self.steps)
            height = log_likelihoods(found, at.enrolment).sum() - scores @ scores / 2
            return float(height - at.log_posterior) if np.isfinite(height) else -math.inf

        longest = _LONGEST_STEP / float(np.abs(at.step).max())
        length = min(1.0, longest)
        for _ in range(6):
            first = gain(length)
            curvature = max(2 * at.predicted_gain * length - first, 1e-12) / length**2
            vertex = min(max(at.predicted_gain / curvature, length / 5), 4 * length, longest)
            gained, best = max((first, length), (gain(vertex), vertex))
            if gained > 0:
                return at.stencil.scores + best * at.step
            length = vertex / 2
        return None

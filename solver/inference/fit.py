"""How well the model accounts for a patient's counts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.inference.likelihood import WILD_DENSITY
from solver.inference.posterior import Posterior

_Z_95 = 1.6449
_OUTLIER_SCORE = 3.0
_PATTERN_SCORE = 2.0
_DOUBTFUL_SCORE = 2.0


class CheckedCount(NamedTuple):
    """A CD4 count beside what the other counts predict for it, measurement error included."""

    day: int
    cd4: float
    p05: float
    median: float
    p95: float
    score: float
    """Its distance from the prediction, in standard deviations."""

    @property
    def is_outlier(self) -> bool:
        return abs(self.score) > _OUTLIER_SCORE


@dataclass(frozen=True)
class Fit:
    counts: tuple[CheckedCount, ...]

    @property
    def last(self) -> CheckedCount | None:
        """The latest count; of replicates, the one nearest to its prediction."""
        return max(self.counts, key=lambda count: (count.day, -abs(count.score)), default=None)

    @property
    def ends_in_outlier(self) -> bool:
        """If that count is right, the belief about the patient's present state is wrong."""
        return self.last is not None and self.last.is_outlier

    @property
    def is_contradicted(self) -> bool:
        """Whether the last count is an outlier, and the one before it errs the same way."""
        if not self.ends_in_outlier or len(self.counts) < 2:
            return False
        before, last = self.counts[-2:]
        return math.copysign(1, last.score) * before.score > _DOUBTFUL_SCORE

    @property
    def needs_repeat(self) -> bool:
        """Whether the last count is an outlier that the one before it does not bear out."""
        return self.ends_in_outlier and not self.is_contradicted

    @property
    def drift(self) -> int:
        """1 when the counts climb away from the model over time, −1 when they sink, else 0."""
        if len(self.counts) < 4:
            return 0
        ranks = np.unique([count.day for count in self.counts], return_inverse=True)[1]
        return self._direction(ranks - ranks.mean())

    @property
    def bias(self) -> int:
        """1 when the counts lie above the model as a whole, −1 when below it, else 0."""
        return self._direction(np.ones(len(self.counts))) if len(self.counts) >= 2 else 0

    def _direction(self, contrast: np.ndarray) -> int:
        # Clipped, so that one wild count makes no pattern.
        scores = np.clip([count.score for count in self.counts], -2.5, 2.5)
        total, norm = float(scores @ contrast), math.sqrt(contrast @ contrast)
        return int(np.sign(total)) if abs(total) > _PATTERN_SCORE * norm else 0


def check_fit(posterior: Posterior) -> Fit:
    """Predict each CD4 count from all the others, by taking its own weight out of the draws."""
    counts = [(count.day, count.cd4) for count in posterior.counts if count.cd4 is not None]
    if not counts:
        return Fit(())
    error_sd = posterior.prior.error_sd
    observed = np.array([cd4 for _, cd4 in counts]) ** 0.25
    roots = posterior.states(day for day, _ in counts).sum(axis=2) ** 0.25
    weights = 1 / (np.exp(-0.5 * ((observed - roots) / error_sd) ** 2) + WILD_DENSITY)
    means = np.average(roots, axis=0, weights=weights)
    sds = np.sqrt(np.average((roots - means) ** 2, axis=0, weights=weights) + error_sd**2)
    points = np.maximum(means + np.array([[-_Z_95], [0], [_Z_95]]) * sds, 0) ** 4
    figures = np.vstack([points, (observed - means) / sds]).T.tolist()
    return Fit(
        tuple(CheckedCount(*count, *row) for count, row in zip(counts, figures, strict=True))
    )

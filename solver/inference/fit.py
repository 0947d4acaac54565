"""Goodness of fit: how well the model predicts a patient's counts.

A count's score is z = (count^¼ − prediction) / SD, where the prediction does not use that count.
Under a true model z is standard normal, and so is any contrast Σ cⱼ zⱼ / |c| of the scores.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.inference.prior import WILD_DENSITY
from solver.model.basics import Floats

Z_95 = 1.6449
_OUTLIER_SCORE = 3.0
_PATTERN_SCORE = 2.25
_DOUBTFUL_SCORE = 1.5


class CheckedCount(NamedTuple):
    """A CD4 count beside what other counts predict for it, measurement error included."""

    day: int
    cd4: float
    p05: float
    median: float
    p95: float
    score: float
    """Its distance from the prediction, in standard deviations."""

    @classmethod
    def around(cls, day: int, cd4: float, root: float, sd: float, score: float) -> "CheckedCount":
        """Make one from the mean and SD of the predicted fourth root."""
        low, median, high = (max(root + z * sd, 0) ** 4 for z in (-Z_95, 0, Z_95))
        return cls(day, cd4, low, median, high, score)

    @property
    def is_outlier(self) -> bool:
        return abs(self.score) > _OUTLIER_SCORE


@dataclass(frozen=True)
class GoodnessOfFit:
    """A patient's checked counts, in order of time."""

    counts: tuple[CheckedCount, ...]

    @property
    def last(self) -> CheckedCount | None:
        """Return the latest count. Of replicates, take the one nearest to its prediction."""
        return max(self.counts, key=lambda count: (count.day, -abs(count.score)), default=None)

    @property
    def ends_in_outlier(self) -> bool:
        """Return whether the latest count is more than 3 SD from its prediction."""
        return self.last is not None and self.last.is_outlier

    @property
    def is_contradicted(self) -> bool:
        """Return whether the last two to four counts together lie 3 SD away, on the last's side."""
        if self.last is None or abs(self.last.score) < _DOUBTFUL_SCORE:
            return False
        sums = np.cumsum(math.copysign(1, self.last.score) * self._clipped_scores[:-5:-1])
        return bool((sums > _OUTLIER_SCORE * np.sqrt(np.arange(len(sums)) + 1)).any())

    @property
    def is_in_doubt(self) -> bool:
        return self.ends_in_outlier or self.is_contradicted

    @property
    def needs_repeat(self) -> bool:
        """Return whether the last count is an outlier that the earlier ones do not confirm."""
        return self.ends_in_outlier and not self.is_contradicted

    @property
    def drift(self) -> int:
        """Return 1 if the counts climb away from the model over time, −1 if they sink, else 0."""
        if len(self.counts) < 4:
            return 0
        ranks = np.unique([count.day for count in self.counts], return_inverse=True)[1]
        return self._direction(ranks - ranks.mean())

    @property
    def bias(self) -> int:
        """Return 1 if the counts lie above the model as a whole, −1 if below it, else 0."""
        return self._direction(np.ones(len(self.counts))) if len(self.counts) >= 2 else 0

    @property
    def _clipped_scores(self) -> Floats:
        """Return the scores, clipped so that one wild count makes no pattern."""
        return np.clip([count.score for count in self.counts], -2.5, 2.5)

    def _direction(self, contrast: np.ndarray) -> int:
        total, norm = float(self._clipped_scores @ contrast), math.sqrt(contrast @ contrast)
        return int(np.sign(total)) if abs(total) > _PATTERN_SCORE * norm else 0


def leave_one_out(
    counts: Sequence[tuple[int, float]], levels: Floats, error_sd: float
) -> GoodnessOfFit:
    """Predict each (day, CD4) from the others, by importance sampling on `levels`[draw, count]."""
    observed, roots = np.array([cd4 for _, cd4 in counts]) ** 0.25, levels**0.25
    weights = 1 / (np.exp(-0.5 * ((observed - roots) / error_sd) ** 2) + WILD_DENSITY)
    means = np.average(roots, axis=0, weights=weights)
    sds = np.sqrt(np.average((roots - means) ** 2, axis=0, weights=weights) + error_sd**2)
    figures = np.column_stack([means, sds, (observed - means) / sds]).tolist()
    pairs = zip(counts, figures, strict=True)
    return GoodnessOfFit(tuple(CheckedCount.around(*count, *row) for count, row in pairs))

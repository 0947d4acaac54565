"""The search for the simple rule with the least burden, by successive halving."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, product

import numpy as np

from solver.model.basics import WEEK, YEAR, Floats
from solver.model.protocol import Protocol
from solver.rules.playing import Rule

_INTERVALS = (42, 56, 70, 84, 91, 119)
_LEVELS = (1.4, 1.3, 1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.6, 0.5)
_STOPS = (0.5, 0.7, 0.9)
"""Levels and stops are multiples of the threshold."""
_ROUNDS = ((0.04, 2_000), (0.2, 150), (1.0, 1))
"""The share of the patients that each round uses, and the number of rules that it keeps."""


def candidate_rules(protocol: Protocol) -> list[Rule]:
    """List the rules to try, in whole weeks and round counts. A simpler variant comes first."""
    by_gap = (min(WEEK * math.ceil(protocol.gap / parts / WEEK), YEAR) for parts in (1, 2))
    levels = [round(share * protocol.threshold, -1) for share in _LEVELS]
    stops = [round(share * protocol.threshold, -1) for share in _STOPS]
    sizes = range(1, protocol.slots + 1)
    ladders = [ladder for size in sizes for ladder in combinations(levels, size)]
    choices = product(
        sorted({*_INTERVALS, *by_gap}), protocol.doses, ladders, (None, *sizes), (None, *stops)
    )
    return [Rule(days, ladder, dose, first, stop) for days, dose, ladder, first, stop in choices]


def best_rule(rules: Sequence[Rule], burdens: Callable[[Sequence[Rule], float], Floats]) -> Rule:
    """Return the best rule. `burdens(rules, share)` scores rules on a share of the patients."""
    for share, kept in _ROUNDS:
        best = np.argsort(burdens(rules, share), kind="stable")[:kept]
        rules = [rules[index] for index in np.sort(best)]
    return rules[0]
